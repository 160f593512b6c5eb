"""A run as a whole: its start and end, its outcome, and the runs that are not an update."""
