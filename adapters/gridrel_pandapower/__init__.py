"""The pandapower adapter."""
