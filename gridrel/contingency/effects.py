"""The effect of every fault on every zone. FMEA, simulation and planning all start here."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records, joined
from gridrel.contingency.faults import TRANSFERRED, list_faults
from gridrel.contingency.radial import RadialEffects
from gridrel.contingency.restoration import Restoration, Restorer
from gridrel.contingency.transfer import Demand, LimitedTransfer
from gridrel.errors import require_choice
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.model.network import Network, arrays_of
from gridrel.powerflow.ac_check import AcCheck
from gridrel.topology.arrays import running_totals

TRANSFERS = ("ideal", "dc", "ac")


class Effects(NamedTuple):
    """Outcomes of scenarios. Outcome i has the pieces first[i]:last[i]."""

    scenario: Ints
    chance: Floats  # given its scenario
    first: Ints
    last: Ints
    pieces: Records

    def extended(self, outcomes: list[tuple[int, float, Records]]) -> "Effects":
        """With more outcomes, each a scenario, a chance and its pieces."""
        if not outcomes:
            return self
        scenarios, chances, pieces = zip(*outcomes, strict=True)
        bounds = len(self.pieces) + running_totals(np.array([len(some) for some in pieces]))
        return Effects(
            np.concatenate((self.scenario, scenarios)),
            np.concatenate((self.chance, chances)),
            np.concatenate((self.first, bounds[:-1])),
            np.concatenate((self.last, bounds[1:])),
            joined([self.pieces, *pieces]),
        )


class EffectSolver:
    """Sends each scenario the quickest way that is right for it."""

    def __init__(self, network: Network, transfer: str, ac_check: AcCheck | None) -> None:
        self.arrays = arrays = arrays_of(network)
        self.settings = settings = network.settings
        self.faults = list_faults(arrays)
        self.limits = None
        if transfer != "ideal" and arrays.zones.is_tie.any() and (ac_check or arrays.has_ratings):
            self.limits = LimitedTransfer(arrays, settings, ac_check)
        self.ac_check = ac_check
        self.working: Flags = arrays.zones.success > 0
        self.is_uncertain: Flags = arrays.zones.is_tie & self.working & (arrays.zones.success < 1)
        self.peak = Demand(arrays.demand_kw[None, :])
        self._radial = RadialEffects(arrays, settings.repair_waits_for_transfer)
        # Of the scenarios solved so far:
        self.unproven: set[int] = set()
        self.limited: set[int] = set()

    @cached_property
    def restorer(self) -> Restorer:
        return Restorer(self.arrays, self.settings.repair_waits_for_transfer, self.limits)

    @cached_property
    def nominal(self) -> Effects:
        """Outcome i is scenario i, at peak demand, with every tie that can close closing."""
        scenarios = self.faults.scenarios
        effects = self._ideal_radial
        limited = self.may_be_limited
        if self.limits and limited.any():
            bounds = np.append(effects.first, len(effects.pieces))
            limited = limited & ~self.limits.plainly_fit(
                scenarios, bounds, effects.pieces, self.peak
            )
        searched = np.flatnonzero(scenarios["needs_search"] | limited)
        if not len(searched):
            return effects
        solved = effects.extended([(i, 1.0, self.solve(i).pieces) for i in searched.tolist()])
        first, last = effects.first.copy(), effects.last.copy()
        first[searched], last[searched] = solved.first[len(first) :], solved.last[len(first) :]
        return effects._replace(first=first, last=last, pieces=solved.pieces)

    @cached_property
    def may_transfer(self) -> Flags:
        """By scenario."""
        effects, scenarios = self._ideal_radial, self.faults.scenarios
        before = running_totals((effects.pieces["state"] == TRANSFERRED).astype(np.int64))
        searched = scenarios["needs_search"] & ~scenarios["temporary"]
        return np.asarray((before[effects.last] > before[effects.first]) | searched)

    @cached_property
    def may_be_limited(self) -> Flags:
        """By scenario."""
        if self.limits is None:
            return np.zeros(len(self.faults.scenarios), bool)
        return self.may_transfer

    def solve(
        self, scenario: int, failed: tuple[int, ...] = (), demand: Demand | None = None
    ) -> Restoration:
        """One scenario, with these ties failing to close."""
        working = self.working
        if failed:
            working = working.copy()
            working[list(failed)] = False
        scenarios = self.faults.scenarios
        if scenarios["needs_search"][scenario] or self.may_be_limited[scenario]:
            restoration = self.restorer.restore(scenarios[scenario], working, demand or self.peak)
            if not restoration.proven:
                self.unproven.add(scenario)
            if restoration.limited:
                self.limited.add(scenario)
            return restoration
        _, pieces, ties = self._radial.solve(scenarios[scenario : scenario + 1], working)
        return Restoration(pieces, ties.copy(), None)

    def assumptions(self) -> list[Message]:
        """What the solving so far has had to assume."""
        found = self.limits.model.assumptions() if self.limits else []
        classes = self.faults.scenarios["fault_class"][list(self.unproven)]
        if len(classes) and (count := int(np.isin(self.faults.section_class, classes).sum())):
            found.append(
                Assumption(
                    f"{counted(count, 'section')} with too many ways to transfer load to try "
                    "all: the best found is used. It is within limits; a larger one may exist.",
                    f"{counted(count, 'tramo')} con demasiadas formas de transferir carga: se usa "
                    "la mejor hallada. Respeta los límites; puede existir una mayor.",
                )
            )
        return found

    @cached_property
    def _ideal_radial(self) -> Effects:
        count = len(self.faults.scenarios)
        bounds, pieces, _ = self._radial.solve(self.faults.scenarios, self.working)
        return Effects(np.arange(count), np.ones(count), bounds[:-1], bounds[1:], pieces)


@contextmanager
def effect_solver(network: Network, transfer: str) -> Iterator[EffectSolver]:
    """Holds the host's power flow, if one is needed, until the block ends."""
    require_choice("transfer", transfer, TRANSFERS)
    ac_check = AcCheck(network) if transfer == "ac" else None
    try:
        yield EffectSolver(network, transfer, ac_check)
    finally:
        if ac_check:
            ac_check.close()
