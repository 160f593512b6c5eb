"""The statistics: arrays in, frozen results out. Start at ``analysis``."""
