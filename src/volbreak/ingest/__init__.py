"""The ingest stage: sources to raw rows. ``catalog`` picks them, and ``stage`` stores them."""
