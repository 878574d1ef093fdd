"""gridrel's adapter for OpenDSS. Users reach it through `gridrel.read` and `gridrel.run`."""

from gridrel_opendss.reading import read

__all__ = ["read"]
