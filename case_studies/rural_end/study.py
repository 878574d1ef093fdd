"""At the end of a rural feeder, does a battery or a second tie cost less in all?"""

import tomllib
from pathlib import Path

import gridrel

HERE = Path(__file__).parent

comparison = gridrel.compare(HERE / "study.toml")
table = comparison.alternatives[["saifi", "saidi"]].round(2)
table["village_h"] = {
    name: round(result.loads.loc["village", "unavailability_h"], 1)
    for name, result in comparison.results.items()
}
print(table.join(comparison.alternatives[["investment", "total_cost"]].round()).to_string())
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
