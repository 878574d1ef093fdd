"""Recognises the tables that a user has edited, or put together by hand."""

import numpy as np
import pandas as pd


def is_unedited(frame: pd.DataFrame, known: pd.DataFrame) -> bool:
    """An untouched copy has the very bytes of its original, and that is quick to see.

    The bytes of a column of text are the addresses of its strings, which never change.
    """
    if (
        isinstance(frame, pd.DataFrame)
        and frame.index.is_(known.index)
        and frame.columns.is_(known.columns)
    ):
        pairs = (
            (mine.values, theirs.values)
            for (_, mine), (_, theirs) in zip(frame.items(), known.items(), strict=True)
        )
        if all(
            isinstance(a, np.ndarray) and a.dtype == b.dtype and a.tobytes() == b.tobytes()
            for a, b in pairs
        ):
            return True
    return bool(known.equals(frame))


def with_ids(frame: pd.DataFrame | None) -> pd.DataFrame | None:
    """Take an unnamed index for the ids, as `pd.concat` leaves it. Row numbers are no ids."""
    if not isinstance(frame, pd.DataFrame) or "id" in frame or frame.index.names != [None]:
        return frame
    return frame if isinstance(frame.index, pd.RangeIndex) else frame.rename_axis("id")
