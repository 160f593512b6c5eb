"""What a run tells its user: the summary, its notes, and the home's health."""
