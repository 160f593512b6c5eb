"""Changes in a stock's data that are not changes in its volatility.

``grids.facts`` describes each stock-day, ``watch`` finds the spans in which those facts shift,
and ``suspects`` says which changes in volatility such a span would explain.
"""
