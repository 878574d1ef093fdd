"""The studies that start from any input."""

from typing import Any

from gridrel.analysis.fmea import FmeaResult, analyse
from gridrel.io.reading import SettingsSource, read
from gridrel.model.network import host_of


def fmea(
    source: Any, *, transfer: str = "dc", order: int = 1, settings: SettingsSource = None
) -> FmeaResult:
    """The expected reliability of a network, or of anything that `read` takes.

    `transfer` is "ideal", "dc" or "ac". With `order=2`, overlapping pairs of faults in closed
    loops count too. The source is not changed.
    """
    return analyse(read(source, settings=settings), transfer, order)


def run(
    source: Any, *, transfer: str = "dc", order: int = 1, settings: SettingsSource = None
) -> FmeaResult:
    """`fmea`, with the results also put on the pandapower net that the network came from."""
    result = fmea(source, transfer=transfer, order=order, settings=settings)
    if host := host_of(result.network):
        host.annotate(result)
    return result
