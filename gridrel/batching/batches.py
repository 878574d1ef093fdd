"""One study over many inputs."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gridrel.batching.checkpoints import Checkpoints
from gridrel.batching.job import SERVED, Input, Job, Summary
from gridrel.batching.processes import LocalProcesses
from gridrel.contingency.effects import TRANSFERS
from gridrel.errors import GridrelError, InputError, is_count, require_choice
from gridrel.io.adapters import splitter_for
from gridrel.io.network_files import holds_network
from gridrel.io.reading import SettingsSource, as_settings
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted, some_of
from gridrel.model.schema import INDICES
from gridrel.model.settings import Settings
from gridrel.results.indices import indices


@dataclass(frozen=True, eq=False)
class Batch:
    """The result of `gridrel.batch`. `system` leaves out the inputs that failed."""

    inputs: pd.DataFrame  # by name: its indices, what it serves, and any `failure`
    system: pd.Series
    failures: dict[str, str]
    assumptions: list[Message]
    _files: tuple[Path, ...] = field(default=(), repr=False)  # all that were read

    def _repr_html_(self) -> str:
        return str(self.inputs[["customers", "saifi", "saidi", "ens_kwh", "failure"]]._repr_html_())


def batch(
    sources: Iterable[str | os.PathLike[str]],
    *,
    transfer: str = "dc",
    order: int = 1,
    years: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    keep: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] | None = None,
    settings: SettingsSource = None,
) -> Batch:
    """FMEA of many files or, given `years`, their simulation. One that fails stops no other.

    Work goes to `workers` local processes, or to an `executor`, such as a Dask client's
    `get_executor(pure=False)`. A lone input's simulation is shared out by blocks of years.
    Finished inputs are saved in the folder `keep`, and reused while their files are unchanged.
    A BDGD is split into its groups of tied feeders, and each group is an input.
    """
    files = _distinct_paths(sources)
    require_choice("transfer", transfer, TRANSFERS)
    require_choice("order", order, (1, 2) if years is None else (1,))
    for name, value, least in (("years", years, 1), ("workers", workers, 1), ("seed", seed, 0)):
        if value is not None and not is_count(value, least):
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    job = Job(transfer, order, years, seed, as_settings(settings))
    checkpoints = None if keep is None else Checkpoints(Path(keep), job)

    inputs, failures = _split(files, job.settings)
    summaries = {}
    for name, one in inputs.items():
        if checkpoints and name not in failures and (summary := checkpoints.load(one)):
            summaries[name] = summary
    finished = {*summaries, *failures}
    waiting = {name: one.source for name, one in inputs.items() if name not in finished}
    with ExitStack() as stack:
        executor = executor or stack.enter_context(LocalProcesses(workers or os.cpu_count() or 1))
        by_blocks = years is not None and len(inputs) == 1
        for name, outcome in _outcomes(job, waiting, executor, by_blocks, stack):
            try:
                summaries[name] = outcome()
            except Exception as error:  # whatever one input does, the rest go on
                known = isinstance(error, GridrelError)
                failures[name] = str(error) if known else f"{type(error).__name__}: {error}"
            if checkpoints and name in summaries:
                checkpoints.save(inputs[name], summaries[name])
            if progress:
                progress(len(summaries) + len(failures))
    return _gathered(list(inputs), summaries, failures)


def _distinct_paths(sources: Iterable[str | os.PathLike[str]]) -> dict[str, Path]:
    listed = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if not listed or not all(isinstance(source, str | os.PathLike) for source in listed):
        raise InputError("a batch takes the paths of one or more networks")
    places = Counter(Path(source).resolve() for source in listed)
    if repeated := [str(place) for place, count in places.items() if count > 1]:
        raise InputError(f"given more than once, so it would count twice: {some_of(repeated)}")
    return dict(zip(map(str, listed), places, strict=True))


def _split(files: dict[str, Path], settings: Settings) -> tuple[dict[str, Input], dict[str, str]]:
    """The inputs, with a utility's file as its groups of feeders, and the failures."""
    inputs, failures = {}, {}
    for name, path in files.items():
        parts: Mapping[str, object] = {"": path}
        if (split := splitter_for(path)) and path.exists() and not holds_network(path):
            try:
                parts = split(path, settings)
            except GridrelError as error:
                failures[name] = str(error)
        for part, source in parts.items():
            inputs[f"{name}: {part}" if part else name] = Input(path, part, source)
    return inputs, failures


def _outcomes(
    job: Job, paths: dict[str, object], executor: Executor, by_blocks: bool, stack: ExitStack
) -> Iterator[tuple[str, Callable[[], Summary]]]:
    """Each input as it ends, with a call that gives its summary or raises its error."""
    if by_blocks:
        yield from ((name, partial(job, path, executor)) for name, path in paths.items())
        return
    names = {executor.submit(job, path): name for name, path in paths.items()}
    for future in names:
        stack.callback(future.cancel)
    yield from ((names[future], future.result) for future in as_completed(names))


def _gathered(names: list[str], summaries: dict[str, Summary], failures: dict[str, str]) -> Batch:
    done = {name: summaries[name] for name in names if name in summaries}
    failures = {name: failures[name] for name in names if name in failures}
    table = pd.DataFrame.from_dict({name: one.figures for name, one in done.items()}, "index")
    table = table.reindex(columns=list(dict.fromkeys([*SERVED, *INDICES, *table]))).astype(float)
    notes = _shared_assumptions(done)
    if failures:
        notes.append(
            Assumption(
                f"{counted(len(failures), 'input')} failed: left out of the utility-wide indices.",
                f"{counted(len(failures), 'entrada')} con error: fuera de los índices globales.",
            )
        )
    for index in ("saifi", "fmik", "ens_kwh", "interruption_cost"):
        if 0 < (count := int(table[index].isna().sum())) < len(table):
            notes.append(
                Assumption(
                    f"{counted(count, 'input')} with no data for {index}: left out of it.",
                    f"{counted(count, 'entrada')} sin datos para {index}: fuera de ese índice.",
                )
            )
    inputs = table.reindex(pd.Index(names, name="id")).assign(
        failure=pd.Series(failures, dtype=object)
    )
    files = tuple(Path(file) for summary in done.values() for file in summary.stamps)
    return Batch(inputs, _utility_wide(table), failures, notes, files)


def _utility_wide(table: pd.DataFrame) -> pd.Series:
    """Each index is weighted by its own measure: customers or installed kVA."""
    customers, kva = table["customers"], table["installed_kva"]
    totals = [
        table["customer_interruptions"],
        table["customer_hours"],
        table["maifi_e"] * customers,
        table["fmik"] * kva,
        table["ttik"] * kva,
        table["ens_kwh"],
        table["interruption_cost"],
    ]
    summed = np.array([total.sum(min_count=1) for total in totals])
    return pd.Series(indices(summed, customers.sum(), kva.sum()), dtype=float)


def _shared_assumptions(summaries: dict[str, Summary]) -> list[Message]:
    """Each guess once. Those that differ only in their count are added up."""
    counts: dict[tuple[str, str], int] = Counter()
    inputs: dict[tuple[str, str], list[str]] = {}
    for name, summary in summaries.items():
        for english, spanish in summary.assumptions:
            number, _, rest = english.partition(" ")
            if number.isdigit() and int(number) > 1 and spanish.startswith(f"{number} "):
                english, spanish = f" {rest}", spanish.removeprefix(number)
                counts[english, spanish] += int(number)
            inputs.setdefault((english, spanish), []).append(name)
    return [
        Assumption(*(f"{counts[texts] or ''}{text} [{some_of(names, 2)}]" for text in texts))
        for texts, names in inputs.items()
    ]
