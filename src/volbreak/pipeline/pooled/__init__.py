"""``price_grid`` to ``market_events``. ``stage`` plans and stores; ``worker`` sums a batch."""
