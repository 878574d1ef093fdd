"""The system's indices, from rows of yearly totals."""

import numpy as np

from gridrel.compiled import Floats
from gridrel.montecarlo.columns import (
    CREW_WAIT_H,
    CUSTOMERS_HIT,
    FIRST_THRESHOLD,
    LOSS_HOURS,
    LOSSES,
    PLANNED_HOURS,
    PLANNED_INTERRUPTIONS,
)
from gridrel.montecarlo.options import Options
from gridrel.results.indices import TOTALS, ratio
from gridrel.results.tables import served_indices
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, NetworkArrays


def system_indices(
    arrays: NetworkArrays, options: Options, has_damage: bool, rows: Floats
) -> dict[str, Floats]:
    """FMEA's indices and then the simulation's own, for one row or for many."""
    served = arrays.weights_before[-1]
    found = served_indices(arrays, rows[..., : len(TOTALS)], served, has_damage)
    columns, lost_kwh = rows.T, found["ens_kwh"]
    if arrays.has_planned_work:
        found["planned_saifi"] = ratio(columns[PLANNED_INTERRUPTIONS], served[CUSTOMERS])
        found["planned_saidi"] = ratio(columns[PLANNED_HOURS], served[CUSTOMERS])
    found["caifi"] = ratio(found["customer_interruptions"], columns[CUSTOMERS_HIT])
    found["ctaidi"] = ratio(found["customer_hours"], columns[CUSTOMERS_HIT])
    names = [f"cemi_{count}" for count in options.cemi]
    names += [f"celid_{hours:g}h" for hours in options.celid_h]
    for name, customers in zip(names, columns[FIRST_THRESHOLD:], strict=False):
        found[name] = ratio(customers, served[CUSTOMERS])
    found |= {
        "lolp": columns[LOSS_HOURS] / HOURS_PER_YEAR,
        "lole_h": columns[LOSS_HOURS],
        "eens_kwh": lost_kwh,
        "eir": 1 - ratio(lost_kwh, served[AVERAGE_KW] * HOURS_PER_YEAR),
        "loss_frequency": columns[LOSSES],
        "loss_duration_h": ratio(columns[LOSS_HOURS], columns[LOSSES]),
        "loss_energy_kwh": ratio(lost_kwh, columns[LOSSES]),
        "loss_load_kw": ratio(lost_kwh, columns[LOSS_HOURS]),
    }
    if options.crews is not None:
        found["crew_wait_h"] = np.asarray(columns[CREW_WAIT_H])
    return found
