"""What to build: devices, ties and alternatives, with their economics."""
