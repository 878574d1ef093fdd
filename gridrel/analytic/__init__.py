"""Expected values: FMEA and cut sets."""
