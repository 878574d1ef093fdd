"""Plans that restore their load only by opening more devices than a crew would."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats, Record
from gridrel.contingency.area import Area
from gridrel.contingency.definition import Contingency
from gridrel.contingency.intervals import BEFOREHAND, TRANSFERRED
from gridrel.contingency.search.short_plans import FEW_OPERATIONS


class LongPlan(NamedTuple):
    """One outage's plan, when every tie closes and every generator starts."""

    outage: Record
    openings: int  # of devices, only to leave load out
    saved: Floats  # by its transfers and islands: the loads' weights, times their hours


def long_plan(area: Area, outage: Record, found: Contingency) -> LongPlan | None:
    """None if the plan sheds load at few devices."""
    is_opened = np.zeros(len(area.devices), bool)
    for _, supply in found.stages:
        if supply.left_out is not None:
            is_opened |= area.touches(supply.transferred) & area.touches(supply.left_out)
    for island in found.islands:
        is_inside = np.isin(area.zones, island.zones)
        is_opened |= is_inside[area.near] != is_inside[area.far]
    if (openings := int(np.count_nonzero(is_opened & area.closed))) <= FEW_OPERATIONS:
        return None
    arrays, moved = area.arrays, found.intervals[found.intervals["state"] == TRANSFERRED]
    out_h = np.where(moved["end_anchor"] == BEFOREHAND, 0.0, moved["end_h"] + outage["return_h"])
    weights = arrays.weights_before[moved["stop"]] - arrays.weights_before[moved["first"]]
    saved = (outage["repair_h"] - out_h) @ weights
    for island in found.islands:
        saved_h = sum(island.outages_without_h) - sum(island.outages_h)
        saved += saved_h * arrays.zone_weights[island.zones].sum(axis=0)
    return LongPlan(outage, openings, saved)
