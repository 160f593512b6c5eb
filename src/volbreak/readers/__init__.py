"""Files to one row format."""
