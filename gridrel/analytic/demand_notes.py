"""What a study says of the demand that it rests on, and its warning where that is the peak."""

import numpy as np

from gridrel.analytic.year_means import mean_outcomes
from gridrel.compiled import NONE, Floats
from gridrel.contingency.outages import element_ids
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.year.fault_year import year_of
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of
from gridrel.results.accumulator import Means
from gridrel.topology.arrays import CUSTOMERS

# Limits at the peak may cause this share of SAIDI or ENS with no warning.
_MOST_SHARE_AT_PEAK = 0.05


def demand_notes(solver: ContingencySolver, *, by_fmea: bool) -> list[Message]:
    """The rule for demand, its growth, and the loads' priorities, wherever they bear on results."""
    arrays, settings, notes = solver.arrays, solver.settings, []
    ids, can_bind = arrays.tables["loads"].index, solver.has_limits or arrays.has_islands
    if arrays.levels is not None:
        notes.append(Message("demand_by_levels", count=len(arrays.levels.share)))
    elif settings.demand == "peak" and _has_year(solver.network):
        notes.append(Message("demand_set_to_peak"))
    elif arrays.follows_profiles and can_bind:
        notes.append(Message("demand_by_profiles"))
        is_flat = (arrays.load_profile == NONE) & arrays.is_supplied & (arrays.demand_kw > 0)
        if names := ids[is_flat].tolist():
            notes.append(Message("loads_always_at_peak", names=names))
        if by_fmea and solver.ac_check and (year := year_of(solver)).is_represented:
            notes.append(Message("representative_hours", count=len(year.hours)))
    if settings.years_ahead:
        least, most = 100 * (
            (1 + np.array([min(arrays.growth), max(arrays.growth)])) ** settings.years_ahead - 1
        )
        code = (
            "no_growth_ahead"
            if least == most == 0
            else "load_ahead"
            if least == most
            else "loads_ahead"
        )
        notes.append(Message(code, years=settings.years_ahead, least=least, most=most))
    if can_bind and np.ptp(arrays.priority) > 0:
        notes.append(Message("priorities_given", names=ids[arrays.priority != 1].tolist()))
    return notes


def _has_year(network: Network) -> bool:
    """Whether it has load levels or profiles, followed or not."""
    return bool(network.settings.load_levels or np.any(arrays_of(network).load_profile != NONE))


class PeakWarning:
    """Tells, when it is asked, whether limits that are held to the peak all year cause much."""

    def __init__(self, solver: ContingencySolver, means: Means) -> None:
        """`means` are those of single outages, from that solver."""
        self._network: Network = solver.network
        self._limited = [] if solver.arrays.demand_varies else list(solver.limited)
        self._element_class, self._elements = solver.outages.element_class, means.elements

    def __call__(self) -> list[Finding]:
        if not self._limited:
            return []
        arrays = arrays_of(self._network)
        ideal = mean_outcomes(ContingencySolver(self._network, "ideal")).means.elements
        caused: Floats = (self._elements - ideal)[:, 1:]  # customer hours, and kWh
        totals = self._elements[:, 1:].sum(axis=0)
        shares = caused.sum(axis=0) / np.where(totals > 0, totals, np.inf)
        if not np.any(shares > _MOST_SHARE_AT_PEAK):
            return []
        per = np.array([arrays.weights_before[-1, CUSTOMERS] or np.inf, 1.0])
        parts = [
            Message(code, found=found, ideal=found * (1 - share), percent=100 * share)
            for code, found, share in zip(
                ("peak_causes_saidi", "peak_causes_ens"), totals / per, shares, strict=True
            )
            if found > 0
        ]
        worst_first = np.argsort(-caused[:, shares.argmax()], kind="stable")
        worst_first = worst_first[np.isin(self._element_class[worst_first], self._limited)]
        has_year = _has_year(self._network)
        return [
            Finding(
                "peak_all_year",
                Message("peak_all_year", parts=parts),
                tuple(element_ids(arrays)[worst_first]),
                Message("peak_by_setting_remedy" if has_year else "peak_all_year_remedy"),
                {"demand": "year"} if has_year else {},
            )
        ]
