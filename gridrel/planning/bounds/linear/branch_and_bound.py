"""Branch and bound over the linear program, which can be paused and taken up again.

It branches first on how many actions of a measure are taken, the costliest first. Once the ties
and the number of each kind of device are settled, the program seldom splits an action.
"""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats, Ints
from gridrel.planning.bounds.linear.program import LinearProgram, Solution
from gridrel.planning.search.goal import Goal

_ROUNDING = 1e-6  # a share this near to a whole number is that number


class _Node(NamedTuple):
    """The plans whose decisions lie within these ranges."""

    bound: float
    turn: int
    least: Ints
    most: Ints


class BranchAndBound:
    def __init__(self, program: LinearProgram, goal: Goal, is_loose: bool = False) -> None:
        """If the model `is_loose`, the cutoff seldom ends a dive. Its own best plan then does."""
        self._is_loose, self._least_whole = is_loose, np.inf
        self._program, self._goal, self._turns = program, goal, count()
        most = program.most_decisions(goal)
        self._waiting: list[_Node] = []
        self._current: _Node | None = _Node(0.0, next(self._turns), 0 * most, most)
        self._least_pruned = np.inf
        self._weights = np.append(goal.costs, program.measure_costs) + 1e-9

    @property
    def bound(self) -> float:
        """No plan that has not been yielded has a lower value in the relaxation."""
        nodes = [*self._waiting[:1], *filter(None, [self._current])]
        return min([self._least_pruned, *(node.bound for node in nodes)])

    @property
    def is_done(self) -> bool:
        return self._current is None and not self._waiting

    @property
    def has_branched(self) -> bool:
        return self._current is None or self._current.turn > 0

    def solutions(self, stop: float, cutoff: Callable[[], float]) -> Iterator[tuple[Floats, bool]]:
        """Yield each node's share of each action, and whether all are 0 or 1.

        Such a plan must be judged before the next is asked for, since it is then ruled out.
        """
        program = self._program
        program.aim_at(self._goal)
        while not self.is_done:
            self._current = node = self._current or heapq.heappop(self._waiting)
            if node.bound >= cutoff():
                self._prune(node.bound)
                continue
            if node.bound >= self._least_whole and self._waiting and self._waiting[0] < node:
                self._current = node = heapq.heappushpop(self._waiting, node)
            if (found := program.solved(node.least, node.most, stop, cutoff())) is None:
                return
            self._current = node = node._replace(bound=max(found.bound, node.bound))
            if node.bound >= cutoff():
                self._prune(node.bound)
                continue
            split = np.abs(found.decisions - found.decisions.round())
            taken, is_integer = found.decisions[: len(self._goal.costs)], split.max() < _ROUNDING
            is_tight = program.tighten(taken.round() if is_integer else taken, node.turn == 0)
            yield taken, bool(is_integer)
            if is_integer and is_tight and node.bound < cutoff():
                program.exclude(taken.round())
                if self._is_loose:
                    self._least_whole = min(self._least_whole, node.bound)
            elif not is_integer and is_tight:
                self._branch(self._narrowed(node, found, cutoff()), found.decisions, split)

    def _prune(self, bound: float) -> None:
        self._current, self._least_pruned = None, min(self._least_pruned, bound)

    def _narrowed(self, node: _Node, found: Solution, cutoff: float) -> _Node:
        """Fix each decision that would take the bound past the cutoff if it moved by one."""
        is_fixed = node.bound + np.abs(found.reduced_costs) > cutoff
        if not (is_fixed := is_fixed & (node.least < node.most)).any():
            return node
        self._least_pruned = min(self._least_pruned, cutoff)
        settled = found.decisions.round().astype(node.least.dtype)
        least, most = (np.where(is_fixed, settled, each) for each in (node.least, node.most))
        return node._replace(least=least, most=most)

    def _branch(self, node: _Node, decisions: Floats, split: Floats) -> None:
        """Split a node on one decision. The nearer side goes first, to reach a plan soon."""
        urgency = np.where(split >= _ROUNDING, np.sqrt(split) * self._weights, 0)
        if urgency[len(self._goal.costs) :].any():
            urgency[: len(self._goal.costs)] = 0
        column = int(urgency.argmax())
        least, most = node.least.copy(), node.most.copy()
        least[column], most[column] = np.ceil(decisions[column]), np.floor(decisions[column])
        sides = [
            _Node(node.bound, next(self._turns), least, node.most),
            _Node(node.bound, next(self._turns), node.least, most),
        ]
        self._current = sides.pop(int(decisions[column] % 1 < 0.5))
        heapq.heappush(self._waiting, sides[0])
