"""What holds back the transfers through each tie, and for how many hours."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridrel.analytic.bottlenecks import BottleneckStudy
from gridrel.compiled import Flags, Floats, Records
from gridrel.model.network import Network, arrays_of
from gridrel.topology.arrays import NetworkArrays


class TieLimits(NamedTuple):
    """When every device works."""

    hours_at_risk: float = 0.0  # in which a fault that it could help with leaves load waiting
    bottlenecks: tuple[str, ...] = ()  # on the way to it or fed through it, the worst first


def limits_by_section(study: BottleneckStudy) -> dict[int, TieLimits]:
    """By the row of each tie's section."""
    section_of = study.arrays.graph.device_section
    shares: dict[int, Floats | float] = defaultdict(float)
    added_kw: dict[int, dict[int, float]] = defaultdict(dict)
    for number, needs in study.as_planned.items():
        at_risk = study.leaves_waiting(number)
        for need in needs:
            more_kw = need.needed_kw - study.capacity_kw[need.elements]
            for tie, carries in zip(section_of[need.ties].tolist(), need.carries.T, strict=True):
                shares[tie], own = np.maximum(shares[tie], at_risk), added_kw[tie]
                for row, kw in zip(need.elements[carries], more_kw[carries].tolist(), strict=True):
                    own[row] = max(own.get(row, 0.0), round(kw, 6))
    ids = study.ids.to_numpy()
    return {
        tie: TieLimits(
            study.hours_of(shares[tie]),
            tuple(name for _, name in sorted((-kw, ids[row]) for row, kw in own.items())),
        )
        for tie, own in added_kw.items()
    }


def limits_of_one(network: Network, section: int) -> TieLimits:
    """Those of the tie in this section by DC flow, from only the outages that it could serve."""
    arrays = arrays_of(network)
    if not arrays.has_ratings:
        return TieLimits()
    study = BottleneckStudy(network, only=lambda found: _may_use(arrays, section, found))
    return limits_by_section(study).get(section, TieLimits())


def _may_use(arrays: NetworkArrays, section: int, scenarios: Records) -> Flags:
    """By scenario: whether its class may cut off an end of the section."""
    zones, first = arrays.zones, scenarios["trip"][:, None]
    ends = zones.of_vertex[arrays.graph.section_nodes[section]]
    if np.any(ends >= zones.supplied_count):  # other ties may lead there
        return np.ones(len(scenarios), bool)
    cuts_off = ((first <= ends) & (ends < zones.records["end"][first])).any(axis=1)
    classes = scenarios["outage_class"]
    return np.isin(classes, classes[cuts_off | scenarios["meets_loop"]])
