"""The search for the most load that can be picked up within limits. Start with best.py."""
