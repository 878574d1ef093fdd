"""Keeps pandapower's log lines, warnings and tracebacks from the user."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gridrel.errors import GridrelError, InputError
from gridrel.quiet import warnings_ignored


class _MutedLog:
    """Mutes pandapower's log from when the first thread enters until the last one leaves."""

    def __init__(self) -> None:
        self._lock, self._users, self._propagated = threading.Lock(), 0, True
        self._logger = logging.getLogger("pandapower")
        self._sink = logging.NullHandler()  # with no handler at all, Python prints the record

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._propagated, self._logger.propagate = self._logger.propagate, False
                self._logger.addHandler(self._sink)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._logger.removeHandler(self._sink)
                self._logger.propagate = self._propagated


_MUTED_LOG = _MutedLog()


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pandapower's log, and this thread's warnings."""
    with _MUTED_LOG, warnings_ignored():
        yield


@contextmanager
def failing_as(cause: str) -> Iterator[None]:
    """Work quietly. pandapower meets bad data with errors of many kinds, warnings among them."""
    try:
        with quietly():
            yield
    except GridrelError:
        raise
    except Exception as error:
        raise InputError(f"{cause}: {error}") from error
