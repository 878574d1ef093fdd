"""Where should a Guayaquil feeder get reclosers, and how many pay?"""

from pathlib import Path

import pandas as pd

import gridrel

PUBLISHED = pd.DataFrame(
    {
        "adds": ["T14", "T16", "T37", "T09", "T29", "T34"],
        "ens_saved_kwh": [723.5, 992.5, 1212.6, 1354.6, 1492.2, 1570.6],
        "npv": [17_674.3, 12_128.2, 4_084.1, -7_944.7, -20_200.2, -35_482.7],
        "irr": [0.219, 0.143, 0.110, 0.085, 0.069, 0.053],
        "payback_years": [6.23, 11.10, 16.95, None, None, None],
    },
    index=pd.RangeIndex(1, 7, name="count"),
)
PUBLISHED_PAYING = pd.DataFrame([[2, 1, 1], [4, 3, 2], [6, 5, 4]], [4, 6, 8], [0.08, 0.10, 0.12])


def show(title, published, own):
    table = pd.concat({"published": published, "gridrel": own}, axis=1)
    print(f"\n{title}\n{table.round(3).to_string(na_rep='-')}")


network = gridrel.read(Path(__file__).parent / "feeder")
economics = gridrel.Economics(
    energy_cost=6, device_cost=19_429.59, discount_rate=0.10, life_years=20, salvage=0.05
)
greedy, exact, ants = (
    gridrel.place(network, count=6, method=method, economics=economics)
    for method in ("greedy", "exact", "ants")
)

print(f"ENS today: {greedy.base.system['ens_kwh']:,.1f} kWh a year. The published 4,344 kWh holds")
print("a part that the published tables do not, so compare savings, not totals.")
own = greedy.summary.assign(adds=[plan.sections[-1] for plan in greedy.plans])
show("One recloser at a time (USD)", PUBLISHED, own[PUBLISHED.columns])
print("NPVs differ by up to 21 USD, since the savings differ by up to 0.5 kWh a year.")

paying = greedy.sensitivity(energy_costs=[4, 6, 8], discount_rates=[0.08, 0.10, 0.12])
paying = paying["largest_paying_count"].unstack()
show("The most that pay, by USD a kWh and discount rate", PUBLISHED_PAYING, paying)

best = exact.summary[["sections", "ens_saved_kwh", "npv", "optimal"]].assign(
    greedy_kwh=greedy.summary["ens_saved_kwh"], ants_kwh=ants.summary["ens_saved_kwh"]
)
print(f"\nThe best sets, which the thesis does not give\n{best.round(2).to_string()}")
print(f"\nThe most that pay is {exact.largest_paying_count}, as the thesis recommends.")
print(f"The highest NPV is with {exact.highest_npv_count}: each further one loses money.")
by_fmik = gridrel.place(network, count=6, objective="fmik")
print(by_fmik.fewest_meeting({"fmik": 0.6}).message.replace("≤", "<="))

output = Path("output")
exact.plans[exact.largest_paying_count - 1].write(output / "guayaquil_plan")
exact.summary.to_csv(output / "guayaquil_plans.csv")
greedy.rounds.to_csv(output / "guayaquil_greedy_rounds.csv")
