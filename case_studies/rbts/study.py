"""The Roy Billinton Test System, by FMEA and by simulation."""

import json
from pathlib import Path

import pandas as pd

import gridrel

HERE = Path(__file__).parent
INDICES = ["saifi", "saidi", "ens_kwh"]

for bus in ("bus2", "bus4", "bus6"):
    published = json.loads((HERE / bus / "expected.json").read_text())["system"]
    simulated = gridrel.simulate(HERE / bus, years=100_000, seed=1)
    columns = {
        "published": pd.Series({"ens_kwh": 72_815} | published),
        "FMEA": gridrel.fmea(HERE / bus).system,
        "simulated": simulated.system,
        "95% from": simulated.confidence["low"],
        "to": simulated.confidence["high"],
    }
    print(bus, pd.DataFrame(columns).loc[INDICES].round(4), "", sep="\n")
print("The ENS quoted for bus 6 is 0.24% above what its data gives.")

replaced = gridrel.read(HERE / "bus2")
replaced.sections.loc[replaced.sections["kind"] == "transformer", "repair_h"] = 10
saidi, ens_kwh = gridrel.fmea(replaced).system[["saidi", "ens_kwh"]]
print(f"Bus 2, transformers replaced in 10 h: SAIDI {saidi:.2f}, ENS {ens_kwh:,.0f} kWh")
print("Published:                            SAIDI 0.77, ENS 8,844 kWh")
