"""gridrel's adapter for BDGD, the database of each Brazilian utility that ANEEL publishes."""

from gridrel_bdgd.reading import read, split

__all__ = ["read", "split"]
