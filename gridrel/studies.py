"""The studies that start from any input."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from gridrel.analytic.cut_sets import minimal_cuts
from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.errors import InputError, Problem
from gridrel.ids import ElementId, ElementIds, as_ids
from gridrel.io.reading import SettingsSource, read
from gridrel.model.network import arrays_of, host_of
from gridrel.powerflow.dc import DcModel


def fmea(
    source: Any,
    *,
    transfer: str = "dc",
    order: int = 1,
    settings: SettingsSource = None,
    workers: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> FmeaResult:
    """Work out the expected yearly indices, by failure modes and effects analysis.

    Args:
        source: A network, or anything that `gridrel.read` takes. It is not changed.
        transfer: What limits a transfer: "ideal" (nothing), "dc" (the ratings, by DC flow) or "ac"
            (also the power flow of pandapower or OpenDSS).
        order: With 2, overlapping pairs of faults in closed loops count too.
        settings: Settings, a mapping of them, or the path of a settings file.
        workers: The processes to use under "ac". The result is the same with any number.
        progress: Called with the outages searched so far, and the number known to need it.

    Returns:
        The indices of the system and of each feeder, load and node, and each section's share.

    Raises:
        InputError: The input or an option is wrong, or "ac" is asked of a network that has no
            pandapower or OpenDSS model.

    Example:
        >>> result = gridrel.fmea(network)
        >>> result.system[["saifi", "saidi"]].round(3).to_dict()
        {'saifi': 0.382, 'saidi': 1.162}
    """
    return analyse(read(source, settings=settings), transfer, order, workers, progress)


def run(
    source: Any,
    *,
    transfer: str = "dc",
    order: int = 1,
    settings: SettingsSource = None,
    workers: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> FmeaResult:
    """Do what `fmea` does, and also put the results on the pandapower net that was given.

    Args:
        source: A network, or anything that `gridrel.read` takes.
        transfer: What limits a transfer: "ideal" (nothing), "dc" (the ratings, by DC flow) or "ac"
            (also the power flow of pandapower or OpenDSS).
        order: With 2, overlapping pairs of faults in closed loops count too.
        settings: Settings, a mapping of them, or the path of a settings file.
        workers: The processes to use under "ac". The result is the same with any number.
        progress: Called with the outages searched so far, and the number known to need it.

    Returns:
        The indices of the system and of each feeder, load and node, and each section's share.

    Raises:
        InputError: The input or an option is wrong, or "ac" is asked of a network that has no
            pandapower or OpenDSS model.

    Example:
        >>> gridrel.run(network).loads["unavailability_h"].idxmax()
        'LD'
    """
    result = fmea(
        source,
        transfer=transfer,
        order=order,
        settings=settings,
        workers=workers,
        progress=progress,
    )
    if host := host_of(result.network):
        host.annotate(result)
    return result


def dc_flow(source: Any, *, opened: ElementIds = (), closed: ElementIds = ()) -> pd.Series:
    """Work out the flow in each section at peak demand, by DC power flow.

    Args:
        source: A network, or anything that `gridrel.read` takes.
        opened: The ids of devices to open first.
        closed: The ids of devices to close first, such as ties.

    Returns:
        The kW in each section, positive from its from_node to its to_node.

    Raises:
        InputError: The input is wrong, or a device is unknown.

    Example:
        >>> flows_kw = gridrel.dc_flow(network, opened="D2", closed="TIE")
        >>> flows_kw[["S1", "S4", "S6"]].round().to_dict()
        {'S1': 500.0, 'S4': 1500.0, 'S6': -300.0}
    """
    network, opened, closed = read(source), as_ids(opened), as_ids(closed)
    arrays = arrays_of(network)
    devices = arrays.tables["devices"].index
    if unknown := [name for name in (*opened, *closed) if name not in devices]:
        raise InputError(Problem(f"unknown device {name!r}") for name in unknown)
    model = DcModel(arrays, network.settings)
    conducting = (~arrays.zones.is_tie & ~devices.isin(opened)) | devices.isin(closed)
    flows_kw = model.solve(conducting, model.net_demand_kw(arrays.demand_kw))
    sections = arrays.tables["sections"].index
    return pd.Series(flows_kw[: len(sections)], sections, name="flow_kw")


def cut_sets(source: Any, load: ElementId, *, order: int = 2) -> list[tuple[str, ...]]:
    """List the smallest sets of sections whose loss together cuts a load off, with the ties open.

    Only sections that can fail count. Isolating one takes out all that no device parts from it.

    Args:
        source: A network, or anything that `gridrel.read` takes.
        load: The id of the load.
        order: The most sections in a set, from 1 to 4.

    Returns:
        The ids of the sections in each set, with the shortest sets first.

    Raises:
        InputError: The input or the order is wrong, or the load is unknown or has no supply.

    Example:
        >>> gridrel.cut_sets(network, "LE")
        [('S4',), ('S5',)]
    """
    return minimal_cuts(read(source), load, order)


def distinct(values: Any) -> tuple[Any, ...]:
    """One value may stand for a list of one."""
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(dict.fromkeys(values)) if is_many else (values,)
