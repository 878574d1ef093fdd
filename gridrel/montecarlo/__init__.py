"""Sequential Monte Carlo simulation, from event to event."""
