"""Compiled short cuts to the definition. Each says what it handles, and passes on the rest."""
