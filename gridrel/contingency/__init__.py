"""What one outage does: clearing, isolation and restoration."""
