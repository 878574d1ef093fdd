"""The indices and tables that FMEA and simulation share."""
