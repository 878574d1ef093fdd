"""The largest input that gridrel reads. Each limit is far above a real utility's need."""

from pathlib import Path

from gridrel.errors import InputError, Problem

MOST_FILE_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 100_000_000


def require_within(count: int, most: int, what: str, place: str) -> None:
    if count > most:
        raise InputError(Problem(f"it has {count:,} {what}, and the limit is {most:,}", place))


def require_file(path: Path) -> None:
    """Refuse what is missing, no plain file, or too large, before any of it is read."""
    if not path.is_file():
        cause = "it is not a file" if path.exists() else "there is no such file"
        raise InputError(Problem(cause, str(path)))
    require_within(path.stat().st_size, MOST_FILE_BYTES, "bytes", str(path))
