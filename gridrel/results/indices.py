"""The reliability indices, from totals of interruptions and of what is served."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridrel.tables.schema import HOURS_PER_YEAR

# What interruptions add up to in a year. Every index is a ratio of these.
TOTALS = (
    "customer_interruptions",
    "customer_hours",
    "customer_momentaries",
    "kva_interruptions",
    "kva_hours",
    "ens_kwh",
    "interruption_cost",
)


def ratio(amount: ArrayLike, base: ArrayLike) -> NDArray[np.float64]:
    """`amount / base`, missing where the base is zero."""
    divisor = (
        (base or np.nan) if isinstance(base, float) else np.where(np.equal(base, 0), np.nan, base)
    )
    return np.asarray(np.divide(amount, divisor), float)


def indices(
    totals: NDArray[np.float64], customers: ArrayLike, installed_kva: ArrayLike
) -> dict[str, NDArray[np.float64]]:
    """The indices in the order of `schema.INDICES`. The last axis of `totals` follows TOTALS."""
    interruptions, hours, momentaries, kva_interruptions, kva_hours, ens_kwh, cost = totals.T
    saidi = ratio(hours, customers)
    return {
        "saifi": ratio(interruptions, customers),
        "saidi": saidi,
        "caidi": ratio(hours, interruptions),
        "asai": 1 - saidi / HOURS_PER_YEAR,
        "asui": saidi / HOURS_PER_YEAR,
        "maifi_e": ratio(momentaries, customers),
        "fmik": ratio(kva_interruptions, installed_kva),
        "ttik": ratio(kva_hours, installed_kva),
        "ens_kwh": ens_kwh,
        "aens_kwh": ratio(ens_kwh, customers),
        "customer_interruptions": interruptions,
        "customer_hours": hours,
        "interruption_cost": cost,
    }


def exceeds(value: Any, limit: Any) -> Any:
    """Whether an index breaks its limit by more than rounding. A missing one does not."""
    return value > limit + 1e-9 * abs(limit)
