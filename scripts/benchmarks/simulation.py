"""Monte Carlo simulation."""

import numba
import numpy as np

import gridrel
from benchmarks.harness import (
    CASES,
    MILLION,
    median_s,
    ratio_row,
    row,
    span,
)


@numba.njit
def three_draws(random, faults):
    total = 0.0
    for _ in range(faults):
        total += random.standard_exponential() + random.random() + random.standard_exponential()
    return total


def simulation():
    def simulate(network, years=MILLION, **options):
        return lambda: gridrel.simulate(network, years=years, seed=1, **options).confidence

    bus2, random = gridrel.read(CASES / "rbts" / "bus2"), np.random.default_rng(1)
    faults = round(gridrel.fmea(bus2).sections["failure_rate"].sum() * MILLION)
    ours_s, draws_s = median_s(simulate(bus2), lambda: three_draws(random, faults))
    ratio_row("A million years of RBTS Bus 2", ours_s, "three draws a fault", draws_s, 20)

    folder = CASES / "esmeraldas"
    tied = gridrel.read(folder / "Master.dss", settings=folder / "settings.toml")
    dc_s, ideal_s = median_s(
        simulate(tied, transfer="dc"), simulate(tied, transfer="ideal"), runs=3
    )
    ratio_row("A million years of Esmeraldas, DC limits and profiles", dc_s, "ideal", ideal_s, 5)

    one_s, two_s = median_s(*(simulate(bus2, 5 * MILLION, workers=count) for count in (1, 2)))
    measured = f"{span(two_s)} ({one_s / two_s:.2f}× faster)"
    row(
        "Five million years on two workers",
        measured,
        f"one {span(one_s)}",
        "≥ 1.7×",
        one_s / two_s >= 1.7,
    )


GROUPS = (simulation,)
