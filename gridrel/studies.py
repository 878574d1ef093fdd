"""The studies that start from any input."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gridrel.analytic.cut_sets import minimal_cuts
from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.io.reading import SettingsSource, read
from gridrel.model.network import host_of
from gridrel.powerflow.dc import section_flows_kw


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


def dc_flow(
    source: Any, *, opened: str | Iterable[str] = (), closed: str | Iterable[str] = ()
) -> pd.Series:
    """The kW in each section, from from_node to to_node, with these devices switched."""
    return section_flows_kw(read(source), distinct(opened), distinct(closed))


def cut_sets(source: Any, load: str, *, order: int = 2) -> list[tuple[str, ...]]:
    """The minimal sets of up to `order` sections whose isolation cuts a load off, ties aside.

    Only sections that can fail count. Isolating one takes out its whole switchable zone.
    """
    return minimal_cuts(read(source), load, order)


def distinct(values: Any) -> tuple[Any, ...]:
    """One value may stand for a list of one."""
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(dict.fromkeys(values)) if is_many else (values,)
