"""What the stages of a run share: its state, its executor and its summary."""
