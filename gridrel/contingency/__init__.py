"""What one outage does to each load. Start with definition.py; solver.py is the way in."""
