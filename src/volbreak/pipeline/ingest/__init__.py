"""Files to ``raw_prices``. ``stage`` plans and stores; ``worker`` reads a batch of files."""
