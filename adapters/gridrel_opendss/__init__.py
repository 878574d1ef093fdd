"""The OpenDSS adapter."""
