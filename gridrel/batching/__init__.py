"""Studies of a whole utility: many networks, on many processes."""
