"""Cells to symbols, times and prices. Start at ``rows``."""
