"""The rows of a log that count, with what was served, and the indices of any grouping of them.

Where a row has its own customer minutes, TTIK and ENS use its customers' mean duration. An event
belongs to the day on which it began.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.records.period import Period, calendar
from gridrel.results.indices import TOTALS, indices, ratio

_CEMI_COUNTS = (2, 3, 4, 5)


def is_reinterruption(rows: pd.DataFrame) -> np.ndarray:
    """The rows that add their customers' time, but count no customer again."""
    return np.asarray(rows.get("reinterruption", np.zeros(len(rows))), bool)


@dataclass(frozen=True)
class Served:
    """Customers or installed kVA: the total (NaN if unknown), and each feeder's if known."""

    total: float
    by_feeder: pd.Series | None = None

    def of(self, feeders: pd.Series | pd.Index) -> np.ndarray:
        if self.by_feeder is None:
            return np.full(len(feeders), np.nan)
        return np.asarray(self.by_feeder.reindex(feeders), float)


@dataclass(frozen=True)
class Record:
    rows: pd.DataFrame  # as from read_log, with mean_h, customer_hours and momentary_customers
    period: Period
    customers: Served
    installed_kva: Served
    settings: Settings
    assumptions: tuple[Message, ...]

    @property
    def knows_who_was_out(self) -> bool:
        rows = self.rows
        return "load_id" in rows and bool(rows["load_id"][rows["sustained"]].notna().all())

    def indices_by(
        self,
        group: np.ndarray,
        labels: pd.Index,
        *,
        years: float = 1.0,
        served: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> pd.DataFrame:
        """A row of indices for each label. `group` is each row's position among them.

        Totals are divided by `years`. `served` is customers and kVA, the system's by default.
        """
        rows, count = self.rows, len(labels)
        customers, installed_kva = served or (self.customers.total, self.installed_kva.total)
        sustained, hours = rows["sustained"].to_numpy(), rows["mean_h"].to_numpy()
        is_new = sustained & ~is_reinterruption(rows)

        def total(column: str, weight: np.ndarray) -> np.ndarray:
            if column not in rows:
                return np.full(count, np.nan)
            return np.bincount(group, rows[column].fillna(0).to_numpy() * weight, count) / years

        totals = {
            "customer_interruptions": total("customers", is_new),
            "customer_hours": total("customer_hours", sustained),
            "customer_momentaries": total("momentary_customers", ~sustained),
            "kva_interruptions": total("kva", is_new),
            "kva_hours": total("kva", sustained * hours),
            "ens_kwh": total("kw", sustained * hours),
        }
        stacked = np.column_stack([totals.get(name, np.full(count, np.nan)) for name in TOTALS])
        table = pd.DataFrame(indices(stacked, customers, installed_kva), index=labels)
        del table["interruption_cost"]
        events = pd.DataFrame({"group": group, "event": rows["event"].to_numpy()})
        table["interruptions"] = (
            np.bincount(events[sustained].drop_duplicates()["group"], minlength=count) / years
        )
        if self.knows_who_was_out:
            self._add_distinct_customers(table, rows[is_new], group[is_new], customers, years)
        return table

    def _add_distinct_customers(
        self,
        table: pd.DataFrame,
        out: pd.DataFrame,
        group: np.ndarray,
        customers: ArrayLike,
        years: float,
    ) -> None:
        """IEEE 1366 counts a customer once in a reporting year."""
        keys = [group, calendar(out["day"], "Y"), out["load_id"].to_numpy()]
        each = out["customers"].fillna(0).groupby(keys).agg(["max", "size"])
        owner = each.index.get_level_values(0).to_numpy(int)

        def customers_with(least: int) -> np.ndarray:
            return np.bincount(owner, each["max"] * (each["size"] >= least), len(table))

        table["caifi"] = ratio(table["customer_interruptions"] * years, customers_with(1))
        table["ctaidi"] = ratio(table["customer_hours"] * years, customers_with(1))
        # A share of customers cannot be scaled up from part of a year.
        reporting_years = 1 if years == 1 else len(self.period.parts("Y")[0])
        for least in _CEMI_COUNTS:
            table[f"cemi_{least}"] = ratio(customers_with(least) / reporting_years, customers)
