"""Feeder G of the Cristianía substation: its indices, weak spots and best recloser sites."""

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
