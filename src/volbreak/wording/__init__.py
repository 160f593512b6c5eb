"""All wording that several parts share: counts, dates and numbers, and whole sentences."""
