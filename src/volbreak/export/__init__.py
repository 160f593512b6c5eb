"""Copies of the published tables in folders, buckets and databases. Start at ``stage``."""
