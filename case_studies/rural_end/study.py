"""At the end of a rural feeder, does a battery or a second tie cost less in all?"""

import tomllib
from pathlib import Path

import gridrel

HERE = Path(__file__).parent

comparison = gridrel.compare(HERE / "study.toml")
table = comparison.alternatives[["saifi", "saidi", "investment", "total_cost", "npv"]]
village_h = {
    name: r.loads.loc["village", "unavailability_h"] for name, r in comparison.results.items()
}
table = table.assign(village_h=village_h)
print(table.round({"saifi": 2, "saidi": 2, "village_h": 1}).round(2).to_string())
print(f"The cheapest is {comparison.best}.")

# The tie's cost and its own faults grow with its length, and the battery's do not.
study = tomllib.loads((HERE / "study.toml").read_text(encoding="utf-8"))
study |= {"network": HERE / "feeder", "settings": HERE / "settings.toml"}
added = study["alternatives"]["second tie"]["add"]
study["alternatives"] = {
    f"{km} km": {"add": added | {"sections": [added["sections"][0] | {"length_km": km}]}}
    for km in (3, 6, 9, 12, 15)
}
print("\nThe tie's total cost, by its length:")
print(gridrel.compare(study).alternatives["total_cost"].round().to_string())
