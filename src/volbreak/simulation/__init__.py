"""Simulated prices: the paper's model and its study, and a market with planted changes."""
