"""Runs the blocks of a simulation, on threads or on an executor, and gathers them in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from gridrel.compiled import Floats
from gridrel.contingency.effects import effect_solver
from gridrel.errors import InputError, is_count
from gridrel.model.assumption import Assumption
from gridrel.model.network import Network, snapshot
from gridrel.montecarlo.blocks import Block, Simulator
from gridrel.montecarlo.options import Options
from gridrel.montecarlo.result import Z_95, SimulationResult
from gridrel.results.indices import TOTALS

# A task on another process sets the simulation up afresh, so it takes several blocks.
_BLOCKS_PER_TASK = 8
_TASKS_IN_FLIGHT = 64
_WATCHED = [TOTALS.index(name) for name in ("customer_interruptions", "customer_hours", "ens_kwh")]

_Task = TypeVar("_Task")
_Done = TypeVar("_Done")


def simulate_years(
    network: Network,
    options: Options,
    workers: int,
    executor: Executor | None,
    progress: Callable[[int], None] | None,
) -> SimulationResult:
    if not is_count(workers):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}")
    network = snapshot(network)
    with effect_solver(network, options.transfer) as solver:
        simulator = Simulator(solver, options)
        # Each entry is whole before it is stored, so an interrupt cannot leave the sums torn.
        done: tuple[tuple[Block, ...], Floats, Floats] | None = None
        precision, partial_run = _Precision(can_fail=bool(len(solver.faults.scenarios))), False
        try:
            with closing(_blocks(network, simulator, workers, executor)) as blocks:
                for block in blocks:
                    kept = block._replace(groups=np.empty(0), sections=np.empty(0))
                    if done is None:
                        done = (kept,), block.groups, block.sections
                    else:
                        done = (*done[0], kept), done[1] + block.groups, done[2] + block.sections
                    if progress:
                        progress(sum(len(earlier.years) for earlier in done[0]))
                    if options.precision and precision.after(block) <= options.precision:
                        break
        except KeyboardInterrupt:
            if done is None:
                raise
            partial_run = True
        assert done is not None
        solver.unproven.update(*(block.unproven for block in done[0]))
        notes = solver.assumptions()
    if partial_run:
        years = sum(len(block.years) for block in done[0])
        notes.append(
            Assumption(
                f"The run was interrupted, so this is partial: {years} of {options.years} years.",
                f"La simulación se interrumpió; es parcial: {years} de {options.years} años.",
            )
        )
    elif options.precision and precision.reached > options.precision:
        notes.append(
            Assumption(
                f"The precision asked for was not reached in {options.years} years.",
                f"No se alcanzó la precisión pedida en {options.years} años.",
            )
        )
    return SimulationResult(network, options, simulator.groups, *done, notes, partial_run)


class _Precision:
    """The widest 95% half-interval of SAIFI, SAIDI and ENS, as a fraction of its mean."""

    def __init__(self, *, can_fail: bool) -> None:
        self._count, self._sums, self._squares = 0, np.zeros(3), np.zeros(3)
        self.reached = np.inf if can_fail else 0.0

    def after(self, block: Block) -> float:
        self._count += len(block.years)
        self._sums += block.moments[-1, _WATCHED]
        self._squares += block.moments[_WATCHED, _WATCHED]
        seen = self._sums > 0
        if seen.any():
            relative_variance = self._squares[seen] / self._sums[seen] ** 2 - 1 / self._count
            self.reached = Z_95 * float(np.sqrt(max(relative_variance.max(), 0)))
        return self.reached


def _blocks(
    network: Network, simulator: Simulator, workers: int, executor: Executor | None
) -> Generator[Block, None, None]:
    numbers = range(simulator.block_count)
    if executor is not None:
        tasks = (numbers[at : at + _BLOCKS_PER_TASK] for at in numbers[::_BLOCKS_PER_TASK])
        work = partial(_simulate_afresh, network, simulator.options)
        with closing(_in_order(executor, work, tasks, _TASKS_IN_FLIGHT)) as results:
            yield from chain.from_iterable(results)
    elif workers == 1 or simulator.solver.ac_check:  # a host solves on the caller's thread
        yield from map(simulator.simulate, numbers)
    else:  # the kernels release the interpreter's lock
        with ThreadPoolExecutor(workers) as threads:
            yield from _in_order(threads, simulator.simulate, numbers, 3 * workers)


def _simulate_afresh(network: Network, options: Options, numbers: range) -> list[Block]:
    with effect_solver(network, options.transfer) as solver:
        return list(map(Simulator(solver, options).simulate, numbers))


def _in_order(
    executor: Executor, work: Callable[[_Task], _Done], tasks: Iterable[_Task], ahead: int
) -> Generator[_Done, None, None]:
    """`executor.map`, but with only so many tasks under way, so that a run can stop early."""
    pending: deque[Future[_Done]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
