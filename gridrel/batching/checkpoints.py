"""Finished inputs of a batch, saved so that a killed run resumes."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from gridrel.batching.job import Input, Job, Summary, stamp
from gridrel.io.atomic import replacing


class Checkpoints:
    """One counts only for the same study, by the same version, of unchanged files."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder = folder
        self._study = _digest(f"{version('gridrel')} {job!r}")

    def save(self, source: Input, summary: Summary) -> None:
        with replacing(_file(self._folder, source)) as temporary:
            temporary.write_text(json.dumps([self._study, asdict(summary)]), encoding="utf-8")

    def load(self, source: Input) -> Summary | None:
        try:
            study, fields = json.loads(_file(self._folder, source).read_text(encoding="utf-8"))
            summary = Summary(**fields)
        except (OSError, ValueError, TypeError):  # it is only a cache, so the work is done again
            return None
        unchanged = all(stamp(Path(file)) == seen for file, seen in summary.stamps.items())
        return summary if study == self._study and unchanged else None


def discard(folder: Path, sources: Iterable[Path]) -> None:
    for source in sources:
        for file in list(folder.glob(f"{_digest(str(source.resolve()))}*.json")):
            file.unlink(missing_ok=True)


def _file(folder: Path, source: Input) -> Path:
    return (
        folder / f"{_digest(str(source.path.resolve()))}{source.part and _digest(source.part)}.json"
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
