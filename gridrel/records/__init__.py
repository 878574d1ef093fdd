"""Outage logs: recorded indices and fitted rates."""
