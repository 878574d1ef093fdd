"""Simulated interruptions as an outage log, in the form that `gridrel.history` reads."""

import numpy as np
import pandas as pd

from gridrel.compiled import Floats, Ints, Records
from gridrel.results.indices import ratio
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, INSTALLED_KVA, NetworkArrays

LOG_START = np.datetime64("2001-01-01", "us")
_CAUSES = np.array(["permanent", "temporary", "planned"], object)  # by kind of outage
_MICROSECONDS_PER_HOUR = 3.6e9


def restoration_steps(
    arrays: NetworkArrays,
    events: Records,
    kind: Ints,
    interruptions: Records,
    lost_kwh: Floats,
    origin_h: float,
) -> pd.DataFrame:
    """A row for each step in which an event's loads come back. `kind` is by event.

    Times are hours from the start of the simulation, when the block starts at `origin_h`.
    """
    first, stop, hours = (interruptions[name] for name in ("first_zone", "stop_zone", "length_h"))
    weights = arrays.weights_before[stop] - arrays.weights_before[first]
    steps = pd.DataFrame(
        {
            "row": interruptions["event"],
            "start_h": interruptions["start_h"] + origin_h,
            "length_h": hours,
            "customers": weights[:, CUSTOMERS],
            "kva": weights[:, INSTALLED_KVA],
            "kw": np.where(lost_kwh > 0, ratio(lost_kwh, hours), weights[:, AVERAGE_KW]),
        }
    )
    steps = steps[arrays.loads_before[stop] > arrays.loads_before[first]]
    steps = steps.groupby(["row", "start_h", "length_h"], as_index=False).sum()
    row = steps.pop("row").to_numpy()
    event_h = events["start_h"][row] + origin_h
    return steps.assign(event_h=event_h, element=events["element"][row], kind=kind[row])


def outage_log(arrays: NetworkArrays, steps: pd.DataFrame) -> pd.DataFrame:
    """The log of some `restoration_steps`. The loss of a source names no section."""
    sections, element = arrays.tables["sections"].index.to_numpy(), steps["element"].to_numpy()
    feeders = np.append(arrays.section_feeder, arrays.vertex_feeder[arrays.graph.source_vertex])
    is_source = element >= len(sections)
    start, cause = LOG_START + _microseconds(steps["start_h"]), _CAUSES[steps["kind"]]
    log = pd.DataFrame(
        {
            "event": (steps[["event_h", "element"]].diff() != 0).any(axis=1).cumsum(),
            "start": start,
            "end": start + _microseconds(steps["length_h"]),
            "section": np.where(is_source, None, sections.take(element, mode="clip")),
            "feeder": arrays.feeder_ids.to_numpy()[feeders[element]],
            "cause": np.where(is_source, "loss of supply", cause),
        }
    )
    return log.join(steps[["customers", "kva", "kw"]]).assign(planned=cause == "planned")


def _microseconds(hours: pd.Series) -> np.ndarray:
    return np.asarray(np.rint(hours.to_numpy() * _MICROSECONDS_PER_HOUR).astype("timedelta64[us]"))
