"""The `Network` and its settings, and how it is built from tables by rules and guesses."""
