"""For each outage that ratings may hold back: ceilings on the weight that it can have restored.

A ceiling is a *form*: a constant, and what each action that builds a tie, a generator or a larger
conductor can add to it. So a plan gets the credit only for what it buys.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats
from gridrel.model.network import arrays_of
from gridrel.planning.bounds.linear.levels import IndexCosts
from gridrel.planning.bounds.linear.logic import FIRST_ACTION, ONE
from gridrel.planning.bounds.linear.ratings.headroom import Headroom, Limit, RatedPaths
from gridrel.planning.bounds.linear.ratings.load_cases import burden_per_kw, load_cases
from gridrel.planning.bounds.linear.ratings.most_restored import CutOff, Feed, shared_limits
from gridrel.planning.bounds.linear.supply_tree import LOOP, ROOT, TIE, Link
from gridrel.planning.choices import Choices
from gridrel.planning.clock import Clock, part_way
from gridrel.topology.adjacency import sums_below

Form = dict[int, float]  # a factor for each variable of the model, as a share of the whole weight

_ALONE_SHARE = 0.6  # of the time, for the ceilings that take no integer program
_LONGEST_PROGRAM_S = 2.0


class Ceilings(NamedTuple):
    """Those of one outage, in one load case and for one column of weights."""

    head: int  # its vertex
    total: float  # the weight at and below it
    by_tie: dict[Link, list[Form]]
    by_group: dict[frozenset[Link], list[Form]]  # of ties that share a section or a source
    of_all: list[Form]
    islands: Form  # what they can add to all the rest


class Part(NamedTuple):
    """The part of the indices to which some ceilings apply."""

    column: int  # whose weights they were worked out for
    shares: tuple[float, ...]  # by column: the load case's, where the weights are the same
    case: int


class Ratings:
    """Works out the ceilings for one set of choices, once for all its models.

    Attributes:
        lightest: The headroom at a demand that no load case goes below.
        may_bind: By vertex, some tie cannot carry all that an outage there cuts off.
        stop: Outages that it has not come to by then are left to ideal transfer.
    """

    def __init__(self, choices: Choices, discounts: Floats, clock: Clock) -> None:
        self.stop = clock.deadline
        self._choices, self._clock, self._paths = choices, clock, RatedPaths(choices)
        tree, cases = self._paths.tree, load_cases(choices.network, discounts)
        self._rooms = [Headroom(self._paths, case) for case in cases]
        least_kw = np.min([case.least_kw for case in cases], axis=0)
        most_kw = np.max([case.most_kw for case in cases], axis=0)
        self.lightest = Headroom(self._paths, cases[0]._replace(least_kw=least_kw, most_kw=most_kw))
        self._ties = [link for link in tree.links if link.kind == TIE]
        loops = np.bincount([e.near for e in tree.links if e.kind == LOOP], minlength=tree.count)
        is_radial = (sums_below(tree, loops) == 0) & bool(np.all(least_kw >= 0))
        self._binds = [self._short_of_room(room) & is_radial for room in self._rooms]
        self.may_bind: Flags = np.any(self._binds, axis=0)
        self._found: dict[tuple[int, int], dict[Part, Ceilings]] = {}
        self._most_burden = burden_per_kw(choices.network).max(initial=1)
        self._is_prepared = False

    @staticmethod
    def are_given(choices: Choices) -> bool:
        """Whether there are ratings and ties at all."""
        has_ratings = arrays_of(choices.network).has_ratings
        has_ratings |= bool(choices.pool["sections"]["capacity_kw"].notna().any())
        return has_ratings and bool(choices.pool["devices"]["normally_open"].any())

    def of(self, outage: int, top: int) -> dict[Part, Ceilings]:
        """None for an outage that ratings do not hold back, or that there was no time for."""
        return self._found.get((outage, top), {})

    def prepare(self, at_stake_h: dict[tuple[int, int], float], costs: IndexCosts) -> None:
        """Work out the ceilings, first where most is at stake. It is done once.

        An outage is given by its vertex and its `top`, outside whose subtree it interrupts nothing.
        """
        if self._is_prepared:
            return
        self._is_prepared, stop, below_kw = True, self.stop, self.lightest.below_kw
        _, columns, alike = np.unique(costs.weights, axis=1, return_index=True, return_inverse=True)
        weights: dict[Part, Floats] = {}
        for (case, room), column in product(enumerate(self._rooms), columns.tolist()):
            shares = np.where(costs.is_energy, room.case.energy_share, room.case.share)
            if np.all(costs.weights[:, column] >= 0):
                part = Part(column, tuple(shares * (alike == alike[column])), case)
                weights[part] = room.by_vertex(costs.weights[:, column])
        later: list[tuple[CutOff, Ceilings]] = []
        first_stop = part_way(stop, _ALONE_SHARE)
        for outage, top in sorted(at_stake_h, key=lambda key: -at_stake_h[key] * below_kw[key[0]]):
            if time.monotonic() > (first_stop if later else stop):
                break
            self._clock.tick()
            by_part = self._found[outage, top] = {}
            for part in (part for part in weights if self._binds[part.case][outage]):
                room = self._rooms[part.case]
                cut_off = CutOff(room, outage, top, self._ties, weights[part])
                if cut_off.total > 0 and cut_off.is_short:
                    by_part[part] = self._one_by_one(cut_off, room, outage, top)
                    later += [(cut_off, by_part[part])] * (len(cut_off.feeds) > 1)
        for cut_off, found in later:
            if (left_s := stop - time.monotonic()) <= 0:
                break
            self._clock.tick()
            found.of_all.extend(_together(cut_off, min(left_s, _LONGEST_PROGRAM_S)))

    def _short_of_room(self, room: Headroom) -> Flags:
        """By vertex: a tie below it may not carry all the load there, at today's ratings."""
        tree, least_kw = self._paths.tree, np.full(self._paths.tree.count, np.inf)
        for tie in self._ties:
            way_in = [
                each.more_by(room.before_kw(each)) for each in room.of_way_in(tie, tie.near, ROOT)
            ]
            limits = (*room.of_supply(tie, tie.near), *way_in)
            kw, vertex = min((each.kw for each in limits), default=np.inf), tie.near
            while vertex != ROOT and kw < least_kw[vertex := tree.parent[vertex]]:
                least_kw[vertex] = kw
        return np.asarray(room.below_kw - room.own_kw > least_kw)

    def _one_by_one(self, cut_off: CutOff, room: Headroom, outage: int, top: int) -> Ceilings:
        """The ceilings that each limit sets by itself."""
        feeds, total, paths = cut_off.feeds, cut_off.total, self._paths
        by_tie = {
            feed.tie: _forms((*feed.supply, *feed.on_all), partial(cut_off.through, feed), total)
            for feed in feeds
        }
        by_group = {
            frozenset(feeds[number].tie for number in numbers): _forms(some, cut_off.within, total)
            for numbers, some in shared_limits(feeds).items()
            if len(numbers) > 1
        }
        islands: Form = {}
        forms_grid = self._choices.pool["generators"]["grid_forming"].eq(True).to_numpy()
        for row in np.flatnonzero(forms_grid & (paths.generator_place != NONE)).tolist():
            if outage < paths.vertex[paths.generator_place[row]] < paths.tree.stop[outage]:
                owner = self._choices.owner["generators"][row]
                variable = ONE if owner == NONE else FIRST_ACTION + int(owner)
                # A generator's output is in kW, even where ratings count kVA.
                kw = (paths.output_kw[row] + room.relief_kw(top)) * self._most_burden
                islands[variable] = islands.get(variable, 0.0) + cut_off.within(kw) / total
        return Ceilings(outage, total, by_tie, by_group, [], islands)


def _forms(
    limits: Sequence[Limit], weight_of: Callable[[float], float], total: float
) -> list[Form]:
    """The first is the constant at the best ratings. Each limit that may be lower adds one."""
    most = weight_of(min((limit.best_kw for limit in limits), default=np.inf))
    forms = [{ONE: most / total}]
    for limit in (limit for limit in limits if limit.raised_kw):
        if (today := weight_of(limit.kw)) < most:
            gains = ((n, min(weight_of(kw), most) - today) for n, kw in limit.raised_kw)
            forms.append({ONE: today / total} | {FIRST_ACTION + n: g / total for n, g in gains})
    return forms


def _together(cut_off: CutOff, seconds: float) -> list[Form]:
    """One with all on offer built, and one that holds until the plan builds any of it."""
    most = cut_off.together(True, seconds) / cut_off.total
    actions = {action for feed in cut_off.feeds for action in _offers(feed)}
    if not actions or (today := cut_off.together(False, seconds) / cut_off.total) >= most:
        return [{ONE: most}]
    return [{ONE: most}, {ONE: today} | {FIRST_ACTION + n: most - today for n in sorted(actions)}]


def _offers(feed: Feed) -> list[int]:
    """The actions that build the tie, or raise a limit on it."""
    limits = (*feed.supply, *feed.way_in)
    return [*feed.tie.needs, *(action for limit in limits for action, _ in limit.raised_kw)]
