"""The schema, the summaries and example queries."""
