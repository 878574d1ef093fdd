"""The best sites for new devices of one kind."""
