"""The network: its schema, validation and topology."""
