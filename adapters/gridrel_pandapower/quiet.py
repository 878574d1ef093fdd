"""Keeps pandapower's log lines and warnings from the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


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
