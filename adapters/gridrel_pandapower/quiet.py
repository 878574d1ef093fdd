"""Keeps pandapower's log lines, warnings and tracebacks from the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gridrel.errors import GridrelError, InputError


@contextmanager
def quietly() -> Iterator[None]:
    logger, sink = logging.getLogger("pandapower"), logging.NullHandler()
    propagated = logger.propagate
    logger.propagate = False
    logger.addHandler(sink)  # with no handler at all, Python prints to standard error
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeHandler(sink)
        logger.propagate = propagated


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
