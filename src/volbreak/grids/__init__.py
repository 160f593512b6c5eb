"""The grid stage: raw rows to checked grids. Start at ``stage``."""
