"""What a home keeps from run to run: its origin, its place on the disk and its grid."""
