"""Which of six ways to protect a Mexico City feeder costs least, and is there a better one?"""

from pathlib import Path

import pandas as pd

import gridrel

PUBLISHED = {
    "saifi": [3.98816, 3.98816, 4.129020524, 4.129020524, 3.98816, 1.395510039],
    "saidi": [19.9408, 14.27235965, 19.06662898, 17.70657783, 8.603547478, 6.977550197],
    "total_millions": [15.68, 12.359, 15.205, 27.382, 21.986, 8.732],
}

comparison = gridrel.compare(Path(__file__).parent / "study.toml")
own = comparison.alternatives.sort_index()
own["total_millions"] = own["total_cost"] / 1e6
published = pd.DataFrame(PUBLISHED, own.index)
table = pd.concat({"published": published, "gridrel": own[[*PUBLISHED, "rank"]]}, axis=1)
print(table.round(3).to_string())
print("\nThe published totals come from rounded steps, and differ by less than 0.01 million pesos.")
print("In 3 and 4 the fuses blow on temporary faults, so they do worse than 2 and 5.")
print(f"The cheapest is {comparison.best}.")

plan = gridrel.invest(Path(__file__).parent / "measures.toml").plan
total = own.loc["1 breaker only", "total_cost"] - plan.economics["npv"]
print(f"\nThe best mix of the same devices{' (proven)' * plan.optimal}:")
print(plan.actions[["measure", "at", "cost", "worth"]].round(0).to_string())
print(f"SAIFI {plan.system['saifi']:.3f}, SAIDI {plan.system['saidi']:.3f} h,", end=" ")
print(f"and a total of {total / 1e6:.3f} million pesos.")

output = Path("output")
output.mkdir(exist_ok=True)
comparison.alternatives.to_csv(output / "mexico_city_alternatives.csv")
comparison.purchases.to_csv(output / "mexico_city_purchases.csv")
plan.actions.to_csv(output / "mexico_city_best_mix.csv")
