"""The published tables, written to a folder, a bucket or a database. Start at ``stage``."""
