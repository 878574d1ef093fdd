"""The stages through which an open event passes, as the definition of an outage gives them."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import NONE, Flags
from gridrel.contingency import intervals as kinds
from gridrel.contingency.area import Area
from gridrel.contingency.definition import clear, isolate, operable_h, stages_h
from gridrel.contingency.intervals import BEFOREHAND, REPAIR, SAME_TIME_H
from gridrel.contingency.outages import PERMANENT, PLANNED, TEMPORARY
from gridrel.contingency.solver import ContingencySolver
from gridrel.montecarlo.contingencies import ContingencyCache

_MOST_FLAGS_KEPT = 20_000_000  # for one area


class State(NamedTuple):
    """What one stage has, or what any of several has. Flags follow the order of an area."""

    dead: Flags  # by zone
    out: Flags  # by the event's own result
    left: Flags  # its own plan leaves it to the repair or to an island
    moved: Flags  # it is fed through a tie
    islanded: Flags
    held_open: Flags  # by device
    operable: Flags
    unready: Flags  # it could not have been closed yet
    planned: Flags  # a tie that the event's own plan has closed
    lost: Flags  # by source
    in_loop: Flags  # one flag

    @classmethod
    def of(cls, area: Area, flags: Flags) -> "State":
        """From all its flags, one after another."""
        by_device = 5 * len(area.zones)
        by_source = by_device + 4 * len(area.devices)
        return cls._make(
            (
                *flags[:by_device].reshape(5, len(area.zones)),
                *flags[by_device:by_source].reshape(4, len(area.devices)),
                *(flags[by_source:-1], flags[-1:]),
            )
        )

    @property
    def is_at_stake(self) -> bool:
        """Whether any zone has supply only by a tie, a loop or an island."""
        return bool(self.in_loop[0] or ((self.moved | self.islanded) & ~self.out).any())


class Stage(NamedTuple):
    """One event between two steps of its restoration."""

    key: tuple[int, int]  # its outcome, and its number among that outcome's stages
    flags: Flags  # of its `State`
    is_at_stake: bool
    blacks_out: bool  # every load of the area is out


class Stages:
    """Works out each stage of each outcome once."""

    def __init__(self, solver: ContingencySolver, cache: ContingencyCache) -> None:
        self._solver, self._cache = solver, cache
        self._ages: dict[int, list[tuple[float, bool]]] = {}
        self._known: WeakKeyDictionary[Area, dict[tuple[int, int], Stage]] = WeakKeyDictionary()

    def ages(self, outcome: int) -> list[tuple[float, bool]]:
        """When each stage begins if a crew sets out at once, and whether it waits for the crew.

        The first is the moment at which protection has acted, whose age is below 0.
        """
        if outcome not in self._ages:
            given = self._cache.conditions(outcome)
            outage, ages = self._cache.scenario(given), {(-1.0, False)}
            area = self._solver.area(np.array([outage]))
            for age_h in stages_h(area, outage, clear(area, outage)).tolist():
                by_crew = bool(age_h == outage["switching_h"] and outage["kind"] == PERMANENT)
                ages |= {(age_h, by_crew), (age_h + float(outage["transfer_h"]), by_crew)}
            for island in self._cache.contingency(outcome).islands:
                ages.add((island.start_h, bool(island.isolated_h == outage["switching_h"])))
            if outage["blink"] != NONE:
                ages.add((0.0, False))
            if outage["kind"] == PLANNED:  # all its switching is done beforehand
                ages = {(0.0, False)}
            self._ages[outcome] = [(h - crew * given.wait_h, crew) for h, crew in sorted(ages)]
        return self._ages[outcome]

    def stage(self, area: Area, outcome: int, number: int) -> Stage:
        """One stage of an outcome, in an area that holds it."""
        known, key = self._known.setdefault(area, {}), (outcome, number)
        if key not in known:
            state = self._state(area, outcome, number)
            if len(known) * 10 * len(area.zones) > _MOST_FLAGS_KEPT:
                known.clear()
            zones, before = area.zones[area.is_supplied & ~state.out], area.arrays.loads_before
            blacks_out = not np.any(before[zones + 1] > before[zones])
            known[key] = Stage(key, np.concatenate(state), state.is_at_stake, blacks_out)
        return known[key]

    def _state(self, area: Area, outcome: int, number: int) -> State:
        given, contingency = self._cache.conditions(outcome), self._cache.contingency(outcome)
        outage, (age_h, by_crew) = self._cache.scenario(given), self.ages(outcome)[number]
        age_h += by_crew * given.wait_h + SAME_TIME_H
        if outage["kind"] == PLANNED:  # only the definition tells what is transferred beforehand
            scenarios, demand = np.array([outage]), self._cache.demand(given)
            contingency = self._solver.by_definition(scenarios, given.failed, demand)
        out, left, moved, islanded, blinks = np.zeros((5, len(area.zones)), bool)
        rows = contingency.intervals[["first", "stop", "state", "end_h", "end_anchor"]].tolist()
        for first, stop, state, end_h, anchor in rows:
            if state < kinds.SWITCHED_BACK:
                zones = slice(*area.zones.searchsorted((first, stop)))
                out[zones] = is_out = anchor == REPAIR or (end_h > age_h and anchor != BEFOREHAND)
                left[zones] = state in (kinds.ISOLATED, kinds.WAITING, kinds.ISLANDED)
                moved[zones], islanded[zones] = state == kinds.TRANSFERRED, state == kinds.ISLANDED
                blinks[zones] = is_out and state == kinds.NORMAL
        isolation = isolate(area, outage, clear(area, outage), age_h)
        ready = operable_h(area, outage) + outage["transfer_h"] <= age_h
        ready &= outage["kind"] != TEMPORARY
        is_radial = area.arrays.zones.records["radial"][outage["trip"]]
        return State(
            dead=isolation.dead | blinks,
            out=out,
            left=left,
            moved=moved,
            islanded=islanded,
            held_open=isolation.held_open | among(area, given.failed),
            operable=isolation.operable,
            unready=~ready,
            planned=ready & among(area, contingency.used),
            lost=isolation.lost,
            in_loop=np.array([outage["in_loop"] or not is_radial]),
        )


def among(area: Area, numbers: tuple[int, ...]) -> Flags:
    """By device of the area: whether it is one of these ties and generators."""
    marked = np.zeros(len(area.devices), bool)
    for number in numbers:
        marked |= area.devices == number
    return marked
