"""Fits a network to the record of its loads, and measures how well it then predicts."""
