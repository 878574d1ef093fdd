"""From Ocaña's outage log to failure rates, then reclosers placed by an ant colony."""

from pathlib import Path

import numpy as np
import pandas as pd

import gridrel

HERE = Path(__file__).parent
LENGTH_KM, SECTIONS, CUSTOMERS, COMPANY_CUSTOMERS = 533.11, 3068, 5731, 532_985


def generated_feeder():
    """Made up: it shares only its length, sections, customers and demand with the real one."""
    random = np.random.default_rng(2021)
    numbers = np.arange(1, SECTIONS + 1)
    branches_off = random.random(SECTIONS) < 0.1
    above = np.where(branches_off, random.integers(0, numbers), numbers - 1).clip(1)
    above[0] = 0
    lengths = random.exponential(size=SECTIONS)
    sections = pd.DataFrame({"id": numbers, "from_node": above, "to_node": numbers})
    sections["length_km"] = LENGTH_KM * lengths / lengths.sum()
    switched = np.append(1, numbers[branches_off & (above > 1)][::4])
    devices = pd.DataFrame({"id": switched, "section": switched, "end": "from"})
    devices["kind"] = np.where(switched == 1, "breaker", "disconnector")
    nodes, customers = np.unique(random.choice(numbers[::5], CUSTOMERS), return_counts=True)
    mean_kw = 1000 * pd.read_csv(HERE / "daily_load.csv")["mw"].mean()
    loads = pd.DataFrame({"id": nodes, "node": nodes, "customers": customers})
    loads["average_kw"] = mean_kw * customers / CUSTOMERS
    return gridrel.Network(sections, devices, loads, pd.DataFrame({"id": ["grid"], "node": [0]}))


log = HERE / "outages.csv"
totals = ["interruptions", "customer_interruptions", "customer_hours", "saifi", "saidi"]
records = {m: gridrel.history(log, customers=CUSTOMERS, momentary_minutes=m) for m in (5, 3)}
print(pd.DataFrame({f"over {m} min": one.system[totals] for m, one in records.items()}).round(2))
print("\nRows to check", records[5].suspects.to_string(), sep="\n")

first = gridrel.history(log, customers=COMPANY_CUSTOMERS).months.loc["2021-01"]
print(f"\nFirst row, company-wide: SAIFI {first['saifi']:.8f}, SAIDI {first['saidi']:.8f}")
print("Published:               SAIFI 0.01050311, SAIDI 0.01022594")

rates = records[5].fit_rates(length_km=LENGTH_KM)
print("\nFitted rates", rates.kinds.T.dropna().to_string(header=False), sep="\n")
# The log has no stepped restorations, so the time to switch is assumed.
fitted = dict(rates.settings.defaults["line"]) | {"switching_h": 0.5}
network = gridrel.read(generated_feeder(), settings=gridrel.Settings(defaults={"line": fitted}))

print("\nReclosers on a generated feeder of the same size")
for method in ("ants", "exact"):
    placement = gridrel.place(network, count=3, method=method, objective="saidi", seed=1)
    print(method, placement.summary[["sections", "saidi", "optimal"]].round(3), sep="\n")
print(f"With none, SAIDI is {placement.base.system['saidi']:.3f} h.")
print("The thesis divides its rates by length, so its predicted indices are not compared.")
