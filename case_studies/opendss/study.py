"""What the tie between two OpenDSS feeders buys, and where one more recloser should go."""

from pathlib import Path

import pandas as pd

import gridrel

SHOWN = ["saifi", "saidi", "ens_kwh"]
OUTPUT = Path("output")

network = gridrel.read(
    Path(__file__).parent / "Master.dss", settings=gridrel.Settings(min_voltage_pu=0.92)
)
untied = network.replace(
    sections=network.sections.drop("line.tie"), devices=network.devices.drop("swtcontrol.tie")
)
results = {
    "no tie": gridrel.fmea(untied),
    "tie, ratings checked (dc)": gridrel.fmea(network),
    "tie, voltage checked too (ac)": gridrel.fmea(network, transfer="ac"),
}
plan = gridrel.place(network, count=1, transfer="ac").plans[0]
results[f"and a recloser on {plan.sections[0]}"] = plan.result
print(pd.DataFrame({name: result.system[SHOWN] for name, result in results.items()}).T.round(3))

written = results["tie, voltage checked too (ac)"].write_host(OUTPUT / "results.dss")
written += plan.write(OUTPUT / "recloser.dss")
print("Written:", *written)
