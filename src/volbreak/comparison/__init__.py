"""The test of a known date, on a home or on results in memory. Start at ``answer``."""
