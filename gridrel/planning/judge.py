"""The judge of plans: the one caller of FMEA in planning."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import cached_property
from statistics import median_low
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.compiled import Floats
from gridrel.model.network import Network, arrays_of
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock
from gridrel.planning.objectives import OBJECTIVE_OF_INDEX
from gridrel.planning.touched import TouchedFaults
from gridrel.planning.variants import Variant
from gridrel.results.indices import ratio

MANY_FEEDERS = 16
_SLOW_FMEA_S = 0.3
_MOST_WHOLES = 10  # whole FMEAs' time, that the groups of one plan may take on a wide network


class Judge:
    """Gives the indices of changes to one network, under one kind of limit on transfer.

    Attributes:
        latest: The last FMEA that it ran.
    """

    def __init__(self, network: Network, transfer: str, is_brief: bool = False) -> None:
        """A brief judge searches only a little for each transfer, and serves to screen plans."""
        self.network, self.transfer, self.is_brief = network, transfer, is_brief
        self.latest: FmeaResult | None = None

    @cached_property
    def base(self) -> FmeaResult:
        """The FMEA of the network as it is."""
        return self.result(self.network)

    def result(self, changed: Network) -> FmeaResult:
        """The whole FMEA of a changed network."""
        self.latest = analyse(changed, self.transfer, brief=self.is_brief)
        return self.latest

    def system(self, changed: Network) -> pd.Series:
        """The system's indices alone, from only the faults that the change can touch."""
        return self.touched.system(changed)

    @cached_property
    def touched(self) -> TouchedFaults:
        return TouchedFaults(self.base, self.result)


class PlanJudge:
    """Judges each plan of a study once, and tells its `listeners`.

    Under limits on transfer an FMEA is slow. A plan is then split into *groups* of actions that
    touch no fault in common, such as those on different feeders. What the groups save adds up, and
    most are known from earlier plans.

    Attributes:
        networks: The judge of the networks that the plans give.
        names: The indices that the search needs.
        known: By plan that has been judged, those indices.
        results: The whole FMEAs of plans, for as long as something else keeps them.
        fmea_s, whole_s: How long a plan or a group has taken of late, and the base took.
        is_limited: Ratings or a power flow may refuse a transfer.
        has_phase_limits: Phases may refuse a transfer.
        keeps_ratings: Every transfer keeps the DC ratings, here and for the judge that this is the
            rough one of, so a bound may rest on them.
        discounts: What each year of the study counts for in its indices.
        splits: Plans are split into groups.
        is_wide: There are so many feeders that most of a plan's actions are groups by themselves.
    """

    discounts: Floats = np.ones(1)

    def __init__(
        self,
        root: Variant,
        names: Sequence[str],
        transfer: str,
        clock: Clock,
        networks: Judge | None = None,
    ) -> None:
        self.root, self.names, self.transfer = root, list(names), transfer
        self._clock = clock
        self.networks = networks or Judge(root.choices.network, transfer)
        self.known: dict[Chosen, Floats] = {}
        self.results = WeakValueDictionary[Chosen, FmeaResult]()
        self.listeners: list[Callable[[Chosen], None]] = []
        self._systems: dict[Chosen, pd.Series] = {}
        self._changes: dict[Chosen, Floats] = {}  # by group: what it adds to each index
        self._reaches: dict[int, int] = {}  # their numbers, by their faults as bits
        self._reach_of: dict[int, int] = {}  # by action
        self._overlaps: list[set[int]] = []  # by reach: the others with a fault in common
        self.fmea_s, self._recent_s = 0.0, deque[float](maxlen=7)
        arrays = arrays_of(root.choices.network)
        has_ties = bool(root.choices.pool["devices"]["normally_open"].any())
        has_limits = transfer == "ac" or (transfer == "dc" and arrays.has_ratings)
        self.is_limited = has_ties and has_limits
        self.keeps_ratings = transfer == "dc"
        self.has_phase_limits = has_ties and arrays.phases_matter
        self.splits = self.is_limited and len(arrays.feeder_ids) > 1
        self.is_wide = self.splits and len(arrays.feeder_ids) >= MANY_FEEDERS
        self.indices(NOTHING)
        self.whole_s = self.fmea_s

    @property
    def base(self) -> FmeaResult:
        return self.networks.base

    @cached_property
    def rough(self) -> "PlanJudge | None":
        """A much quicker judge, whose best plans are where the search should start.

        That is `dc` for `ac`, and a brief search for transfers where the full one is long.
        """
        is_cut_short = any(note.code == "search_cut_short" for note in self.base.assumptions)
        if not (self.transfer == "ac" or (is_cut_short and self.whole_s > _SLOW_FMEA_S)):
            return None
        networks = Judge(self.networks.network, "dc", is_brief=self.transfer != "ac")
        rough = PlanJudge(self.root, self.names, "dc", self._clock, networks)
        rough.rough, rough.keeps_ratings = None, self.keeps_ratings
        return rough

    @property
    def sample_years(self) -> dict[int, float]:
        """A few years, counted from 0, whose indices with these weights stand for this judge's."""
        return {0: 1.0}

    def load_factors(self, network: Network) -> Floats | float:
        """By load: how many times its part of an FMEA's index counts in this judge's."""
        return 1.0

    def network(self, plan: Chosen) -> Network:
        """The network once a plan is built."""
        variant = self.root.holding(plan)
        assert variant is not None
        return variant.choices.network_with(plan)

    def indices(self, plan: Chosen) -> Floats:
        """The indices that the search needs."""
        if plan not in self.known:
            started, is_new = time.monotonic(), plan not in self._systems
            self.known[plan] = self._indices_of(plan)
            if is_new and len(self._groups(plan)) == 1:
                # One slow FMEA, such as the one that compiles, says nothing of the next.
                self._recent_s.append(time.monotonic() - started)
                self.fmea_s = median_low(self._recent_s)
            for listener in self.listeners:
                listener(plan)
        return self.known[plan]

    def system(self, plan: Chosen) -> pd.Series:
        """All the system's indices."""
        values = self._values(plan)
        return self._systems[plan] if plan in self._systems else pd.Series(values, self._columns)

    def by_feeder(self, plan: Chosen) -> Floats:
        """Each feeder's part of the first index, by a whole FMEA that heeds only the mean load."""
        arrays, objective = arrays_of(self.networks.network), OBJECTIVE_OF_INDEX[self.names[0]]
        loads = (self.networks.result(self.network(plan)) if plan else self.base).loads
        each = loads["unavailability_h" if objective.in_hours else "failure_rate"].fillna(0)
        parts = each.to_numpy() * objective.load_weights(arrays)
        return np.bincount(arrays.load_feeder.clip(0), parts, len(arrays.feeder_ids)).astype(float)

    def _indices_of(self, plan: Chosen) -> Floats:
        values = self._values(plan)
        columns = self._systems[plan].index if plan in self._systems else self._columns
        return values[[columns.get_loc(name) for name in self.names]]

    def _values(self, plan: Chosen) -> Floats:
        if plan in self._systems or len(groups := self._groups(plan)) < 2:
            return np.asarray(self._studied(plan))
        # Groups serve again for the plan's parts, so they may be worth more time than a whole FMEA.
        unknown = [group for group in groups if group not in self._changes]
        most_s = self.whole_s * (_MOST_WHOLES if self.is_wide else 1)
        stop = min(self._clock.closing_time, time.monotonic() + most_s)
        base, at = np.asarray(self.base.system), self._columns.get_loc
        for done, group in enumerate(unknown):
            needed_s = sum(each not in self._systems for each in unknown[done:]) * self.fmea_s
            is_paced = len(self._recent_s) > 3 or time.monotonic() > stop
            if (
                is_paced
                and needed_s > self.fmea_s
                and needed_s > max(stop - time.monotonic(), self.whole_s)
            ):
                return np.asarray(self._studied(plan))
            self.indices(group)
            system = self._systems[group].reindex(self._columns, fill_value=0)
            self._changes[group] = system.to_numpy() - base
        values = np.maximum(base + np.sum([self._changes[group] for group in groups], axis=0), 0)
        values[at("caidi")] = ratio(values[at("saidi")], values[at("saifi")])  # it is no sum
        return np.asarray(values)

    @property
    def _columns(self) -> pd.Index:
        return self.base.system.index

    def _studied(self, plan: Chosen) -> pd.Series:
        if plan not in self._systems:
            networks = self.networks
            system = networks.system(self.network(plan)) if plan else networks.base.system
            if networks.latest and networks.latest.system is system:
                self.results[plan] = networks.latest
            self._systems[plan] = system
        return self._systems[plan]

    def _groups(self, plan: Chosen) -> list[Chosen]:
        """A plan with an edit is one group, since two new ties may reach what neither does."""
        if not self.splits or len(plan) < 2 or not self.root.edits.isdisjoint(plan):
            return [plan]
        for number in plan - self._reach_of.keys():
            self._find_reach(number)
        members: dict[int, list[int]] = defaultdict(list)
        for number in plan:
            members[self._reach_of[number]].append(number)
        groups = []
        while members:
            reach, group = members.popitem()
            waiting = [reach]
            while waiting:
                for other in self._overlaps[waiting.pop()] & members.keys():
                    group += members.pop(other)
                    waiting.append(other)
            groups.append(frozenset(group))
        return groups

    def _find_reach(self, number: int) -> None:
        """An action's *reach* is the faults that it touches. Most actions share one with others."""
        flags = self.networks.touched.touched(self.network(frozenset([number])))
        if (faults := int.from_bytes(np.packbits(flags).tobytes())) not in self._reaches:
            new = len(self._reaches)
            self._overlaps.append({reach for bits, reach in self._reaches.items() if bits & faults})
            for reach in self._overlaps[new]:
                self._overlaps[reach].add(new)
            self._reaches[faults] = new
        self._reach_of[number] = self._reaches[faults]
