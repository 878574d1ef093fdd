"""Monte Carlo simulation."""

import numba
import numpy as np
import pandas as pd

import gridrel
from benchmarks.harness import (
    CASES,
    IEEE_8500,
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
    ratio_row("A million years of RBTS Bus 2", ours_s, "three draws a fault", draws_s, 10)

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


def storms():
    def simulate(network, years, **settings):
        network = gridrel.read(network, settings=settings)
        return lambda: gridrel.simulate(network, years=years, seed=1).confidence

    def weather(per_year):
        storm = {"per_year": per_year, "duration_h": 12, "share_of_faults": 0.4, "repair_factor": 2}
        return {"storm": storm}

    if IEEE_8500.exists():
        feeder = gridrel.read(IEEE_8500)
        stormy = simulate(feeder, 10_000, weather=weather(3), crews=3)
        stormy_s, calm_s = median_s(stormy, simulate(feeder, 10_000), runs=3)
        work = "10,000 years of IEEE 8500, with storms and three crews"
        ratio_row(work, stormy_s, "without them", calm_s, 5)

    bus4 = gridrel.read(CASES / "rbts" / "bus4")
    runs = (simulate(tied_copies(bus4, n), 100, weather=weather(0.2), crews=n) for n in (40, 4))
    large_s, small_s = median_s(*runs, runs=3)
    work = "Storms of about 280 faults, on 40 copies of RBTS Bus 4"
    ratio_row(work, large_s, "a tenth of each", small_s, 15)


def tied_copies(network, count):
    """So many copies of a network, each with its own sources and ties."""

    def copies(table, *names):
        table = table.reset_index()
        return pd.concat(
            table.assign(**{name: f"{n}." + table[name] for name in ("id", *names)})
            for n in range(count)
        )

    return gridrel.Network(
        copies(network.sections, "from_node", "to_node", "feeder"),
        copies(network.devices, "section"),
        copies(network.loads, "node"),
        copies(network.sources, "node"),
    )


GROUPS = (simulation, storms)
