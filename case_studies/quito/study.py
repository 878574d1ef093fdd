"""Feeder G of the Cristianía substation: its indices, weak spots, reclosers and indicators."""

import json
from pathlib import Path

import pandas as pd

import gridrel

FEEDER = Path(__file__).parent / "feeder"

result = gridrel.fmea(FEEDER)
published = pd.Series(json.loads((FEEDER / "expected.json").read_text())["system"])
print(pd.DataFrame({"gridrel": result.system[published.index], "published": published}).round(3))
print("\nWeak spots", result.sections["ens_share"].nlargest(3).round(3).to_string(), sep="\n")
plans = gridrel.place(FEEDER, count=2).summary[["sections", "fmik", "ens_saved_kwh", "optimal"]]
print("\nBest recloser sites", plans.round(3), sep="\n")
print("\nThe published placement does not follow from the published data, so it is not compared.")


def with_patrol(km_per_h):
    """The published times include the search, so today's patrol is taken out of them."""
    network = gridrel.read(FEEDER)
    network.sections["patrol_km_per_h"] = km_per_h
    patrol_h = (gridrel.fmea(network).times() - result.times()).max(axis=1)
    for time in ("switching_h", "repair_h"):
        network.sections[time] -= patrol_h
    return network, patrol_h.max()


prices = gridrel.Economics(energy_cost=1.5, device_cost=900, life_years=10)  # assumed
for km_per_h in (5, 20):  # assumed: on foot, and by truck
    network, patrol_h = with_patrol(km_per_h)
    placement = gridrel.place(network, count=4, device="indicator", economics=prices)
    print(f"\nAt an assumed {km_per_h} km/h, the search takes up to {patrol_h:.2f} h.")
    print(f"With no indicator, {placement.base.system['ens_kwh']:.3f} kWh go unsupplied.")
    shown = ["sections", "ttik", "ens_saved_kwh", "npv", "optimal"]
    print(placement.summary[shown].round(2).to_string())
    recloser = gridrel.place(network, count=1).plans[0]
    print(f"A recloser on {recloser.sections[0]} saves {recloser.ens_saved_kwh:.2f} kWh.")
