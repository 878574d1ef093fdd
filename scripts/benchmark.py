"""Times gridrel beside its baselines, and prints a Markdown table.

python scripts/benchmark.py [--ieee8500 PATH/Master.dss] [GROUP ...]

Each time is the best of several runs. No result is kept from one run to the next.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numba
import numpy as np
import psutil
from generated import feeder_tables, opendss_script, pandapower_net

import gridrel

CASES = Path(__file__).resolve().parent.parent / "case_studies"
MILLION = 1_000_000


def best_s(*works, runs=5):
    """The least time of each work. They take turns, so that a busy moment hits all alike."""
    for work in works:
        work()
    times_s = np.empty((runs, len(works)))
    for run, number in np.ndindex(times_s.shape):
        start = time.perf_counter()
        works[number]()
        times_s[run, number] = time.perf_counter() - start
    return times_s.min(axis=0).tolist()


def span(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def row(work, measured, baseline, target, holds):
    print(
        f"| {work} | {measured} | {baseline} | {target} | {'yes' if holds else '**no**'} |",
        flush=True,
    )


def ratio_row(work, ours_s, baseline, baseline_s, most):
    ratio = ours_s / baseline_s
    row(
        work,
        f"{span(ours_s)} ({ratio:.2f}×)",
        f"{baseline} {span(baseline_s)}",
        f"≤ {most:g}×",
        ratio <= most,
    )


def full_fmea(network, transfer="ideal"):
    """With the tables that are otherwise built on first use."""
    result = gridrel.fmea(network, transfer=transfer)
    return result.system, result.feeders, result.loads, result.nodes, result.sections


def engine_with(*commands):
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    engine = dss.NewContext()
    for command in commands:
        engine.Text.Command(command)
    return engine


def against_relcalc(name, network, engine):
    ours_s, with_tables_s, relcalc_s = best_s(
        lambda: gridrel.fmea(network, transfer="ideal"),
        lambda: full_fmea(network),
        lambda: engine.Text.Command("RelCalc"),
        runs=100,
    )
    ratio_row(f"FMEA, {name}", ours_s, "RelCalc", relcalc_s, 1)
    ratio_row("The same, with its four DataFrames", with_tables_s, "RelCalc", relcalc_s, 1)


def relcalc(master):
    tables = feeder_tables(10_000)
    against_relcalc(
        "10,000 sections", gridrel.Network(**tables), engine_with(*opendss_script(tables))
    )
    if master:
        network = gridrel.read(master)
        protection = network.devices[network.devices["kind"] != "disconnector"]
        added = [
            f"New {'Fuse' if kind == 'fuse' else 'Relay'}.d{number} monitoredobj={section}"
            for number, (kind, section) in enumerate(protection[["kind", "section"]].to_numpy())
        ]
        head = protection["section"][protection["kind"] == "breaker"].iloc[0]
        solve = [
            f"New EnergyMeter.m element={head}",
            "Set controlmode=off maxiterations=50",
            "Solve",
        ]
        against_relcalc("IEEE 8500", network, engine_with(f'Compile "{master}"', *added, *solve))


def scaled_run(size, chain):
    """Seconds to load and to study, and the process's peak memory in GB."""
    full_fmea(gridrel.Network(**feeder_tables(1000)))
    tables = feeder_tables(size, chain=chain)
    start = time.perf_counter()
    network = gridrel.Network(**tables)
    del tables
    full_fmea(network)
    first_s = time.perf_counter() - start
    return first_s, best_s(lambda: full_fmea(network), runs=max(7, 500_000 // size))[0], peak_gb()


def peak_gb():
    if os.name == "nt":
        return psutil.Process().memory_info().peak_wset / 1e9
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def scale(_):
    for shape in ("bushy", "chain"):
        runs = {
            size: in_new_process(scaled_run, size, shape == "chain")
            for size in (10**4, 10**5, MILLION)
        }
        for smaller, size in pairwise(runs):
            ratio_row(
                f"FMEA, {size:,} sections, {shape}",
                runs[size][1],
                "a tenth the size",
                runs[smaller][1],
                15,
            )
        first_s, _, memory_gb = runs[MILLION]
        work = f"Peak memory at a million, {shape} (loading took {span(first_s)})"
        row(work, f"{memory_gb:.3f} GB", "", "< 1 GB", memory_gb < 1)


@numba.njit
def three_draws(random, faults):
    total = 0.0
    for _ in range(faults):
        total += random.standard_exponential() + random.random() + random.standard_exponential()
    return total


def simulation(_):
    def simulate(network, years=MILLION, **options):
        return lambda: gridrel.simulate(network, years=years, seed=1, **options).confidence

    bus2, random = gridrel.read(CASES / "rbts" / "bus2"), np.random.default_rng(1)
    faults = round(gridrel.fmea(bus2).sections["failure_rate"].sum() * MILLION)
    ours_s, draws_s = best_s(simulate(bus2), lambda: three_draws(random, faults))
    ratio_row("A million years of RBTS Bus 2", ours_s, "three draws a fault", draws_s, 20)

    folder = CASES / "esmeraldas"
    tied = gridrel.read(folder / "Master.dss", settings=folder / "settings.toml")
    dc_s, ideal_s = best_s(simulate(tied, transfer="dc"), simulate(tied, transfer="ideal"), runs=3)
    ratio_row("A million years of Esmeraldas, DC limits and profiles", dc_s, "ideal", ideal_s, 5)

    one_s, two_s = best_s(*(simulate(bus2, 5 * MILLION, workers=count) for count in (1, 2)))
    measured = f"{span(two_s)} ({one_s / two_s:.2f}× faster)"
    row(
        "Five million years on two workers",
        measured,
        f"one {span(one_s)}",
        "≥ 1.7×",
        one_s / two_s >= 1.7,
    )


def transfer(_):
    import pandapower as pp
    import pandapower.networks as pn

    from gridrel.model.network import arrays_of

    net = pn.mv_oberrhein()
    network = gridrel.read(net)
    faults = len(gridrel.fmea(network).states())
    ours_s, flow_s = best_s(lambda: full_fmea(network, "dc"), lambda: pp.rundcpp(net), runs=20)
    gain = faults * flow_s / ours_s
    baseline = f"{faults} × `rundcpp` {span(faults * flow_s)}"
    row(
        "FMEA with DC limits, mv_oberrhein",
        f"{span(ours_s)} ({gain:.0f}× faster)",
        baseline,
        "≥ 100×",
        gain >= 100,
    )

    start, zones = time.perf_counter(), arrays_of(network).zones.count
    flows = gridrel.fmea(network, transfer="ac").power_flows
    measured = f"{flows} power flows, {span(time.perf_counter() - start)}"
    row(
        "FMEA with AC checks, mv_oberrhein",
        measured,
        f"{zones} zones",
        "< 2 a zone",
        flows < 2 * zones,
    )

    # Every section has 20% of the busiest one's flow to spare, so the ratings often bind.
    large = gridrel.Network(**feeder_tables(10_000))
    flow_kw = gridrel.dc_flow(large).abs()
    large.sections["capacity_kw"] = flow_kw + 0.2 * flow_kw.max()
    (rated_s,) = best_s(lambda: full_fmea(large, "dc"), runs=2)
    print(f"| FMEA with binding DC limits, 10,000 sections | {span(rated_s)} | | | |")


def reading(master):
    import pandapower as pp

    nets = {"a generated net of 5,000 buses": pandapower_net(5000)}
    if find_spec("simbench"):
        import simbench

        nets["SimBench MVLV-rural, 5,479 buses"] = simbench.get_simbench_net(
            "1-MVLV-rural-all-0-sw"
        )
    for name, net in nets.items():
        ours_s, flow_s = best_s(
            lambda net=net: gridrel.read(net), lambda net=net: pp.runpp(net), runs=10
        )
        ratio_row(f"Reading {name}", ours_s, "`runpp`", flow_s, 1)
    if master:
        engine = engine_with()
        times_s = best_s(
            lambda: engine.Text.Command(f'Compile "{master}"'), lambda: gridrel.read(engine)
        )
        ratio_row("Reading a compiled IEEE 8500", times_s[1], "compile", times_s[0], 2)


def placement(master):
    if master:
        network = gridrel.read(master)
        for method, most_s in (("greedy", 1), ("exact", 60)):
            found = []

            def place(method=method, found=found):
                found.append(gridrel.place(network, count=10, method=method))

            (seconds,) = best_s(place, runs=2)
            proven = method == "greedy" or all(plan.optimal for plan in found[-1].plans)
            target = f"< {most_s} s" + (", proven" if method == "exact" else "")
            row(
                f"10 reclosers on IEEE 8500, {method}",
                span(seconds),
                "",
                target,
                proven and seconds < most_s,
            )


def memory_over_feeders(master):
    resident_gb = []
    for _ in range(200):
        gridrel.fmea(master, transfer="ideal")
        resident_gb.append(psutil.Process().memory_info().rss / 1e9)
    return max(resident_gb[:50]), max(resident_gb[150:])


def many(master):
    if master:
        early_gb, late_gb = in_new_process(memory_over_feeders, master)
        work = "A worker's memory after 200 reads of IEEE 8500"
        row(
            work,
            f"{late_gb:.2f} GB",
            f"after 50, {early_gb:.2f} GB",
            "within 10%",
            late_gb < 1.1 * early_gb,
        )


def start_up(_):
    def command(*words, **variables):
        line, environment = [sys.executable, "-m", "gridrel", *words], os.environ | variables
        return lambda: subprocess.run(line, env=environment, check=True, capture_output=True)

    small = ("run", str(CASES / "six_sections" / "tie"))
    help_s, run_s = best_s(command("--help"), command(*small))
    row("`gridrel --help`", span(help_s), "", "< 0.4 s", help_s < 0.4)
    row("`gridrel run`, six sections", span(run_s), "", "< 2 s", run_s < 2)
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        command(*small, NUMBA_CACHE_DIR=cache)()
        print(f"| The same on first use, compiling | {span(time.perf_counter() - start)} | | | |")


GROUPS = {
    g.__name__: g
    for g in (relcalc, scale, simulation, transfer, reading, placement, many, start_up)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}")
    parser.add_argument(
        "--ieee8500", type=Path, help="its Master.dss; else those rows are left out"
    )
    given = parser.parse_args()
    if unknown := set(given.groups) - GROUPS.keys():
        parser.error(f"unknown group {min(unknown)}")
    print("| Work | gridrel | Baseline | Target | Met |\n|---|---|---|---|---|")
    for name in given.groups or GROUPS:
        GROUPS[name](given.ieee8500 and given.ieee8500.resolve())
