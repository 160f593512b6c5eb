"""The method of Kokoszka et al.: CUSUM tests and binary segmentation. Start at ``segmentation``."""
