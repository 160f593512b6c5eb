"""What surrounds the stages: lock, budget, gate, summary, publishing. Start at ``lifecycle``."""
