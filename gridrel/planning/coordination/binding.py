"""The rules of coordination as a limit on plans, for the search and for both bounding models.

A plan is permitted if none of its *bound* devices breaks a rule in the network that the plan gives.
Those are its new devices and ties, but for the ones that the user sited. A part of such a plan need
not be permitted: a sectionalizer needs its recloser, and a recloser may need a fuse replaced.

The tree's states count the fuses and reclosers above each site. The linear program gets an
inequality for each breach that a solution shows, such as x + y ≤ 1 for a fuse and a recloser below
it.
"""

import copy
from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.messages.message import Message
from gridrel.model.coordination import CoordinationLimits
from gridrel.planning.actions import Chosen, Cut
from gridrel.planning.choices import Choices
from gridrel.planning.coordination.breaches import (
    BELOW_FUSE,
    FUSES,
    GROUPS,
    IN_SERIES,
    LINE_RECLOSERS,
    NO_RECLOSER,
    RECLOSERS,
    RULES,
    NewDevices,
    Protection,
    rule_in_words,
    stand_among,
)
from gridrel.planning.sites import PathCap
from gridrel.topology.adjacency import highest_below, sums_above
from gridrel.topology.graph import BREAKER, FUSE, RECLOSER, SECTIONALIZER

_ROUNDING, _PLANS_REMEMBERED = 1e-6, 4096


def _is_bound(choices: Choices) -> Flags:
    """By device of the pool: it is new, and its action is not exempt."""
    devices, owner = choices.pool["devices"], choices.owner["devices"]
    is_bound = ~np.array([*(action.is_exempt for action in choices.actions), True])[owner]
    is_bound[is_bound] = ~stand_among(devices[is_bound], devices[owner == NONE])
    return np.asarray(is_bound)


class Coordinated:
    """Each group's count at each vertex is linear in the actions taken: base + change · x.

    A site takes one action, so this is exact. Only the groups that are limited in series count
    beyond 1 at a vertex.

    Attributes:
        rules: Those that apply.
    """

    holds_for_parts = False

    def __init__(self, choices: Choices, limits: CoordinationLimits) -> None:
        self.limits, self.rules, self._choices = limits, RULES, choices
        devices, owner = choices.pool["devices"], choices.owner["devices"]
        protection = self._protection = Protection(choices.sites, devices, owner == NONE, limits)
        self._base = protection.counts(protection.is_old)
        marks = np.flatnonzero(_is_bound(choices)[protection.device])
        self._new = NewDevices(protection, marks, self._base)
        self._action: Ints = owner[protection.device[marks]]  # by bound mark
        self._changes = self._changes_by_group()
        self._stacked = sparse.vstack(self._changes, format="csr")
        self._broken_by = lru_cache(maxsize=_PLANS_REMEMBERED)(self._rules_broken)
        # An edit may change several devices at once, which `free` cannot judge one by one.
        changing = set(self._stacked.indices.tolist())
        self._edits = [
            n for n in choices.differences.keys() & changing if choices.actions[n].is_exempt
        ]

    @staticmethod
    def may_bind(choices: Choices) -> bool:
        """Whether any action is subject to the rules."""
        devices = choices.pool["devices"]
        is_ruled = devices["normally_open"].eq(True) | devices["kind"].ne("disconnector")
        return bool(np.any(is_ruled & _is_bound(choices)))

    def without(self, rules: Collection[str]) -> "Coordinated":
        lifted = copy.copy(self)
        lifted.rules = tuple(each for each in self.rules if each not in rules)
        vars(lifted).pop("barred_by", None)
        return lifted

    def broken_by(self, plan: Chosen) -> frozenset[str]:
        return self._broken_by(plan).intersection(self.rules)

    def permits(self, plan: Chosen) -> bool:
        return not self.broken_by(plan)

    def free(self, plan: Chosen) -> Flags:
        taken = self._taken(plan)
        counts, free = self._counts(taken), np.ones(len(taken), bool)
        found = self._new.breaches(counts)
        for rule in self.rules:
            free[self._action[found[rule]]] = False
        if (is_chosen := taken[self._action] > 0).any():
            for group, is_closed in self._closed_by(is_chosen, counts):
                change = self._changes[group]
                is_adding = np.repeat(is_closed, np.diff(change.indptr)) & (change.data > 0)
                free[change.indices[is_adding]] = False
        for number in self._edits:
            free[number] = self.permits(plan | {number})
        return free

    def barred(self) -> Flags:
        return np.asarray(np.any(list(self.barred_by.values()), axis=0))

    @cached_property
    def barred_by(self) -> dict[str, Flags]:
        """By rule and action: it breaks the rule in every plan, whatever else is replaced."""
        barred = {rule: np.zeros(len(self._choices.actions), bool) for rule in self.rules}
        is_barred = np.zeros(len(self._choices.actions), bool)
        while True:
            found = self._new.breaches(self._kindest_counts(~is_barred))
            for rule, flags in barred.items():
                flags[self._action[found[rule] & ~is_barred[self._action]]] = True
            if np.array_equal(now := np.any(list(barred.values()), axis=0), is_barred):
                return barred
            is_barred = now

    def cuts(self, taken: Floats) -> list[Cut]:
        """Inequalities that every permitted plan keeps, among them those that `taken` breaks."""
        counts, is_used = self._counts(taken), taken[self._action] > _ROUNDING
        if not is_used.any():
            return []
        cuts = [*self._needing_reclosers(is_used, counts, taken)]
        for rule in self.rules:
            if rule in BELOW_FUSE:
                cuts += self._keeping_apart(rule, is_used, counts, taken)
            elif rule in IN_SERIES:
                cuts += self._limiting_paths(rule, is_used, counts, taken)
        return cuts

    def caps(self, numbers: Ints) -> list[PathCap]:
        """The same rules for the tree model, where these actions place reclosers or breakers."""
        protection, new = self._protection, self._new
        is_ours = np.isin(self._action, numbers) & new.shuns_fuses["device_below_fuse"]
        if not is_ours.any():
            return []
        rows, is_counted = protection.site[new.marks] // 2, ~protection.tree.is_at_head
        no_fuse, room = np.full((2, len(is_counted) // 2), np.inf)
        no_fuse[rows[is_ours]] = 0
        counts, adds = self._base[LINE_RECLOSERS], is_ours & new.adds[LINE_RECLOSERS]
        beyond = protection.in_series(counts)[0] - sums_above(protection, counts)
        room[rows[adds]] = self.limits.reclosers_in_series - 1 - beyond[new.vertex[adds]]
        no_fuse[rows[is_ours & self.barred()[self._action]]] = -1
        caps = [PathCap((FUSE,), np.ones(len(is_counted), bool), no_fuse)]
        if np.isfinite(room).any():
            caps.append(PathCap((BREAKER, RECLOSER), is_counted, room))
        return caps

    @property
    def relevant_rules(self) -> list[str]:
        """Those that could apply to some bound device, and have a finite limit if any."""
        new = self._new
        applies = dict.fromkeys(RULES, new.is_fuse) | {NO_RECLOSER: new.kind == SECTIONALIZER}
        applies |= {rule: new.adds[group] for rule, group in IN_SERIES.items()}
        applies |= {rule: new.is_fuse | flags for rule, flags in new.shuns_fuses.items()}
        limits = self.limits._asdict()
        return [r for r in self.rules if applies[r].any() and limits.get(r) != np.inf]

    def assumptions(self) -> list[Message]:
        """The rules that applied, and what they could not check."""
        if not (rules := self.relevant_rules):
            return []
        notes = [Message("coordination_applied", rules=self.in_words(rules))]
        if "fuse_max_amps" in rules:
            arrays, amps = self._protection.tree.arrays, self._new.amps[self._new.is_fuse]
            if count := len(set(self._new.vertex[np.isnan(self._new.amps)])):
                notes.append(Message("amps_not_checked", count=count))
            is_mean = arrays.tables["loads"]["peak_kw"].isna() & (arrays.load_profile == NONE)
            if is_mean.any() and np.isfinite(amps).any():
                notes.append(Message("amps_at_mean_load", count=int(is_mean.sum())))
        return notes

    def in_words(self, rules: list[str]) -> Message:
        words = [rule_in_words(rule, self.limits) for rule in rules]
        return reduce(lambda some, last: Message("rules_listed", some=some, last=last), words)

    def _rules_broken(self, plan: Chosen) -> frozenset[str]:
        taken = self._taken(plan)
        if not len(chosen := np.flatnonzero(taken[self._action])):
            return frozenset()
        found = self._new.breaches(self._counts(taken))
        return frozenset(rule for rule, flags in found.items() if flags[chosen].any())

    def _taken(self, plan: Chosen) -> Floats:
        taken = np.zeros(len(self._choices.actions))
        taken[list(plan)] = 1
        return taken

    def _counts(self, taken: Floats) -> Floats:
        return np.asarray(self._base + (self._stacked @ taken).reshape(self._base.shape))

    def _changes_by_group(self) -> list[sparse.csr_array]:
        """By group: [vertex, action]. The `_base` of each group that is not in series is capped."""
        choices, protection = self._choices, self._protection
        owner, dropped = choices.owner["devices"], choices.dropped["devices"]
        added = np.flatnonzero(owner != NONE)
        gone = np.array([(row, n) for n, rows in dropped.items() for row in rows], int)
        rows, numbers = np.hstack(([added, owner[added]], gone.reshape(-1, 2).T))
        signs = np.where(np.arange(len(rows)) < len(added), 1.0, -1.0)
        presence = sparse.csr_array((signs, (rows, numbers)), (len(owner), len(choices.actions)))
        changes, shape = [], (len(protection.parent), len(owner))
        for group in GROUPS:
            cells = 1.0 * protection.is_in[group], (protection.vertex, protection.device)
            change = sparse.csr_array(sparse.csr_array(cells, shape) @ presence)
            if group not in IN_SERIES.values():
                before = np.repeat(self._base[group], np.diff(change.indptr))
                change.data = np.minimum(before + change.data, 1) - np.minimum(before, 1)
                self._base[group] = np.minimum(self._base[group], 1)
            change.eliminate_zeros()
            changes.append(change)
        return changes

    def _kindest_counts(self, may_take: Flags) -> Floats:
        """The most reclosers, and the fewest of all else, that these actions could leave."""
        entries, change = self._stacked.tocoo(), np.zeros(self._base.size)
        signs = np.where(np.arange(len(GROUPS)) == RECLOSERS, 1, -1).repeat(self._base.shape[1])
        np.maximum.at(
            change, entries.row, signs[entries.row] * entries.data * may_take[entries.col]
        )
        return np.asarray(self._base + (signs * change).reshape(self._base.shape))

    def _closed_by(self, is_chosen: Flags, counts: Floats) -> Iterator[tuple[int, Flags]]:
        """Groups, each with the vertices where one more would make a chosen device break a rule."""
        protection, new = self._protection, self._new

        def marked(flags: Flags) -> Floats:
            return np.bincount(new.vertex, is_chosen & flags, len(protection.parent)).astype(float)

        is_fused = protection.above(marked(new.is_fuse)) > 0
        for rule, group in BELOW_FUSE.items():
            if rule in self.rules:
                yield group, is_fused
                yield FUSES, protection.below(marked(new.shuns_fuses[rule])) > 0
        for rule, group in IN_SERIES.items():
            if rule in self.rules and (chosen := marked(new.adds[group])).any():
                on_path = protection.in_series(counts[group])[0]
                by_chosen = np.where(chosen > 0, on_path, -np.inf)
                by_chosen = by_chosen[highest_below(protection, by_chosen)]
                most = np.where(protection.above(chosen) > 0, on_path, by_chosen)
                yield group, most + 1 > getattr(self.limits, rule)

    def _path(self, vertex: int) -> list[int]:
        """From a vertex up to its root."""
        path, parent = [], self._protection.parent
        while vertex != NONE:
            path.append(vertex)
            vertex = int(parent[vertex])
        return path

    def _form(self, group: int, vertices: list[int]) -> tuple[float, Ints, Floats]:
        """A group's count over some vertices: its constant, and actions with their factors."""
        change = self._changes[group]
        cells = [cell for v in vertices for cell in range(change.indptr[v], change.indptr[v + 1])]
        numbers, same = np.unique(change.indices[cells], return_inverse=True)
        factors = np.bincount(same, change.data[cells], len(numbers)).astype(float)
        return float(self._base[group, vertices].sum()), numbers, factors

    def _keeping_apart(
        self, rule: str, is_used: Flags, counts: Floats, taken: Floats
    ) -> Iterator[Cut]:
        """x + q ≤ 1, for a new fuse and a device below it, or a new device and a fuse above it."""
        protection, new, group = self._protection, self._new, BELOW_FUSE[rule]
        fullest = highest_below(protection, counts[group])
        for mark in np.flatnonzero(is_used & (new.is_fuse | new.shuns_fuses[rule])).tolist():
            vertex, number = int(new.vertex[mark]), int(self._action[mark])
            if new.is_fuse[mark]:  # its own site holds, if it is the fullest, as x + q ≤ 1 there
                other_group, others = group, [int(fullest[vertex])]
            else:
                other_group, others = FUSES, self._path(vertex)[1:]
            for other in others:
                if counts[other_group, other] + taken[number] > 1 + _ROUNDING:
                    constant, numbers, factors = self._form(other_group, [other])
                    yield Cut(np.append(numbers, number), np.append(factors, 1), 1 - constant)

    def _needing_reclosers(self, is_used: Flags, counts: Floats, taken: Floats) -> Iterator[Cut]:
        """x ≤ Σ q, for a new sectionalizer and the reclosers on its way to the source."""
        new, reclosers = self._new, sums_above(self._protection, counts[RECLOSERS])
        lacks = (new.kind == SECTIONALIZER) & (taken[self._action] > reclosers[new.vertex])
        for mark in np.flatnonzero(is_used & lacks & (NO_RECLOSER in self.rules)).tolist():
            constant, numbers, factors = self._form(RECLOSERS, self._path(int(new.vertex[mark])))
            yield Cut(np.append(numbers, self._action[mark]), np.append(-factors, 1), constant)

    def _limiting_paths(
        self, rule: str, is_used: Flags, counts: Floats, taken: Floats
    ) -> Iterator[Cut]:
        """Σ bound new ones − Σ replaced ≤ the room that a path has today.

        That is too weak where the path is overfull already, or has devices that are not bound. So
        if the rounded plan breaks the rule, its choices on that path are ruled out together.
        """
        new, group, most = self._new, IN_SERIES[rule], getattr(self.limits, rule)
        on_path, ends = self._protection.in_series(counts[group])
        bound = self._action[new.adds[group]]
        is_over = is_used & new.adds[group] & (on_path[new.vertex] > most + _ROUNDING)
        for end in np.unique(ends[new.vertex[is_over]]).tolist():
            constant, numbers, factors = self._form(group, self._path(end))
            is_bound, is_taken = np.isin(numbers, bound), taken[numbers] > 0.5
            counted = is_bound | (factors < 0)
            yield Cut(numbers[counted], factors[counted], max(most - constant, 0))
            if (is_bound & is_taken).any() and constant + factors @ is_taken > most:
                is_cause = np.where(factors > 0, is_taken, ~is_taken)
                signs = np.sign(factors[is_cause])
                yield Cut(numbers[is_cause], signs, float(np.sum(signs > 0)) - 1)
