"""The search for the best sites."""

import gridrel
from benchmarks.harness import (
    IEEE_8500,
    median_s,
    row,
    span,
)


def placement():
    if IEEE_8500.exists():
        network = gridrel.read(IEEE_8500)
        for method, most_s in (("greedy", 1), ("exact", 60)):
            found = []

            def place(method=method, found=found):
                found.append(gridrel.place(network, count=10, method=method))

            (seconds,) = median_s(place, runs=2)
            proven = method == "greedy" or all(plan.optimal for plan in found[-1].plans)
            target = f"< {most_s} s" + (", proven" if method == "exact" else "")
            row(
                f"10 reclosers on IEEE 8500, {method}",
                span(seconds),
                "",
                target,
                proven and seconds < most_s,
            )


GROUPS = (placement,)
