"""The study of one input of a batch, as a worker runs it."""

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gridrel.io.network_files import table_files
from gridrel.io.reading import read
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.network import files_of
from gridrel.model.settings import Settings
from gridrel.montecarlo.study import simulate
from gridrel.results.tables import Result
from gridrel.studies import fmea

SERVED = ["customers", "installed_kva", "average_kw"]


@dataclass(frozen=True)
class Summary:
    """All that a batch keeps of one input."""

    figures: dict[str, float]  # its system's indices, and what it serves
    assumptions: list[Message]
    warnings: list[Finding]
    stamps: dict[str, str]  # of the files that it was read from


class Input(NamedTuple):
    """A file, or one named part of a file that holds a whole utility."""

    path: Path
    part: str
    source: object  # what `read` takes


@dataclass(frozen=True)
class Job:
    """The options of a batch. Calling it studies one input."""

    transfer: str
    order: int
    years: int | None
    seed: int
    settings: Settings

    def __call__(self, source: object, executor: Executor | None = None) -> Summary:
        """An `executor` takes the blocks of a simulation."""
        network = read(source, settings=self.settings)
        stamps = {str(file): stamp(file) for file in files_of(network)}
        result: Result
        if self.years is None:
            result = fmea(network, transfer=self.transfer, order=self.order)
        else:
            result = simulated = simulate(
                network, years=self.years, seed=self.seed, transfer=self.transfer, executor=executor
            )
            if simulated.partial:
                raise KeyboardInterrupt
        figures = result.system.to_dict() | result.feeders[SERVED].sum().to_dict()
        return Summary(figures, result.assumptions, result.warnings, stamps)


def stamp(path: Path) -> str:
    """Changes when a file does, or when a table of a folder is changed, added or removed."""
    try:
        files = [path] if path.is_file() else table_files(path)
        return repr([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    except OSError:
        return "unreadable"
