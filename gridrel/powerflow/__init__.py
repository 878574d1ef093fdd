"""DC power flow, and the AC check through a host's solver."""
