"""The network as arrays: its graph, switchable zones and feeders."""
