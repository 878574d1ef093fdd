"""pandapower's mv_oberrhein: how much of what the ties promise can the network carry?"""

from pathlib import Path

import pandapower.networks as pn
import pandas as pd

import gridrel

net = pn.mv_oberrhein()
results = {transfer: gridrel.fmea(net, transfer=transfer) for transfer in ("ideal", "dc")}
indices = {name: result.system[["saifi", "saidi", "ens_kwh"]] for name, result in results.items()}
print(pd.DataFrame(indices).round(3))

lost_to_limits = results["dc"].sections["ens_kwh"] - results["ideal"].sections["ens_kwh"]
plan = results["dc"].switching_plan(lost_to_limits.idxmax())
print(f"\nAfter a fault on {plan.section}, {len(plan.waiting)} loads wait: {plan.limit}.")

ties = gridrel.ties(net).ties[["ens_saved_kwh", "forward_kw", "backward_kw"]]
print("\nTies", ties.round(), sep="\n")

# The same net with its ties and feeder breakers under remote control, and three remote switches.
net.switch.loc[~net.switch["closed"] | (net.switch["type"] == "CB"), "operate_h"] = 0.05
remote = gridrel.place(net, count=3, device="remote_switch", method="greedy", transfer="ideal")
print("\nRemote switches", remote.summary[["sections", "saidi"]].round(3), sep="\n")

gridrel.write_report(results["dc"], Path("output") / "oberrhein.html", title="MV Oberrhein")
print("", *results["dc"].assumptions, sep="\n")
