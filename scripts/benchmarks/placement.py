"""The search for the best sites."""

import gridrel
from benchmarks.generated import tight
from benchmarks.harness import IEEE_8500, SHARED, in_new_process, median_s, peak_gb, row, span

R7 = SHARED / "references" / "switch_optima" / "R7"


def timed_placement(source, runs, **options):
    """The median time, whether every plan is proven, and the process's peak memory."""
    network, is_proven = gridrel.read(source), []

    def place():
        is_proven.append(gridrel.place(network, **options).summary["optimal"].all())

    (seconds,) = median_s(place, runs=runs)
    return seconds, all(is_proven), peak_gb()


def every_count_of_r7():
    return timed_placement(R7, 3, count=440)


def placement():
    if IEEE_8500.exists():
        seconds, _, _ = timed_placement(IEEE_8500, 5, count=10, method="greedy")
        row("10 reclosers on IEEE 8500, greedy", span(seconds), "", "< 1 s", seconds < 1)
        seconds, is_proven, _ = timed_placement(IEEE_8500, 5, count=10, time_limit_s=20)
        holds = is_proven and seconds < 1
        row("10 reclosers on IEEE 8500, exact", span(seconds), "", "< 1 s, proven", holds)
    if R7.exists():
        seconds, is_proven, memory_gb = in_new_process(every_count_of_r7)
        row(
            "1 to 440 reclosers on the 880-node feeder R7, exact",
            f"{span(seconds)}, {memory_gb:.2f} GB",
            "",
            "< 5 s and 0.7 GB, proven",
            is_proven and seconds < 5 and memory_gb < 0.7,
        )


def indicators():
    if IEEE_8500.exists():
        patrol = gridrel.Settings(defaults={"line": {"patrol_km_per_h": 10}})  # assumed
        network = gridrel.read(IEEE_8500, settings=patrol)
        seconds, is_proven, _ = timed_placement(network, 3, count=20, device="indicator")
        measured = span(seconds) + ", proven" * bool(is_proven)
        row("1 to 20 fault indicators on IEEE 8500", measured, "", "< 30 s", seconds < 30)


def hurried_placement():
    network = tight()
    seconds, fmea_s = median_s(
        lambda: gridrel.place(network, count=3, time_limit_s=10),
        lambda: gridrel.fmea(network),
        runs=1,
    )
    row(
        "`tight`: 3 reclosers, with a limit of 10 s",
        span(seconds),
        f"one FMEA {span(fmea_s)}",
        "≤ 12 s and one FMEA",
        seconds <= 12 + fmea_s,
    )


GROUPS = (placement, indicators, hurried_placement)
