"""How near their bounds `invest` and `place` end on mv_oberrhein, whose ratings bind."""

import time

import pandapower.networks

import gridrel
from benchmarks.harness import row, span

LIMIT_S, MOST_GAP = 60, 0.15
# The costs are assumed.
MEASURES = {
    "motor": {"automate": 0.05, "cost": 9_000},
    "recloser": {"place": "recloser", "cost": 25_000},
}


def gap_row(work, study):
    started = time.perf_counter()
    plans = study()
    seconds, gap = time.perf_counter() - started, max(plan.gap for plan in plans)
    reached = f"{gap:.1%} from its bound" if gap else "proven"
    target = f"≤ {MOST_GAP:.0%} with a limit of {LIMIT_S} s"
    row(f"mv_oberrhein: {work}", f"{span(seconds)}; {reached}", "", target, gap <= MOST_GAP)


def bounds_under_ratings():
    network = gridrel.read(pandapower.networks.mv_oberrhein())
    gridrel.fmea(network)
    study = {"network": network, "budget": 200_000, "measures": MEASURES}
    for objective in ("saidi", "ens"):
        options = {"objective": objective, "time_limit_s": LIMIT_S}
        gap_row(
            f"motors and reclosers, for {objective.upper()}",
            lambda options=options: [gridrel.invest(study, **options).plan],
        )
        gap_row(
            f"1 to 5 reclosers, for {objective.upper()}",
            lambda options=options: gridrel.place(network, count=5, **options).plans,
        )


GROUPS = (bounds_under_ratings,)
