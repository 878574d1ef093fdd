"""Each module's GROUPS are functions that print rows of the benchmark's table."""
