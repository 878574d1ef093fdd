"""The feeder tree as a bounding model, for studies whose actions all place one kind of device.

1. Dynamic programming on the radial feeders gives each number of devices a plan and a bound.
2. Outages in closed loops are off that tree, and get their own best sites by FMEA.
3. Where a plan's FMEA is above its bound, branch and bound lists the sets that might beat it.

Each count gets about a second to show whether that can end in time; if not, no larger count is
tried. A network with closed loops is first solved with them opened, so no result is worse than
those plans.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.messages.message import Message
from gridrel.model.network import arrays_of
from gridrel.planning.actions import NOTHING, Chosen, Install
from gridrel.planning.bounds.coverage import unhandled_features
from gridrel.planning.bounds.patrol.least import least_patrol
from gridrel.planning.bounds.tree.recurrence import ByCount, best_by_count
from gridrel.planning.bounds.tree.tree import FeederTree
from gridrel.planning.bounds.tree.unavoidable import unavoidable_costs
from gridrel.planning.clock import Clock, TooLargeError, part_way
from gridrel.planning.coordination.binding import Coordinated
from gridrel.planning.judge import PlanJudge
from gridrel.planning.objectives import OBJECTIVE_OF_INDEX, LoadCosts, load_costs
from gridrel.planning.restrictions import most_taken
from gridrel.planning.search.attempt import Attempt, Bounded, Guide, Model
from gridrel.planning.search.goal import Best, Goal, Score
from gridrel.planning.sites import InSeries, Rows, Sites
from gridrel.planning.variants import Variant
from gridrel.topology.arrays import NetworkArrays

_KINDS = ("recloser", "breaker", "disconnector")
_MOST_FOR_A_BUDGET = (
    60  # devices; with more, as for an NPV with no cap, the linear model is quicker
)
_PROOF_SHARE = 0.8  # of the time left, for one step of a proof. The rest is for the next step.
_MOST_LISTED = 1_000_000
_FEW_SITES = 200  # up to so many, gains that follow phases only roughly do not count as exact
_MANY_ACTIONS = 2000
_RATES = "^(failure|temporary|planned)_rate"  # matches those per km too


class TreeModel(Model, Guide):
    """Works in rows of the sections table, which `rows` and `plan_of` turn from and into plans."""

    def __init__(
        self, variant: Variant, judge: PlanJudge, clock: Clock, numbers: Ints | None = None
    ) -> None:
        """`numbers` are the actions to model, if not all."""
        super().__init__(variant, judge, clock)
        choices = variant.choices
        self._numbers: Ints = np.flatnonzero(choices.is_open) if numbers is None else numbers
        actions = [choices.actions[number] for number in self._numbers.tolist()]
        self._install = actions[0].change if actions else None
        self.is_one_kind = (
            isinstance(self._install, Install)
            and self._install.cells["kind"] in _KINDS
            and all(action.measure == actions[0].measure for action in actions)
            and judge.names[0] in OBJECTIVE_OF_INDEX
        )
        if self.is_one_kind and (unknown := unhandled_features(choices.network)):
            is_island = unknown == ["grid_forming"]
            self.why_no_bound = Message("unproven_islands" if is_island else "unproven_other_rules")
        self._most = 0  # the most devices that any goal has asked for
        self._solved: dict[FeederTree, ByCount] = {}
        self._by_count: ByCount = []  # with the outages off the tree
        self._too_many = math.inf  # devices, from which branch and bound has run out of time
        self._savings = lru_cache(maxsize=256)(lambda tree, plan: tree.savings(self.rows(plan)))

    def applies(self, goal: Goal) -> bool:
        if not self.can_guide(goal):
            return False
        return goal.size is not None or self._sizes(goal).stop <= _MOST_FOR_A_BUDGET + 1

    def can_guide(self, goal: Goal) -> bool:
        return (
            self.is_one_kind and not np.isfinite(goal.limits).any() and not goal.weights[1:].any()
        )

    def guides(self, stop: float) -> list[Guide]:
        return [self]

    def floor(self, plan: Chosen) -> Floats | None:
        if len(plan) >= len(self._by_count):
            return None
        return np.where(np.arange(len(self.judge.names)) == 0, self._by_count[len(plan)][0], 0)

    def proposals(self, goals: Sequence[Goal], stop: float) -> Iterator[Chosen]:
        """Those of the opened network come first, so that a stray loop cannot spoil the result."""
        most = max(self._sizes(goal).stop for goal in goals) - 1
        self._most = most
        for tree in dict.fromkeys((self.opened_tree, self._loopless_tree)):
            for size, (_, rows) in enumerate(self._solve(tree, most, stop)):
                if 0 < size == len(rows) and self.variant.choices.permits(self.plan_of(rows)):
                    yield self.plan_of(rows)

    def search(self, attempt: Attempt) -> None:
        goal, sizes = attempt.goal, self._sizes(attempt.goal)
        if len(self._by_count) < sizes.stop:
            self._bound_each_count(max(sizes.stop - 1, self._most), attempt)
        least = {size: self._value(goal, size, self._by_count[size][0]) for size in sizes}
        for size in sorted(sizes, key=least.__getitem__):
            rows = self._by_count[size][1]
            if len(rows) == size and least[size] < attempt.cutoff:
                attempt.offer(self.plan_of(rows))
        attempt.judged(attempt.plan)  # which checks the bounds, now that there are some
        attempt.raise_bound(min(least.values()), self)
        open_sizes = [size for size in sizes if least[size] < attempt.cutoff]
        can_list = self.is_bound and self.tree.has_exact_savings[self.sites.allowed].all()
        if open_sizes and can_list and open_sizes[-1] < self._too_many:
            listed = self._shortlist(attempt, open_sizes)
            if listed is None or not attempt.exhaust(listed, self, len(listed)):
                self._too_many = open_sizes[-1]

    def least_possible(self, goal: Goal) -> float:
        if self.why_no_bound and self.why_no_bound.code == "unproven_other_rules":
            return 0.0
        return float(goal.weights[0] * self.unavoidable_costs.sum())

    def why_unproven(self) -> Message:
        tree, judge = self.tree, self.judge
        if self.why_no_bound:
            return self.why_no_bound
        if least_patrol(self.variant.choices).shortens:
            return Message("unproven_patrol")
        if self.sites.opened is not self.sites:
            return Message("unproven_stray_loops")
        if tree.affects_other_outages:
            return Message("unproven_entered")
        if tree.limitation:
            return tree.limitation
        if judge.is_limited or judge.has_phase_limits:
            return Message("unproven_limits" if judge.is_limited else "unproven_phases")
        return Message("unproven_size" if tree.has_every_site else "unproven_loops")

    def gains(self, goal: Goal, plan: Chosen) -> Floats:
        return self._by_action(goal, np.nan_to_num(self._savings(self._loopless_tree, plan)))

    def exact_gains(self, goal: Goal, plan: Chosen) -> Floats:
        tree, is_rough = self.tree, self.judge.has_phase_limits and len(self._numbers) <= _FEW_SITES
        if tree.limitation or tree.affects_other_outages or self.why_no_bound or is_rough:
            return super().exact_gains(goal, plan)
        saved = np.where(tree.has_exact_savings, self._savings(tree, plan), np.nan)
        return self._by_action(goal, saved)

    def blind_spots(self, goal: Goal) -> Flags:
        return np.asarray(~self.opened_tree.has_section[self._row_of] & (self._row_of != NONE))

    def rows(self, plan: Chosen) -> Rows:
        """The sections on which a plan puts a new device, of whichever kind."""
        rows = self.variant.choices.section_rows[sorted(plan)]
        return tuple(rows[rows != NONE].tolist())

    def plan_of(self, rows: Rows) -> Chosen:
        return frozenset(self._number_at[list(rows)].tolist())

    @cached_property
    def sites(self) -> Sites:
        choices = self.variant.choices
        assert isinstance(self._install, Install)
        most = min((r.most for r in choices.rules if isinstance(r, InSeries)), default=None)
        coordination = (rule for rule in choices.rules if isinstance(rule, Coordinated))
        caps = [cap for rule in coordination for cap in rule.caps(self._numbers)]
        return Sites(choices.network, self._install.cells, self._number_at != NONE, most, caps)

    @cached_property
    def tree(self) -> FeederTree:
        """The radial part of the network as it is."""
        return self.tree_of(self.sites)

    @cached_property
    def opened_tree(self) -> FeederTree:
        """The radial part once stray loops are opened, as the setting `open_loops` does."""
        return self.tree if self.sites.opened is self.sites else self.tree_of(self.sites.opened)

    @cached_property
    def unavoidable_costs(self) -> Floats:
        """By section: the cost of its faults that no device can save."""
        return unavoidable_costs(self._timed, self._costs)

    def tree_of(self, sites: Sites, **options: bool) -> FeederTree:
        options["refusal_may_help"] = self._refusal_may_help
        return FeederTree(sites, self._costs, self._timed, **options)

    @cached_property
    def _timed(self) -> NetworkArrays:
        return least_patrol(self.variant.choices).arrays_of(self.variant.choices.network)

    @cached_property
    def _row_of(self) -> Ints:
        """By action: its section's row, or NONE if it is not modelled."""
        rows = self.variant.choices.section_rows
        return np.where(np.isin(np.arange(len(rows)), self._numbers), rows, NONE)

    @cached_property
    def _takeable(self) -> Ints:
        """The actions that some plan may have. The tree rates the others too, but picks none."""
        return np.asarray(self._numbers[self.variant.choices.may_take[self._numbers]])

    @cached_property
    def _number_at(self) -> Ints:
        numbers = np.full(arrays_of(self.variant.choices.network).graph.section_count, NONE)
        numbers[self._row_of[self._numbers]] = self._numbers
        return numbers

    @cached_property
    def _costs(self) -> LoadCosts:
        network, objective = self.variant.choices.network, OBJECTIVE_OF_INDEX[self.judge.names[0]]
        return load_costs(network, objective, self.judge.load_factors(network))

    @cached_property
    def _refusal_may_help(self) -> bool:
        """A refused transfer may lower the objective, by sparing a switch back or a crew's wait."""
        _, _, transfer_h, return_h = self.sites.arrays.times_h.T
        waits = self.sites.network.settings.repair_waits_for_transfer and transfer_h.any()
        counts_returns = not self._costs.in_hours or self._costs.weights.shape[1] > 1
        does_harm = bool(waits or (counts_returns and return_h.any()))
        return (self.judge.is_limited or self.judge.has_phase_limits) and does_harm

    @cached_property
    def _loopless_tree(self) -> FeederTree:
        """A tree with every loop open. It suggests sites anywhere, and proves nothing."""
        if self.opened_tree.has_every_site:
            return self.opened_tree
        return self.tree_of(self.sites.opened, ignore_loops=True)

    def _sizes(self, goal: Goal) -> range:
        """The numbers of devices that a plan for this goal can have."""
        if goal.size is not None:
            return range(goal.size, goal.size + 1)
        return range(most_taken(self.variant.choices, self._takeable, goal.costs, goal.cap) + 1)

    def _value(self, goal: Goal, size: int, index: float) -> float:
        return float(goal.weights[0] * index + size * goal.present_costs[self._numbers[0]])

    def _by_action(self, goal: Goal, saved: Floats) -> Floats:
        gains = goal.weights[0] * saved[self._row_of] - goal.present_costs
        return np.where(self._row_of == NONE, np.nan, gains)

    def _solve(self, tree: FeederTree, most: int, stop: float) -> ByCount:
        """From 0 devices up: a bound on the cost of a tree's outages, and the sites that give it.

        A set with too few sites stands for one that is not known.
        """

        def solved(tree: FeederTree, most: int, share: float) -> ByCount:
            self.clock.tell("placing_on_tree", count=most)
            try:
                return best_by_count(tree, most, part_way(stop, share))
            except TooLargeError:
                self.clock.allows(0, stop)
                return []

        if tree in self._solved and most <= self._most:
            return self._solved[tree]
        # Reclosers that never fail give a quick bound. It comes first, in case time then runs out.
        device, if_sure = self.sites.device, ByCount()
        if device["kind"] == "recloser" and device["success"] < 1:
            sure = self.tree_of(tree.sites, sure_reclosers=True, ignore_loops=tree.ignores_loops)
            if_sure = solved(sure, most, _PROOF_SHARE)
        if not (found := solved(tree, most, _PROOF_SHARE)):
            for fewer in range(1, most):
                if not (some := solved(tree, fewer, 1 - _PROOF_SHARE)):
                    break
                found = some
            unavoidable = float(self.unavoidable_costs[tree.has_section].sum())
            found += (if_sure or [(unavoidable, ())] * (most + 1))[len(found) :]
        self._solved[tree] = found
        return found

    def _bound_each_count(self, most: int, attempt: Attempt) -> None:
        """Give each count the best split of its devices between the tree and the rest.

        Outages on the tree depend only on its sites, and the other outages only on the other sites.
        """
        on_tree = self._solve(self.tree, most, max(attempt.stop, self.clock.after(0.5)))
        self._most, off_tree = most, self._off_tree(most, attempt)
        self._by_count = [
            min(
                (
                    (on_tree[size - off][0] + cost, on_tree[size - off][1] + rows)
                    for off, (cost, rows) in enumerate(off_tree[: size + 1])
                    if size - off < len(on_tree)
                ),
                default=(np.inf, ()),  # the rules leave no room for so many
            )
            for size in range(most + 1)
        ]

    def _off_tree(self, most: int, attempt: Attempt) -> ByCount:
        """Do as `_solve` for the outages off the tree, by an FMEA for each set of sites there."""
        sites, on_tree = self.sites, self.tree.has_section
        allowed, sections = sites.allowed & ~on_tree, sites.arrays.tables["sections"]
        sizes, rates = range(min(most, int(allowed.sum())) + 1), sections.filter(regex=_RATES)
        if not (rates[~on_tree].gt(0).any(axis=None) or sites.arrays.has_failing_sources):
            return [(0.0, ()) for _ in sizes]
        unavoidable = float(self.unavoidable_costs[~on_tree].sum())
        is_inseparable = self.tree.affects_other_outages or self._refusal_may_help
        # An FMEA counts each load once, so it cannot add to the costs of a tree that does not.
        is_inseparable |= bool(np.any(self.judge.load_factors(sites.network) != 1))
        if is_inseparable or not self.is_bound or not attempt.has_time():
            return [(unavoidable, ()) for _ in sizes]
        # With phases, the tree's devices would decide which of its zones a tie can feed.
        alone = sections.assign(phases=3, **{name: rates[name].mask(on_tree) for name in rates})
        choices, is_off = self.variant.choices, allowed[self._row_of] & (self._row_of != NONE)
        closed = frozenset(np.flatnonzero(~is_off).tolist())
        network = sites.network.replace(sections=alone)
        variant = Variant(network, choices.actions, rules=choices.rules, closed=closed)
        judge = PlanJudge(variant, self.judge.names[:1], "ideal", self.clock)
        judge.listeners.append(lambda _: self.clock.tell("placing_estimates"))
        found, stop, may_finish = ByCount(), attempt.after(_PROOF_SHARE), True
        for size in sizes:
            best = Best(Goal.of_size(size, len(is_off), attempt.goal.scale), judge)
            may_finish = (
                may_finish and Attempt(best, variant, judge, self.clock, stop).judge_every_plan()
            )
            found.append((best.value if may_finish else unavoidable, self.rows(best.plan)))
        return found

    def _shortlist(self, attempt: Attempt, sizes: list[int]) -> list[Bounded] | None:
        """List the sets that the tree cannot rule out, least bound first. None if time is short.

        A set's bound is the tree's cost with no device, less what each of its sites saves in turn.
        One pass over the tree bounds every choice of a set's last site.
        """
        goal, numbers, is_hopeless = attempt.goal, self._takeable.tolist(), attempt.pace()
        leads = (
            places
            for size in sizes
            if size
            for places in combinations(range(len(numbers) - 1), size - 1)
        )
        total = sum(math.comb(len(numbers) - 1, size - 1) for size in sizes if size)
        listed: list[Bounded] = []
        for done, places in enumerate(leads):
            if is_hopeless(done, total) or len(listed) > _MOST_LISTED:
                return None
            plan, index = NOTHING, self._by_count[0][0]
            for number in (numbers[place] for place in places):
                index -= self._savings(self.tree, plan)[self._row_of[number]]
                plan |= {number}
            later = self._takeable[max(places, default=-1) + 1 :]
            saved = goal.weights[0] * self._savings(self.tree, plan)[self._row_of[later]]
            values = self._value(goal, len(plan) + 1, index) - saved
            spent, is_open = goal.investment(plan | {numbers[-1]}), values < attempt.cutoff
            listed += [
                (Score(0, value, spent), plan | {number})
                for value, number in zip(
                    values[is_open].tolist(), later[is_open].tolist(), strict=True
                )
            ]
        return sorted(listed, key=lambda entry: entry[0])


class TreeGuides(Model):
    """Rates the sites of each kind of device by a tree of its own, in a study of many actions.

    It bounds nothing. It sees what ties can do far sooner than the linear model can be built.
    """

    why_no_bound = Message("unproven_size")

    def __init__(self, variant: Variant, judge: PlanJudge, clock: Clock) -> None:
        super().__init__(variant, judge, clock)
        choices, self._trees = variant.choices, list[TreeModel]()
        numbers = np.flatnonzero(choices.section_rows != NONE)
        if len(numbers) > _MANY_ACTIONS and arrays_of(choices.network).graph.is_tie.any():
            measures = np.array([choices.actions[n].measure for n in numbers.tolist()], object)
            kinds = (numbers[measures == name] for name in dict.fromkeys(measures))
            self._trees = [TreeModel(variant, judge, clock, some) for some in kinds]
        self._is_all = len(self._trees) == 1 and len(numbers) == choices.is_open.sum()

    def applies(self, goal: Goal) -> bool:
        is_covered = self._is_all and self._trees[0].applies(goal)  # by TreeModel itself
        return not is_covered and any(tree.can_guide(goal) for tree in self._trees)

    def guides(self, stop: float) -> list[Guide]:
        return [tree for tree in self._trees if tree.is_one_kind and self.clock.left_s]
