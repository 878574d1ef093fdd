"""Prices one interruption by its duration, for the loads that follow a damage function.

A load with a `cost_per_kwh` is priced by its energy instead, through `NetworkArrays.weights`.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, subroutine
from gridrel.model.damage import DamageFunctions, sector_functions
from gridrel.topology.arrays import AVERAGE_KW, NetworkArrays, running_totals


class Damage(NamedTuple):
    """The damage functions that some supplied load follows, as arrays. There may be none."""

    hours: Floats  # the points of all the functions, one function after another, each from 0 h
    cost_per_kw: Floats
    first_point: Ints  # function f has the points first_point[f]:first_point[f + 1]
    load_function: Ints  # NONE for a load that follows none
    kw_before: Floats  # [zone, function]: running totals by zone of the loads' average kW


def damage_of(arrays: NetworkArrays, functions: DamageFunctions) -> Damage:
    """The setting `damage`, matched to a network's loads."""
    loads, given = arrays.tables["loads"], list(functions.values())
    load_function = np.full(len(loads), NONE, np.int64)
    if not given:  # as in most studies, which are over in less time than the rest takes
        nothing = np.empty((arrays.zones.count + 1, 0))
        return Damage(np.empty(0), np.empty(0), np.zeros(1, np.int64), load_function, nothing)
    follows = loads["cost_per_kwh"].isna().to_numpy() & arrays.is_supplied
    load_function[follows] = sector_functions(loads["sector"], functions)[follows]
    priced = np.flatnonzero(load_function != NONE)
    used, load_function[priced] = np.unique(load_function[priced], return_inverse=True)
    hours, costs, first_point = list[float](), list[float](), [0]
    for function in (given[number] for number in used):
        origin = [0.0] if function["hours"][0] > 0 else []
        hours += [*origin, *function["hours"]]
        costs += [*origin, *function["cost_per_kw"]]
        first_point.append(len(hours))
    zone_kw = np.zeros((arrays.zones.count, len(used)))
    where = arrays.load_zone[priced], load_function[priced]
    np.add.at(zone_kw, where, arrays.weights[priced, AVERAGE_KW])
    return Damage(
        np.array(hours, float),
        np.array(costs, float),
        np.array(first_point, np.int64),
        load_function,
        running_totals(zone_kw),
    )


@subroutine
def damage_per_kw(damage: Damage, function: int, hours: float) -> float:
    """The cost for each kW of one interruption. A momentary one is priced at 0 hours."""
    point, last = damage.first_point[function], damage.first_point[function + 1] - 1
    while point + 1 < last and damage.hours[point + 1] <= hours:
        point += 1
    rise = damage.cost_per_kw[point + 1] - damage.cost_per_kw[point]
    share = (hours - damage.hours[point]) / (damage.hours[point + 1] - damage.hours[point])
    return float(damage.cost_per_kw[point] + rise * share)
