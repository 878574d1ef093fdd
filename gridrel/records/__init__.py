"""Outage logs: the indices that they record, and the rates that they imply."""
