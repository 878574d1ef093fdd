"""Holds indices to a regulator's limits. Every result, screen and page takes this verdict."""

from collections.abc import Mapping

import pandas as pd

from gridrel.messages.message import Message
from gridrel.messages.numbers import decimals_for
from gridrel.results.indices import exceeds
from gridrel.tables.schema import INDICES

BROKEN = "limits_broken"


class Verdict:
    """Which limits a system's indices meet.

    Attributes:
        limits: Those of the given limits that this kind of study has an index for.
        broken: The names of the limits that are broken.
        notes: Tells the user of each limit that could not be checked.
    """

    def __init__(self, indices: pd.Series, limits: Mapping[str, float]) -> None:
        self.limits = {
            name: most for name, most in limits.items() if name in (*INDICES, *indices.index)
        }
        self._values = {name: float(indices.get(name, float("nan"))) for name in self.limits}
        self.broken = [n for n, most in self.limits.items() if exceeds(self._values[n], most)]
        self._unknown = [name for name, value in self._values.items() if pd.isna(value)]
        self.notes = [
            Message("limit_needs_simulation", index=n) for n in limits if n not in self.limits
        ]
        self.notes += [Message("limit_lacks_data", index=name) for name in self._unknown]

    @property
    def is_met(self) -> bool:
        """Whether no limit is broken. One that could not be checked is not broken."""
        return not self.broken

    @property
    def table(self) -> pd.DataFrame:
        """A row for each limit, with the index's `value`, the `limit` and whether it is `met`."""
        names = pd.Index(list(self.limits), dtype=object, name="index")
        table = pd.DataFrame({"value": self._values, "limit": self.limits}, names, dtype=float)
        met = pd.Series(~names.isin(self.broken), names, object).mask(names.isin(self._unknown))
        return table.assign(met=met)

    def __str__(self) -> str:
        """The broken limits, then with a question mark those that lack data; or "none"."""
        return ", ".join([*self.broken, *(f"{name}?" for name in self._unknown)]) or "none"

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of indices, such as the feeders', with the limits that each row breaks."""
        if not self.limits:
            return table
        rows = table.filter(list(self.limits)).astype(float).iterrows()
        return table.assign(**{BROKEN: [str(Verdict(row, self.limits)) for _, row in rows]})

    def html(self) -> str:
        """`table` for a notebook; nothing if there are no limits."""
        return "".join(t.to_html(float_format="{:.5g}".format) for t in self.tables().values())

    def tables(self) -> dict[str, pd.DataFrame]:
        """`table` under the name "limits", to join a result's own; nothing if there are none."""
        return {"limits": self.table} if self.limits else {}


def decimals_to_judge(index: str, value: float, limit: float | None = None) -> int:
    """As many decimals as it takes to show an index on its own side of a limit."""
    decimals = 6 if index == "asai" else decimals_for(value)
    while limit is not None and exceeds(round(value, decimals), limit) != exceeds(value, limit):
        decimals += 1
    return decimals
