"""Finds the best mix of measures for a budget. docs/method.md explains the search."""
