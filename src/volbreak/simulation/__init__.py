"""Simulated prices: the paper's model, and a market built on it."""
