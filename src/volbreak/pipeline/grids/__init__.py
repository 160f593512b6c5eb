"""``raw_prices`` to ``price_grid``. ``stage`` plans and stores; ``worker`` builds a batch."""
