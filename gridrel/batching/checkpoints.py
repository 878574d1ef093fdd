"""Finished inputs of a batch, saved so that a killed run resumes."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from gridrel.batching.job import Input, Job, Summary, stamp
from gridrel.io.atomic import replacing
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message

_FORM = 2  # raise it when a Summary changes, so that older files are not read


class Checkpoints:
    """A saved input counts only for the same study, by the same version, of unchanged files."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder = folder
        self._study = _digest(f"{_FORM} {version('gridrel')} {job!r}")

    def save(self, source: Input, summary: Summary) -> None:
        """Keep the summary of an input, in place of any older one."""
        text = json.dumps([self._study, _as_plain(vars(summary))], default=str)
        with replacing(_file(self._folder, source)) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def load(self, source: Input) -> Summary | None:
        """The saved summary of an input; None if there is none that still holds."""
        try:
            study, fields = json.loads(_file(self._folder, source).read_text(encoding="utf-8"))
            if study != self._study:
                return None
            summary = Summary(**_from_plain(fields))
        except (OSError, ValueError, TypeError, LookupError):  # the work is then done again
            return None
        unchanged = all(stamp(Path(file)) == seen for file, seen in summary.stamps.items())
        return summary if unchanged else None


def discard(folder: Path, sources: Iterable[Path]) -> None:
    """Remove what is saved of these inputs."""
    for source in sources:
        for file in list(folder.glob(f"{_digest(str(source.resolve()))}*.json")):
            file.unlink(missing_ok=True)


def _as_plain(value: Any) -> Any:
    if isinstance(value, Message):
        return {"$message": value.code, "values": _as_plain(value.values)}
    if isinstance(value, Finding):
        return {"$finding": _as_plain(vars(value))}
    if isinstance(value, Mapping):
        return {key: _as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    items = {key: _from_plain(item) for key, item in value.items()}
    if "$message" in items:
        return Message(items["$message"], **items["values"])
    if fields := items.get("$finding"):
        return Finding(**fields | {"elements": tuple(fields["elements"])})
    return items


def _file(folder: Path, source: Input) -> Path:
    name = _digest(str(source.path.resolve())) + (source.part and _digest(source.part))
    return folder / f"{name}.json"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
