"""Exchanges, their sessions and hours, and the times of a day's intervals."""
