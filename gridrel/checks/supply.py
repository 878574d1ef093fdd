"""Checks that the normal state can supply its loads.

A fuse's current is that of the year's highest flow, with the loads' power factors, shared equally
among its section's phases. A single-phase transformer or secondary is taken to lie across two
wires, which gives the lower current. A fuse with no `rated_a`, or at an unknown voltage, is not
judged. `rated_a` limits no transfer; `capacity_kw` does.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gridrel.checks.subject import Subject, found
from gridrel.compiled import Floats, Ints
from gridrel.messages.finding import Finding
from gridrel.powerflow.dc import DcModel, highest_flows_kw, kvar_per_kw, split_by_profile
from gridrel.topology.graph import FUSE
from gridrel.topology.voltages import device_kva_per_a

_ROUNDING = 1.001


def unsupplied_load(subject: Subject) -> list[Finding]:
    """Loads with no path to a source."""
    return found("unsupplied_load", subject.ids("loads", ~subject.arrays.is_supplied))


def overloaded_normal_state(subject: Subject) -> list[Finding]:
    """Sections and sources that are over their rating before any fault, by DC flow."""
    arrays = subject.arrays
    if not arrays.has_ratings:
        return []
    model = DcModel(arrays, subject.settings)
    most_kw = model.capacity_kw * _ROUNDING
    over, flow_kw = _overloads(subject, model, most_kw)
    if not len(over):
        return []
    rating_kw = model.capacity_kw[over] / max(subject.settings.max_loading_percent / 100, 1e-9)
    worst_first = np.argsort(rating_kw / flow_kw[over], kind="stable")
    names = [model.element_name(element) for element in over[worst_first]]
    values: dict[str, Any] = {"kw": float(flow_kw[over][worst_first[0]]), "worst": names[0]}
    values["rating_kw"] = float(rating_kw[worst_first[0]])
    wording, settings = None, None
    if "net_power_as_mean" in subject.guess_codes:
        wording, settings = "overloaded_by_shapes", {"p_mw_is_peak": True}
    elif not subject.settings.count_generation and _generation_relieves(subject, over, most_kw):
        wording, settings = "overloaded_without_generation", {"count_generation": True}
    return found("overloaded_normal_state", names, wording, settings, **values)


def overloaded_fuse(subject: Subject) -> list[Finding]:
    """Fuses that would have blown at the peak, by DC flow. So the model is not the real network."""
    arrays, graph = subject.arrays, subject.graph
    rated_a = arrays.tables["devices"]["rated_a"].to_numpy()
    fuses = np.flatnonzero((graph.device_kind == FUSE) & ~graph.is_tie & (rated_a > 0))
    if not len(fuses):
        return []
    model, edges = DcModel(arrays, subject.settings), graph.section_count + fuses
    idle_kw, active_kw, reactive_kvar = (
        _flows_kw(subject, model, arrays.demand_kw * share)[edges]
        for share in (0, 1, kvar_per_kw(arrays))
    )
    power_factor = np.cos(np.arctan2(np.abs(reactive_kvar - idle_kw), np.abs(active_kw - idle_kw)))
    kw_per_a = device_kva_per_a(graph)[fuses] * power_factor
    most_kw = np.full(len(model.capacity_kw), np.inf)
    most_kw[edges] = _ROUNDING * rated_a[fuses] * kw_per_a
    over, flow_kw = _overloads(subject, model, most_kw)
    if not len(over):
        return []
    amps, is_over = flow_kw[edges] / kw_per_a, np.isin(edges, over)
    worst_first = np.flatnonzero(is_over)[
        np.argsort(rated_a[fuses][is_over] / amps[is_over], kind="stable")
    ]
    names, worst = subject.ids("devices", fuses[worst_first]), worst_first[0]
    values = {
        "worst": names[0],
        "amps": float(amps[worst]),
        "rated_a": float(rated_a[fuses[worst]]),
    }
    return found("overloaded_fuse", names, None, None, **values)


def _overloads(subject: Subject, model: DcModel, most_kw: Floats) -> tuple[Ints, Floats]:
    """The elements that carry more than this at the year's peak, and the flows that tell so."""
    flow_kw = np.abs(_flows_kw(subject, model, subject.arrays.demand_kw))
    over = np.flatnonzero(flow_kw > most_kw)
    if len(over) and len(subject.arrays.peak_shapes) > 1:  # loads may peak at different hours
        flow_kw[over] = _coincident_peaks_kw(subject, model, over)
        over = over[flow_kw[over] > most_kw[over]]
    return over, flow_kw


def _generation_relieves(subject: Subject, over: Ints, most_kw: Floats) -> bool:
    """Whether counting generation would bring most of the overloaded elements within limits."""
    arrays = subject.arrays
    if arrays.tables["generators"].empty:
        return False
    model = DcModel(arrays, replace(subject.settings, count_generation=True))
    flow_kw = np.abs(_flows_kw(subject, model, arrays.demand_kw))
    return bool(2 * np.sum(flow_kw > most_kw) < len(over))


def _flows_kw(subject: Subject, model: DcModel, load_kw: Floats) -> Floats:
    return model.solve(~subject.graph.is_tie, model.net_demand_kw(load_kw))


def _coincident_peaks_kw(subject: Subject, model: DcModel, elements: Ints) -> Floats:
    """The highest flow of the year on these elements. Flows add up, profile by profile."""
    arrays = subject.arrays
    shapes, profile = arrays.peak_shapes, arrays.load_profile % len(arrays.peak_shapes)
    is_flat = profile == len(shapes) - 1
    loads_kw = (arrays.demand_kw * (is_flat | (profile == row)) for row in range(len(shapes)))
    net_kw = split_by_profile(map(model.net_demand_kw, loads_kw))
    parts_kw = model.solve_parts(~subject.graph.is_tie, net_kw)[elements]
    return highest_flows_kw(parts_kw, shapes / shapes.max(axis=1, keepdims=True))[0]
