"""The span of days that a log covers."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal, Self

import numpy as np
import numpy.typing as npt

from gridrel.errors import InputError

Bound = int | str | date
Days = npt.NDArray[np.int64]  # since 1970


@dataclass(frozen=True)
class Period:
    first: int  # days since 1970
    after: int  # the first day that is not in it

    @classmethod
    def given(cls, period: Bound | tuple[Bound, Bound]) -> Self:
        """From a year, a month or a day, or a first and a last of them."""
        bounds = tuple(period) if isinstance(period, tuple | list) else (period, period)
        texts = [b.isoformat()[:10] if isinstance(b, date) else str(b).strip() for b in bounds]
        try:
            if not all(re.fullmatch(r"\d{4,6}(-\d\d){0,2}", text) for text in texts):
                raise ValueError
            first, last = (np.datetime64(text) for text in texts)
        except ValueError:
            raise InputError(
                "period must be a year, month or day, such as 2021, 2021-06 or 2021-06-30, or a "
                f"first and a last of them; not {' to '.join(dict.fromkeys(texts))}"
            ) from None
        found = cls(*(int(b.astype("datetime64[D]").astype(int)) for b in (first, last + 1)))
        if found.after <= found.first:
            raise InputError(f"period ends before it begins: {period!r}")
        return found

    @classmethod
    def spanning(cls, days: Days) -> Self:
        return cls(int(days.min()), int(days.max()) + 1)

    def holds(self, days: npt.ArrayLike) -> npt.NDArray[np.bool_]:
        return (self.first <= np.asarray(days)) & (np.asarray(days) < self.after)

    def __str__(self) -> str:
        return f"{np.datetime64(self.first, 'D')} – {np.datetime64(self.after - 1, 'D')}"

    @property
    def years(self) -> float:
        """Its length, in which every calendar year counts as one."""
        _, days, whole_days = self.parts("Y")
        return float((days / whole_days).sum())

    def parts(self, unit: Literal["Y", "M"]) -> tuple[Days, Days, Days]:
        """Its years or months since 1970, the days of each that it covers, and all their days."""
        first, last = calendar(np.array([self.first, self.after - 1]), unit)
        numbers = np.arange(first, last + 2)
        edges = numbers.astype(f"datetime64[{unit}]").astype("datetime64[D]").astype(np.int64)
        return numbers[:-1], np.diff(edges.clip(self.first, self.after)), np.diff(edges)


def calendar(days: npt.ArrayLike, unit: Literal["Y", "M"]) -> Days:
    """The year or month of each day, counted from 1970."""
    return np.asarray(days).astype("datetime64[D]").astype(f"datetime64[{unit}]").astype(np.int64)
