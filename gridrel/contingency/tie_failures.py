"""The outcomes of a fault when ties may fail to close."""

import heapq
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from gridrel.compiled import Flags, Floats, Records
from gridrel.contingency.effects import Effects, EffectSolver
from gridrel.contingency.faults import NEGLIGIBLE
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.topology.adjacency import components

_MOST_OUTCOMES = 1000
# With fewer ties in use than this, their joint outcomes cost less than splitting them up.
_TIES_WORTH_GROUPING = 3

_Outcome = TypeVar("_Outcome")


def with_tie_failures(solver: EffectSolver) -> tuple[Effects, list[Message]]:
    """The nominal outcomes, followed by those in which a tie fails.

    Chances are for summing only. Independent groups of ties each take their own share from the
    nominal outcome, which may leave it less than nothing.
    """
    effects = solver.nominal
    if not solver.is_uncertain.any():
        return effects, []
    chance, outcomes, sampled = effects.chance.copy(), [], set()
    success = solver.arrays.zones.success
    for scenario in np.flatnonzero(solver.may_transfer).tolist():
        solve = partial(_ties_and_pieces, solver, scenario)
        relied, _ = solve(())
        for group in _independent_groups(solver, scenario, relied & solver.is_uncertain):
            for probability, pieces, exact in tie_failures(solve, success, group, relied):
                outcomes.append((scenario, probability, pieces))
                chance[scenario] -= probability
                if not exact:
                    sampled.add(solver.faults.scenarios["fault_class"][scenario])
    notes = []
    if count := int(np.isin(solver.faults.section_class, list(sampled)).sum()):
        notes.append(
            Assumption(
                f"{counted(count, 'section')} with over {_MOST_OUTCOMES} ways for ties to fail: "
                "the likeliest are counted exactly, and the rest are sampled.",
                f"{counted(count, 'tramo')} con más de {_MOST_OUTCOMES} combinaciones de enlaces "
                "fallidos: las más probables se cuentan exactas y el resto se muestrea.",
            )
        )
    return effects._replace(chance=chance).extended(outcomes), notes


def _ties_and_pieces(
    solver: EffectSolver, scenario: int, failed: tuple[int, ...]
) -> tuple[Flags, Records]:
    restoration = solver.solve(scenario, failed)
    return restoration.ties, restoration.pieces


def _independent_groups(solver: EffectSolver, scenario: int, relied: Flags) -> list[Flags]:
    """Groups of uncertain ties such that each load's fate hangs on one group alone."""
    fault, zones = solver.faults.scenarios[scenario], solver.arrays.zones
    coupled = solver.limits or solver.settings.repair_waits_for_transfer or fault["needs_search"]
    if coupled or relied.sum() < _TIES_WORTH_GROUPING:
        return [solver.is_uncertain]
    cut_off = np.arange(zones.count) >= zones.supplied_count
    cut_off[fault["trip"] : zones.records["end"][fault["trip"]]] = True
    cut_off[fault["zone"]] = False
    ends = zones.adjacency.ends
    region = components(ends[cut_off[ends].all(axis=1)], zones.count)
    device_region = np.where(cut_off, region, -1)[ends].max(axis=1)
    return [solver.is_uncertain & (device_region == r) for r in np.unique(device_region[relied])]


def tie_failures(
    solve: Callable[[tuple[int, ...]], tuple[Flags, _Outcome]],
    success: Floats,
    group: Flags,
    nominal_ties: Flags,
) -> Iterator[tuple[float, _Outcome, bool]]:
    """Each outcome in which a tie of the group fails, with its chance and whether that is exact.

    `solve` takes the ties that fail, and gives those that it then closes and the outcome. The
    search branches on the first tie of a plan that fails, likeliest branches first.
    """
    # Each branch: its probability negated, the ties known to fail, and those known to work.
    branches: list[tuple[float, tuple[int, ...], tuple[int, ...]]] = [(-1.0, (), ())]
    for _ in range(_MOST_OUTCOMES):
        if not branches:
            return
        negated, failed, worked = heapq.heappop(branches)
        probability = -negated
        solved = solve(failed) if failed else None
        for tie in np.flatnonzero((solved[0] if solved else nominal_ties) & group).tolist():
            if tie not in worked and probability * (1 - success[tie]) > NEGLIGIBLE:
                heapq.heappush(branches, (probability * (success[tie] - 1), (*failed, tie), worked))
                probability, worked = probability * success[tie], (*worked, tie)
        if solved:
            yield probability, solved[1], True

    chances = np.array([-branch[0] for branch in branches])
    if chances.sum() < 1e-12:
        return
    random = np.random.default_rng(0)
    for pick in random.choice(len(branches), _MOST_OUTCOMES, p=chances / chances.sum()):
        _, failed, worked = branches[pick]
        fails = group & (random.random(len(group)) >= success)
        fails[list(worked)], fails[list(failed)] = False, True
        yield chances.sum() / _MOST_OUTCOMES, solve(tuple(np.flatnonzero(fails)))[1], False
