"""Silences a library's warnings without touching those of other threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThisThread:
    """Stands for the pattern of a warnings filter, and matches whatever one thread warns of."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return self.thread == threading.get_ident()


@contextmanager
def warnings_ignored() -> Iterator[None]:
    """Ignore this thread's warnings.

    `warnings.catch_warnings` would silence every thread, and two of them that overlap leave the
    whole process silent for good.
    """
    pattern = _ThisThread()
    ignoring = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, ignoring)
    try:
        yield
    finally:
        pattern.thread = None  # another thread may have copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(ignoring)
