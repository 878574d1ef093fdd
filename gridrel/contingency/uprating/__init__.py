"""What has to be larger for an outage to restore all that it would with no limits."""
