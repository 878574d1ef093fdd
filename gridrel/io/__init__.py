"""Files in and out, and the look-up of host adapters."""
