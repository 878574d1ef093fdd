"""Runs the blocks of a simulation, on threads or on an executor, and gathers them in order."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from gridrel.analytic.demand_notes import demand_notes
from gridrel.analytic.generators import generator_notes
from gridrel.analytic.study_warnings import StudyWarnings
from gridrel.analytic.year_means import mean_outcomes
from gridrel.contingency.solver import contingency_solver
from gridrel.errors import InputError, is_count
from gridrel.messages.message import Message
from gridrel.model.limit_periods import period_notes
from gridrel.model.network import Network, snapshot
from gridrel.montecarlo.blocks import Block
from gridrel.montecarlo.options import Options
from gridrel.montecarlo.result import Run
from gridrel.montecarlo.simulator import Simulator
from gridrel.montecarlo.uncertainty import Z_95
from gridrel.processes import result_of
from gridrel.results.accumulator import HOURS
from gridrel.results.indices import TOTALS
from gridrel.tables.weather import Weather

# A task on another process sets the simulation up afresh, so it takes several blocks.
_BLOCKS_PER_TASK = 8
_TASKS_IN_FLIGHT = 64
# Where the crews can never catch up, every fault overlaps others, and a run could take hours.
_MOST_HOPELESS_OVERLAPS = 20_000
_FEW_SPELLS = 30  # of one kind of weather, in a whole run
_WATCHED = [TOTALS.index(name) for name in ("customer_interruptions", "customer_hours", "ens_kwh")]

_Task = TypeVar("_Task")
_Done = TypeVar("_Done")


def simulate_years(
    network: Network,
    options: Options,
    workers: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int], None] | None = None,
) -> Run:
    """Simulate until the years are done, the precision is reached, or the user interrupts."""
    if not is_count(workers):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}")
    network = snapshot(network)
    with contingency_solver(network, options.transfer) as solver:
        simulator = Simulator(solver, options)
        # It is replaced whole, so an interrupt cannot leave the sums torn.
        done: Block | None = None
        precision, interrupted = _Precision(can_fail=bool(len(solver.outages.scenarios))), False
        try:
            with closing(_blocks(network, simulator, workers, executor)) as blocks:
                for block in blocks:
                    done = block if done is None else done.then(block)
                    if progress:
                        progress(done.years.length)
                    if simulator.is_overloaded and done.overlapping > _MOST_HOPELESS_OVERLAPS:
                        break
                    if options.precision and precision.after(block) <= options.precision:
                        break
        except KeyboardInterrupt:
            if done is None:
                raise
            interrupted = True
        assert done is not None
        solver.unproven.update(done.unproven)
        notes = [*solver.assumptions(done.years.sums.zones[:, HOURS] / done.years.length)]
        notes += [*_notes(simulator, done), *demand_notes(solver, by_fmea=False)]
        generators = done.years.generators if solver.arrays.has_islands else None
        notes += generator_notes(solver, generators)
        is_at_peak = solver.has_limits and not solver.arrays.demand_varies
        warnings = StudyWarnings(solver, mean_outcomes(solver).means if is_at_peak else None)
    notes += _rare_weather(simulator.sampler.weathers, done.years.length)
    notes += period_notes(network.settings)
    if interrupted:
        notes.append(Message("run_interrupted", done=done.years.length, years=int(options.years)))
    elif options.precision and precision.reached > options.precision:
        notes.append(Message("precision_not_reached", years=int(options.years)))
    # The same years come again from the same seed, so major event days can be told later.
    same = replace(options, years=done.years.length, precision=None, major_events=True)
    again = partial(simulate_years, network, same, workers)
    accumulator = simulator.summariser.accumulator
    return Run(network, options, accumulator, done, notes, warnings, interrupted, again)


def _rare_weather(weathers: list[Weather], years: int) -> list[Message]:
    """The intervals come from the years seen, and know nothing of a storm that hardly came."""
    return [
        Message("too_few_spells", name=weather.name, spells=years * weather.per_year, years=enough)
        for weather in weathers
        if weather.share_of_faults and years < (enough := math.ceil(_FEW_SPELLS / weather.per_year))
    ]


def _notes(simulator: Simulator, done: Block) -> list[Message]:
    """What the user must know of the crews and the planned work."""
    notes, crews = [], simulator.options.crews
    if crews and simulator.is_overloaded:
        needed = simulator.crews_needed
        notes.append(Message("crews_never_catch_up", count=int(crews), needed=needed))
        is_cut_short = done.years.length < simulator.options.years
        if is_cut_short and done.overlapping > _MOST_HOPELESS_OVERLAPS:
            notes.append(Message("hopeless_run_stopped", years=done.years.length))
    # A few jobs are put off past the end of any block.
    if done.undone_jobs > 5 + 0.01 * simulator.sampler.jobs_per_year * done.years.length:
        notes.append(Message("work_never_catches_up", jobs=done.undone_jobs / done.years.length))
    return notes


class _Precision:
    """The widest 95% half-interval of SAIFI, SAIDI and ENS, as a fraction of its mean."""

    def __init__(self, *, can_fail: bool) -> None:
        self._count, self._sums, self._squares = 0, np.zeros(3), np.zeros(3)
        self.reached = np.inf if can_fail else 0.0

    def after(self, block: Block) -> float:
        self._count += block.years.length
        self._sums += block.years.moments[-1, _WATCHED]
        self._squares += block.years.moments[_WATCHED, _WATCHED]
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
    with contingency_solver(network, options.transfer) as solver:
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
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
