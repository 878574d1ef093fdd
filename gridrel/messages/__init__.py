"""Assumptions and warnings: each is a code with values, worded from one catalogue."""
