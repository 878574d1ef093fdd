"""The worth of a set of sites: by the tree where that is exact, and by FMEA everywhere."""

import time
from collections.abc import Collection
from functools import cached_property

import numpy as np

from gridrel.analytic.expectation import HOURS, INTERRUPTIONS, expected
from gridrel.analytic.fmea import analyse
from gridrel.compiled import Flags, Floats
from gridrel.contingency.effects import EffectSolver
from gridrel.contingency.tie_failures import with_tie_failures
from gridrel.model.network import arrays_of
from gridrel.planning.placement.objective import Objective
from gridrel.planning.placement.sites import Chosen, Sites
from gridrel.planning.placement.tree import FeederTree
from gridrel.topology.adjacency import search
from gridrel.topology.rewiring import Rewiring

# Values closer than this share of the base's are equal, whatever the rounding of their sums.
SAME_SHARE = 1e-10
_FEWEST_SCORED = 5


class Scorer:
    def __init__(self, sites: Sites, objective: Objective, transfer: str, limit_s: float) -> None:
        self.sites, self.objective = sites, objective
        self.deadline = time.monotonic() + limit_s
        self.tree = FeederTree(sites, objective)
        # By site: the tree gives its exact effect under ideal transfer.
        self.separates: Flags = sites.allowed & self.tree.holds & (self.tree.obstacle is None)
        arrays = sites.arrays
        limited = transfer == "ac" or (transfer == "dc" and arrays.has_ratings)
        self.transfer = transfer if limited and arrays.zones.is_tie.any() else "ideal"
        # What greedy assumes: with no help from the tree, the study's own transfer.
        self.search_transfer = "ideal" if self.separates.any() else self.transfer
        self.ran_out = False
        self._values: dict[tuple[str, Chosen], float] = {}
        self._rewiring = Rewiring(sites.network, sites.device)
        self._load_weights = objective.load_weights(arrays)

    @property
    def left_s(self) -> float:
        return self.deadline - time.monotonic()

    def after(self, share: float) -> float:
        """The moment when this share of the time left is spent."""
        return self.deadline - (1 - share) * max(self.left_s, 0)

    @cached_property
    def tolerance(self) -> float:
        return SAME_SHARE * self.value((), "ideal")

    def value(self, chosen: Collection[int], transfer: str) -> float:
        """`measure`, remembered."""
        key = transfer, tuple(sorted(chosen))
        if key not in self._values:
            self._values[key] = self.measure(key[1], transfer)
        return self._values[key]

    def measure(self, chosen: Chosen, transfer: str, faults: Flags | None = None) -> float:
        """The objective with these new devices, by a full FMEA.

        Under ideal transfer, `faults` may say which sections fail.
        """
        if transfer != "ideal":
            return float(analyse(self.sites.changed(chosen), transfer).system[self.objective.name])
        kept = ~self.sites.is_replaced(chosen)
        network = self._rewiring.network(kept, np.array(chosen, int))
        if faults is not None:
            arrays = arrays_of(network)  # a copy, whose arrays are shared
            arrays.failure_rate = arrays.failure_rate * faults
            arrays.temporary_rate = arrays.temporary_rate * faults
        solver = EffectSolver(network, transfer, None)
        means = expected(
            solver.arrays, solver.faults, with_tie_failures(solver)[0], solver.settings
        )
        by_zone = means.zones[:, HOURS if self.objective.in_hours else INTERRUPTIONS]
        return float(by_zone[solver.arrays.load_zone] @ self._load_weights)

    def savings(self, chosen: Chosen, by_fmea: Flags, within_s: float) -> Floats:
        """By site: what one more device saves. NaN where it may not go, or time ran out."""
        stop, free = time.monotonic() + within_s, self.sites.free(chosen)
        saved = np.where(free, self.tree.savings(chosen), np.nan)
        slow = np.flatnonzero(free & by_fmea)
        promising = slow[np.argsort(-np.nan_to_num(saved[slow]), kind="stable")]
        saved[slow] = np.nan
        for done, site in enumerate(promising.tolist()):
            if done >= _FEWEST_SCORED and time.monotonic() > stop:
                self.ran_out = True
                break
            before = self.value(chosen, self.search_transfer)
            saved[site] = before - self.value((*chosen, site), self.search_transfer)
        return saved

    def best_of(self, saved: Floats) -> int:
        """The site that saves most; among equals, the first by id."""
        equal = np.flatnonzero(saved >= np.nanmax(saved) - self.tolerance)
        return int(min(equal, key=self.sites.ids.__getitem__))

    def floor(self, faults: Flags | None = None) -> float:
        """What no device can save, of all faults or of these sections'."""
        return float(self._floors.sum() if faults is None else self._floors[faults].sum())

    @cached_property
    def _floors(self) -> Floats:
        """By section: a load with no way round its fault waits for the repair."""
        arrays, measure = self.sites.arrays, self.tree.measure
        graph = arrays.graph
        passable = graph.closed.copy()
        passable[graph.section_count :] |= arrays.zones.success > 0
        tree = search(graph.adjacency, passable, graph.starts, np.zeros(len(passable), bool))
        passable[tree.via[tree.via >= 0]] = False
        # A section is the only way in if no other edge leaves what lies below it. Each such edge
        # gets a bit, which cancels where both of its ends are below.
        leaving = [0] * graph.vertex_count
        for bit, ends in enumerate(graph.adjacency.ends[passable].tolist()):
            for end in ends:
                leaving[end] ^= 1 << bit
        weight = np.bincount(arrays.load_vertex, self._load_weights, len(leaving))
        repair_h = arrays.times_h[:, 1]
        counted = np.where(repair_h > measure.momentary_h, repair_h if measure.in_hours else 1, 0)
        price = arrays.failure_rate * counted * graph.normal_tree.reached[self.sites.lower_vertex]
        floors = np.zeros(graph.section_count)
        for vertex in tree.order[::-1].tolist():
            if (edge := tree.via[vertex]) >= 0:
                if edge < graph.section_count and not leaving[vertex]:
                    floors[edge] = price[edge] * weight[vertex]
                leaving[tree.parent[vertex]] ^= leaving[vertex]
                weight[tree.parent[vertex]] += weight[vertex]
        return floors

    @property
    def ideal_is_bound(self) -> bool:
        """Not where a refused transfer may spare a return interruption, or a crew's wait."""
        if self.transfer == "ideal":
            return True
        _, _, transfer_h, return_h = self.sites.arrays.times_h.T
        waits = self.sites.network.settings.repair_waits_for_transfer and transfer_h.any()
        return not waits and (self.objective.in_hours or not return_h.any())
