"""Checks that the normal state can supply its loads."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridrel.checks.subject import Subject, found
from gridrel.compiled import Floats, Ints
from gridrel.messages.finding import Finding
from gridrel.powerflow.dc import DcModel

_ROUNDING = 1.001
_HOURS_AT_ONCE = 500  # which bounds the memory for thousands of overloaded elements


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
    flow_kw = np.abs(_flows_kw(subject, model, arrays.demand_kw))
    over = np.flatnonzero(flow_kw > most_kw)
    if len(over) and len(arrays.peak_shapes) > 1:  # loads may peak at different hours
        flow_kw[over] = _coincident_peaks_kw(subject, model, over)
        over = over[flow_kw[over] > most_kw[over]]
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
    scale_kw = arrays.demand_kw / shapes.max(axis=1)[profile]
    idle_kw = _flows_kw(subject, model, np.zeros(len(profile)))[elements]
    loadings = (scale_kw * (profile == shape) for shape in range(len(shapes)))
    shares_kw = np.array([_flows_kw(subject, model, kw)[elements] - idle_kw for kw in loadings])
    peaks_kw = np.zeros(len(elements))
    for hours in np.array_split(shapes, 1 + shapes.shape[1] // _HOURS_AT_ONCE, axis=1):
        peaks_kw = np.maximum(peaks_kw, np.abs(idle_kw + hours.T @ shares_kw).max(axis=0))
    return peaks_kw
