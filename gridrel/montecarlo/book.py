"""The effects that simulated faults have, each worked out once."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Records
from gridrel.contingency.effects import Effects, EffectSolver
from gridrel.contingency.faults import TRANSFERRED
from gridrel.contingency.restoration import Restoration
from gridrel.contingency.transfer import Demand
from gridrel.montecarlo.levels import Levels


class Cause(NamedTuple):
    scenario: int
    level: int = NONE  # NONE for peak demand
    failed: tuple[int, ...] = ()


class EffectBook:
    """Effect i of the first ones is scenario i's nominal one. Others are added as they are met."""

    def __init__(self, solver: EffectSolver) -> None:
        self._solver = solver
        self._effects = solver.nominal
        self._unwritten: list[tuple[int, float, Records]] = []
        count = len(solver.faults.scenarios)
        self._slot = np.full(count, NONE)
        self._added_causes: list[Cause] = []
        self._numbers: dict[Cause, int] = {}
        self._restorations: dict[int, Restoration] = {}
        self._uncertain_ties: dict[int, list[int]] = {}
        self._has_uncertain_ties = bool(solver.is_uncertain.any())
        self._all_close = np.ones(count)
        if self._has_uncertain_ties:
            for scenario in np.flatnonzero(solver.may_transfer).tolist():
                self._all_close[scenario] = self._chance_that_all_close(scenario)
        if solver.limits and solver.arrays.shapes.shape[1] > 1:
            self._list_windows()

    @property
    def effects(self) -> Effects:
        if self._unwritten:
            added = range(len(self._all_close), len(self._all_close) + len(self._unwritten))
            chances = [self._chance_that_all_close(effect) for effect in added]
            self._all_close = np.concatenate((self._all_close, chances))
            self._effects, self._unwritten = self._effects.extended(self._unwritten), []
        return self._effects

    def cause(self, effect: int) -> Cause:
        added = effect - len(self._slot)
        return Cause(effect) if added < 0 else self._added_causes[added]

    def demand(self, cause: Cause) -> Demand:
        return self._solver.peak if cause.level == NONE else self._levels.demand(cause.level)

    def restoration(self, effect: int) -> Restoration:
        if effect not in self._restorations:
            cause = self.cause(effect)
            found = self._solver.solve(cause.scenario, cause.failed, self.demand(cause))
            self._restorations[effect] = found._replace(final=None)
        return self._restorations[effect]

    def assign(self, faults: Records, random: np.random.Generator) -> Effects:
        """Give each fault the effect that its hour and its ties' luck lead to."""
        if self._slot.max(initial=NONE) != NONE:
            self._assign_by_hour(faults)
        if self._has_uncertain_ties:
            self.effects  # noqa: B018 (brings _all_close up to date)
            luck = random.random(len(faults))
            for row in np.flatnonzero(luck >= self._all_close[faults["effect"]]).tolist():
                faults["effect"][row] = self._after_failures(int(faults["effect"][row]), luck[row])
        return self.effects

    def _number(self, cause: Cause) -> int:
        if cause not in self._numbers:
            self._numbers[cause] = effect = len(self._slot) + len(self._added_causes)
            self._added_causes.append(cause)
            self._unwritten.append((cause.scenario, 1.0, self.restoration(effect).pieces))
        return self._numbers[cause]

    def _ties_at_risk(self, effect: int) -> list[int]:
        if effect not in self._uncertain_ties:
            at_risk = self.restoration(effect).ties & self._solver.is_uncertain
            self._uncertain_ties[effect] = np.flatnonzero(at_risk).tolist()
        return self._uncertain_ties[effect]

    def _chance_that_all_close(self, effect: int) -> float:
        return float(self._solver.arrays.zones.success[self._ties_at_risk(effect)].prod())

    def _after_failures(self, effect: int, luck: float) -> int:
        """Try the plan's ties in turn, and plan again on each failure.

        What is left of `luck` after each trial is again uniform, so one draw serves them all.
        """
        success, worked = self._solver.arrays.zones.success, set()
        while untried := [tie for tie in self._ties_at_risk(effect) if tie not in worked]:
            tie = untried[0]
            if luck < success[tie]:
                luck /= success[tie]
                worked.add(tie)
            else:
                luck = (luck - success[tie]) / (1 - success[tie])
                cause = self.cause(effect)
                effect = self._number(cause._replace(failed=tuple(sorted((*cause.failed, tie)))))
        return effect

    def _list_windows(self) -> None:
        """For each scenario that the hour may matter to, when its transfer would stand."""
        solver, scenarios = self._solver, self._solver.faults.scenarios
        self._levels = Levels(solver.arrays)
        # What holds at the peak holds at any hour, unless ties fail or generation flows back.
        may_differ = self._has_uncertain_ties or solver.settings.count_generation
        windows_h: list[tuple[float, float]] = []
        for scenario in np.flatnonzero(solver.may_be_limited).tolist():
            if may_differ or scenario in solver.limited:
                ideal = solver.restorer.restore(scenarios[scenario], solver.working, None).pieces
                if len(start_h := ideal["hours"][ideal["state"] == TRANSFERRED]):
                    self._slot[scenario] = len(windows_h)
                    windows_h.append((start_h.min(), scenarios["repair_h"][scenario]))
        self._windows_h: Floats = np.array(windows_h).reshape(-1, 2)
        # A window touches one of two numbers of clock hours, by the minute at which it starts.
        fewest = np.ceil(np.diff(self._windows_h).ravel()).astype(int)
        lengths = np.minimum(np.concatenate((fewest, fewest + 1)), self._levels.period_h)
        self._lengths_h = np.unique(lengths)
        self._level_by_window = np.array([self._levels.by_first_hour(n) for n in self._lengths_h])
        self._effect_by_level = np.full((len(windows_h), len(self._levels)), NONE, np.int32)

    def _assign_by_hour(self, faults: Records) -> None:
        rows = np.flatnonzero(self._slot[faults["scenario"]] != NONE)
        scenario, start_h = faults["scenario"][rows], faults["start_h"][rows]
        slot, period_h = self._slot[scenario], self._levels.period_h
        first = np.floor(start_h + self._windows_h[slot, 0]).astype(int)
        length = np.ceil(start_h + self._windows_h[slot, 1]).astype(int) - first
        window = np.searchsorted(self._lengths_h, np.minimum(length, self._lengths_h[-1]))
        level = self._level_by_window[window, first % period_h]
        unknown = self._effect_by_level[slot, level] == NONE
        met = set(zip(level[unknown].tolist(), scenario[unknown].tolist(), strict=True))
        for new_level, its_scenario in sorted(met):  # a host's solver is set up for each level
            effect = self._number(Cause(its_scenario, new_level))
            self._effect_by_level[self._slot[its_scenario], new_level] = effect
        faults["effect"][rows] = self._effect_by_level[slot, level]
