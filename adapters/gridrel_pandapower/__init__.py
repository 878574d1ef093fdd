"""gridrel's adapter for pandapower. Users reach it through `gridrel.read` and `gridrel.run`."""

from gridrel_pandapower.reading import read

__all__ = ["read"]
