"""What faults do to loads: FMEA, transfer limits and simulation."""
