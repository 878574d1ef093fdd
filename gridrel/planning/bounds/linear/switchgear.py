"""What the devices on a supply tree can do, as variables that follow the plan.

Where the rules of a fault are not followed exactly, a device is credited with more than it does,
never less. That keeps the model's indices at or below those of the FMEA.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.planning.bounds.linear.logic import FIRST_ACTION, ONE, ZERO, LogicBuilder, Ways
from gridrel.planning.bounds.linear.supply_tree import ROOT, SupplyTree
from gridrel.planning.choices import Choices
from gridrel.topology.adjacency import sums_above
from gridrel.topology.open_lines import as_worked

# With more distinct times than this, some are rounded down to the next.
_MOST_TIMES = 6


class Moment(NamedTuple):
    """A time after a fault, given by the devices that can be operated by then."""

    remote_h: float  # those under remote control that are at least this quick
    by_hand: bool

    def has_passed(self, times_h: Floats) -> Flags:
        """Whether each time has come. A missing one is the time of the crew."""
        return np.where(np.isnan(times_h), self.by_hand, times_h <= self.remote_h)


CLEARED = Moment(-np.inf, False)
PREPARED = Moment(np.inf, True)


class PathCount(NamedTuple):
    """Counts the edges of some kind on a path, by running totals from the root."""

    fixed: Floats  # by vertex: those that are there in every plan
    chosen: Ints  # by vertex: the variable that counts the others

    @property
    def is_ever(self) -> bool:
        return bool(self.fixed.any() or self.chosen.any())

    def between(self, lower: Ints, upper: Ints) -> Ways:
        """Count them on the way up from `lower` to its ancestor `upper`."""
        more, fewer = self.chosen[lower], self.chosen[upper]
        is_sure, varies = self.fixed[lower] > self.fixed[upper], more != fewer
        return Ways(((more * varies, 1.0), (fewer * varies, -1.0)), is_sure, is_sure | varies)


class Switchgear:
    """Says, by vertex or by site, which devices are there to clear, isolate and close again.

    Each site has one of several *arrangements*: the devices that stand there, or an action's.

    Attributes:
        always_clears: By vertex, its edge has protection in every plan.
        success: By site, the best chance that its protection clears, or that its tie closes.
        worst_success: The same in the plan in which it is least.
    """

    def __init__(self, choices: Choices, tree: SupplyTree, builder: LogicBuilder) -> None:
        self.tree, self.builder = tree, builder
        self._list_arrangements(choices)
        devices, own_count = choices.pool["devices"], np.sum(choices.owner["devices"] == NONE)
        worked = as_worked(devices.iloc[:own_count])
        operate_h, success = (
            np.append(worked[column], devices[column].iloc[own_count:]).astype(float)
            for column in ("operate_h", "success")
        )
        self._operate_h, self._success = _coarsened(operate_h), np.nan_to_num(success, nan=1)
        self._reset_h = _coarsened(devices["reset_h"].to_numpy(float))
        self._kind = devices["kind"].to_numpy()
        self._is_open = devices["normally_open"].to_numpy(bool)
        self._protects = np.isin(self._kind, ("breaker", "recloser", "fuse"))
        self._saves = devices["fuse_saving"].eq(True).to_numpy()
        self._is_supply = tree.site >= tree.first_source_site
        self._protected = self._having(self._protects)
        self.always_clears: Flags = self._is_supply | (self._on_edges(self._protected) == ONE)
        self.success, self.worst_success = self._chances()
        self._counts: dict[tuple[object, bool], PathCount] = {}
        self._known: dict[tuple[str, Moment], Ints] = {}

    @cached_property
    def remote_times_h(self) -> Floats:
        return np.unique(self._operate_h[~np.isnan(self._operate_h)])

    @cached_property
    def reset_times_h(self) -> Floats:
        return np.unique(self._reset_h[~np.isnan(self._reset_h) & self._protects])

    @staticmethod
    def moment(times_h: Floats, now_h: float, switching_h: float) -> Moment:
        passed = times_h[times_h <= now_h + SAME_TIME_H]
        return Moment(float(passed.max(initial=-np.inf)), now_h >= switching_h - SAME_TIME_H)

    @cached_property
    def clearing(self) -> PathCount:
        """Counts the protective devices that only some plans have."""
        return self._counted(np.where(self.always_clears, ZERO, self._on_edges(self._protected)))

    @cached_property
    def sectionalizing(self) -> PathCount:
        return self._counted(self._on_edges(self._having(self._kind == "sectionalizer")))

    def isolating(self, moment: Moment, *, upstream: bool) -> PathCount:
        """Count the devices that bound the dead zone: operable ones, and those that have tripped.

        The fault trips protection on its way `upstream`, and any in a closed loop.
        """
        if (moment, upstream) in self._counts:
            return self._counts[moment, upstream]
        trips = self.tree.in_loop | (upstream & ~self.always_clears)
        marked = self._having(self._operable(moment)) | (self._protected & self._at_edges(trips))
        if (key := (marked.tobytes(), moment.by_hand)) not in self._counts:
            is_open = self.tree.in_loop | moment.by_hand
            edges = np.where(self._is_supply, is_open, self._on_edges(marked))
            self._counts[key] = self._counted(edges)
        return self._counts.setdefault((moment, upstream), self._counts[key])

    def all_operable(self, moment: Moment) -> bool:
        return bool(self._operable(moment).all())

    def closes_again(self, moment: Moment) -> Ints:
        """By vertex: the protection nearest above can be closed at this moment."""
        if (key := ("closes", moment)) not in self._known:
            # When one fails to trip, the one that does may be quicker.
            wanted = self._protects & (self._operable(moment) | (self._success < 1))
            wanted |= (self._kind == "sectionalizer") & self._operable(moment)
            self._known[key] = self._nearest_protection(self._having(wanted), at_source=True)
        return self._known[key]

    def ties_close(self, moment: Moment) -> Ints:
        """By site: all its open devices can be closed at this moment."""
        if (key := ("ties", moment)) not in self._known:
            self._known[key] = self._on_sites(
                ~self._having(self._is_open & ~self._operable(moment))
            )
        return self._known[key]

    @cached_property
    def under_a_recloser(self) -> Ints:
        """By vertex: a fault there may be cleared by a recloser, so a sectionalizer can act."""
        wanted = (self._kind == "recloser") | (self._protects & (self._success < 1))
        return self._nearest_protection(self._having(wanted), at_source=False)

    def is_reset(self, moment: Moment) -> Ints:
        """By vertex: what a temporary fault there trips is closed again by this moment."""
        if (key := ("reset", moment)) not in self._known:
            is_back = moment.has_passed(self._reset_h)
            wanted = self._having(self._protects & (is_back | (self._kind == "recloser")))
            fused = self._having(self._kind == "fuse") & ~wanted
            self._known[key] = self._nearest_protection(wanted, moment.by_hand, fused)
        return self._known[key]

    @cached_property
    def _fuses_saved(self) -> Ints:
        """By vertex: the nearest breaker or recloser above saves fuses."""
        stops = self._having(self._protects & (self._kind != "fuse"))
        return self._nearest(self._having(self._saves), stops, at_source=False)

    def unprotected_up_to(self, junction: Ints) -> Ints:
        """By vertex: no protection lies between it and its `junction`."""
        is_junction = junction == np.arange(len(junction))
        return self._nearest(self._at_edges(is_junction), self._protected, at_source=True)

    def _nearest_protection(
        self, wanted: Flags, at_source: bool, fused: Flags | None = None
    ) -> Ints:
        """As `_nearest`, among protective devices. In a closed loop, any may be the one to trip."""
        wanted = wanted | (self._protected & self._at_edges(self.tree.in_loop))
        fused = None if fused is None else fused & ~wanted
        return self._nearest(wanted, self._protected, at_source, fused)

    def _nearest(
        self, wanted: Flags, stops: Flags, at_source: bool, fused: Flags | None = None
    ) -> Ints:
        """By vertex: whether the first device of some sort toward the source is a `wanted` one.

        An example is "the nearest protection above can be closed by remote control". There `stops`
        marks all protection, and `wanted` that with remote control. From the source down,

            found(v) = wanted(v) or (not stops(v) and found(parent of v))

        A source counts as wanted if `at_source`. A `fused` site does if a recloser saves its fuse.
        """
        tree = self.tree
        if fused is None or not self._fuses_saved[1:].any():
            fused = np.zeros_like(stops)
        yes, maybe = self._on_edges(wanted), self._on_edges(fused)
        not_no = self._on_edges(wanted | fused | ~stops)
        not_fused = self._on_edges(wanted | ~stops) if fused.any() else not_no
        # Where the source is in a loop, another may bring supply back sooner.
        for edges in (yes, not_no, not_fused):
            edges[self._is_supply] = (at_source | tree.in_loop)[self._is_supply]
        found = np.full(tree.count, ONE)
        for layer in tree.layers:
            above = tree.parent[layer]
            inherited = Ways.of(yes[layer]) | Ways.of(maybe[layer]) | Ways.of(found[above])
            conditions = [Ways.of(not_no[layer]), inherited]
            if fused.any():
                is_saved = Ways.of(not_fused[layer]) | Ways.of(self._fuses_saved[above])
                conditions.append(is_saved.waived(maybe[layer] == ZERO))
            is_plain = (yes[layer] == ZERO) & (maybe[layer] == ZERO) & (not_no[layer] == ONE)
            added = self.builder.all_of(*(c.waived(is_plain) for c in conditions), is_shared=True)
            found[layer] = np.where(is_plain, found[above], added)
        return found

    def _list_arrangements(self, choices: Choices) -> None:
        """Number the arrangements: s is what stands at site s, and those of the actions follow."""
        tree, owner = self.tree, choices.owner["devices"]
        is_own = owner == NONE
        own_section_count = np.sum(choices.owner["sections"] == NONE)
        # The devices of a section that an action builds matter to no one until it is built.
        stands = is_own | (tree.device_site >= 2 * own_section_count)
        site_of = tree.device_site.tolist()
        members: list[list[int]] = [[] for _ in range(tree.site_count)]
        for row in np.flatnonzero(stands).tolist():
            members[site_of[row]].append(row)
        changed: dict[tuple[int, int], list[int]] = {}
        for action, rows in choices.dropped["devices"].items():
            for site in {site_of[row] for row in rows}:
                changed[site, action] = [row for row in members[site] if row not in rows]
        for row in np.flatnonzero(~stands).tolist():
            changed.setdefault((site_of[row], owner[row]), [*members[site_of[row]]]).append(row)
        members += changed.values()
        self._site = np.array([*range(tree.site_count), *(site for site, _ in changed)])
        self._action = np.array([action for _, action in changed], int)
        self._member = np.array([row for rows in members for row in rows], int)
        self._member_of = np.repeat(np.arange(len(members)), [len(rows) for rows in members])

    def _chances(self) -> tuple[Floats, Floats]:
        closes, fails = np.ones((2, len(self._site)))
        success, is_open = self._success[self._member], self._is_open[self._member]
        np.multiply.at(closes, self._member_of, np.where(is_open, success, 1))
        np.multiply.at(fails, self._member_of, 1 - success * self._protects[self._member])
        chances = np.where(self._having(self._is_open), closes, 1 - fails)
        best, worst = np.zeros(self.tree.site_count), np.ones(self.tree.site_count)
        np.maximum.at(best, self._site, chances)
        np.minimum.at(worst, self._site, chances)
        best[self.tree.first_source_site :] = worst[self.tree.first_source_site :] = 1
        return best, worst

    def _operable(self, moment: Moment) -> Flags:
        return moment.has_passed(self._operate_h)

    def _having(self, devices: Flags) -> Flags:
        """By arrangement: it has one of these devices."""
        return np.bincount(self._member_of, devices[self._member], len(self._site)) > 0

    def _at_edges(self, vertices: Flags) -> Flags:
        """By arrangement: it is for the edge above one of these vertices."""
        return np.isin(self._site, self.tree.site[vertices])

    def _on_sites(self, marked: Flags) -> Ints:
        """By site: the variable that is 1 when the plan gives it one of these arrangements."""
        count = self.tree.site_count
        stands = marked[:count].astype(float)
        change = marked[count:] - stands[self._site[count:]]
        variables = np.append(np.full(count, ONE), FIRST_ACTION + self._action)
        shape = count, self.builder.variable_count
        forms = sparse.csr_array((np.append(stands, change), (self._site, variables)), shape)
        return self.builder.sums(forms)

    def _on_edges(self, marked: Flags) -> Ints:
        """As `_on_sites`, for the site above each vertex."""
        variables = self._on_sites(marked)[self.tree.site]
        variables[ROOT] = ZERO
        return variables

    def _counted(self, edges: Ints) -> PathCount:
        tree = self.tree
        fixed, chosen = sums_above(tree, edges == ONE), np.where(edges == ONE, ZERO, edges)
        for layer in tree.layers:
            chosen[layer] = self.builder.added(chosen[layer], chosen[tree.parent[layer]])
        return PathCount(fixed, chosen)


def _coarsened(times_h: Floats) -> Floats:
    distinct = np.unique(times_h[~np.isnan(times_h)])
    if len(distinct) <= _MOST_TIMES:
        return times_h
    kept = distinct[np.linspace(0, len(distinct), _MOST_TIMES, endpoint=False, dtype=int)]
    return np.where(np.isnan(times_h), np.nan, kept[np.searchsorted(kept, times_h, "right") - 1])
