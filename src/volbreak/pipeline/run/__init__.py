"""Running: the lock, the budget, and what the stages share. Start at ``lifecycle``."""
