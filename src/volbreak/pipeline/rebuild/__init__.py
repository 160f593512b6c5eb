"""A new warehouse from the published results and the files that they list. Start at ``stage``."""
