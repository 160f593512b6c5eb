"""Bytes to tables of cells: archives, text, Parquet and workbooks. Start at ``tables``."""
