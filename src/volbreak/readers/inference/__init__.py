"""Infer a file's time zone, bar length and bar stamp. Start at ``infer``."""
