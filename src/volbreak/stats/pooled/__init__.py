"""Changes that stocks share: in the pooled market, and in a group beyond the market.

``features`` turns grids into integers whose sums make a ``panel``. ``pools`` pools the panel,
``events`` scans the result and confirms it across stocks, ``scope`` says whose change a stock's
change is, and ``relative`` takes the common movement out of a stock's prices.
"""
