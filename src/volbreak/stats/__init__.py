"""The change-point tests: arrays in, results out."""
