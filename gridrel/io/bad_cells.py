"""Lets a long table be read despite a few cells that cannot be."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridrel.errors import Problem
from gridrel.tables.cells import Findings

# More unreadable rows than both of these, or than half the table, mean that it is misread.
_FEW_ROWS, _FEW_SHARE = 5, 0.05
_MOST_ROWS_NAMED = 20


@dataclass
class LenientFindings(Findings):
    """Findings in which a problem with a cell marks its row, and stops the work only if common."""

    dispensable: Collection[str] = ()  # columns in which a bad cell does not mark its row
    _flagged: list[tuple[str, np.ndarray]] = field(default_factory=list)
    _deferred: Findings = field(default_factory=Findings)

    def flag(
        self, table: str, frame: pd.DataFrame, rows: pd.Series | np.ndarray, column: str, cause: str
    ) -> None:
        # One cause for a cell is enough: a date that cannot be read is also missing.
        if (rows := np.asarray(rows) & ~self.flagged([column], len(rows))).any():
            self._flagged.append((column, rows))
            first = rows & (np.cumsum(rows) <= _MOST_ROWS_NAMED)
            if column not in self.dispensable:
                self._deferred.flag(table, frame, first, column, cause)

    def flagged(self, columns: Collection[str], row_count: int) -> np.ndarray:
        """The rows in which a cell of one of these columns could not be read."""
        masks = [rows for column, rows in self._flagged if column in columns]
        return np.asarray(np.any([np.zeros(row_count, bool), *masks], axis=0))

    def unreadable_columns(
        self, row_count: int, excused: Mapping[str, np.ndarray] | None = None
    ) -> np.ndarray:
        """For each row, the first column that could not be read, or None. Raises if many.

        `excused` has, by column, the rows that are no sign of a misread table, however many.
        """
        columns, is_bad = np.full(row_count, None, dtype=object), np.zeros(row_count, bool)
        for column, rows in reversed(self._flagged):
            if column in self.dispensable:
                continue
            columns[rows] = column
            is_bad |= rows & ~(excused or {}).get(column, np.False_)
        count = int(pd.notna(columns).sum())
        if is_bad.sum() > min(row_count / 2, max(_FEW_ROWS, _FEW_SHARE * row_count)):
            self.problems += self._deferred.problems
            if row_count > 1:
                cause = f"{count:,} of {row_count:,} rows cannot be read, too many to set aside"
                self.problems.append(Problem(cause, self._deferred.problems[0].table))
        self.raise_problems()
        return columns
