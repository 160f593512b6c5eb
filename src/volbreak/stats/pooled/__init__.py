"""Changes that stocks share: in the pooled market, and in a group beyond the market.

``panel`` pools the stocks, ``events`` and ``groups`` scan the result, ``market`` puts them together
as the common movement, and ``relative`` compares one stock with it.
"""
