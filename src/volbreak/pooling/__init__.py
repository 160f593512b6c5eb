"""The pooling stage: grids to the market's sums. Start at ``stage``."""
