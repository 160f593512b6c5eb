"""The last stages: the gate, the summaries, and the published results. Start at ``stage``."""
