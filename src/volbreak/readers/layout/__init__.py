"""Which column of a table is what. Start at ``plan``."""
