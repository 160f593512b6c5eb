"""``price_grid`` to result tables. ``stage`` plans and stores; ``worker`` tests a batch."""
