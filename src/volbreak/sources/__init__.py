"""What there is to read, and whether it has changed. ``readers`` makes rows of it."""
