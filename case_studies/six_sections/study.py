"""A six-section feeder as it is, with a tie, and with a recloser."""

import json
from pathlib import Path

import pandas as pd

import gridrel

HERE = Path(__file__).parent

for variant in ("base", "tie", "recloser"):
    result = gridrel.fmea(HERE / variant)
    published = pd.Series(json.loads((HERE / variant / "expected.json").read_text())["system"])
    table = pd.DataFrame({"gridrel": result.system[published.index], "published": published})
    print(variant, table.round(2), result.states(), "", sep="\n")
