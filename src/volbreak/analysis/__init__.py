"""The analysis stage: grids to each stock's changes and the market's. Start at ``stage``."""
