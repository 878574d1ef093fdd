"""Reading models, and starting the command."""

import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec

import psutil

import gridrel
from benchmarks.generated import pandapower_net
from benchmarks.harness import (
    CASES,
    IEEE_8500,
    engine_with,
    in_new_process,
    median_s,
    ratio_row,
    row,
    span,
)


def reading():
    import pandapower as pp

    nets = {"a generated net of 5,000 buses": pandapower_net(5000)}
    if find_spec("simbench"):
        import simbench

        nets["SimBench MVLV-rural, 5,479 buses"] = simbench.get_simbench_net(
            "1-MVLV-rural-all-0-sw"
        )
    for name, net in nets.items():
        ours_s, flow_s = median_s(
            lambda net=net: gridrel.read(net), lambda net=net: pp.runpp(net), runs=10
        )
        ratio_row(f"Reading {name}", ours_s, "`runpp`", flow_s, 1)
    if IEEE_8500.exists():
        engine = engine_with()
        times_s = median_s(
            lambda: engine.Text.Command(f'Compile "{IEEE_8500}"'), lambda: gridrel.read(engine)
        )
        ratio_row("Reading a compiled IEEE 8500", times_s[1], "compile", times_s[0], 2)


def memory_over_feeders(master):
    resident_gb = []
    for _ in range(200):
        gridrel.fmea(master, transfer="ideal")
        resident_gb.append(psutil.Process().memory_info().rss / 1e9)
    return max(resident_gb[:50]), max(resident_gb[150:])


def many():
    if IEEE_8500.exists():
        early_gb, late_gb = in_new_process(memory_over_feeders, IEEE_8500)
        work = "A worker's memory after 200 reads of IEEE 8500"
        row(
            work,
            f"{late_gb:.2f} GB",
            f"after 50, {early_gb:.2f} GB",
            "within 10%",
            late_gb < 1.1 * early_gb,
        )


def start_up():
    def command(*words, **variables):
        line, environment = [sys.executable, "-m", "gridrel", *words], os.environ | variables
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        return lambda: subprocess.run(line, env=environment, check=True, capture_output=True)

    small = ("run", str(CASES / "six_sections" / "tie"))
    help_s, run_s = median_s(command("--help"), command(*small))
    row("`gridrel --help`", span(help_s), "", "< 0.4 s", help_s < 0.4)
    row("`gridrel run`, six sections", span(run_s), "", "< 1 s", run_s < 1)
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        command("simulate", small[1], NUMBA_CACHE_DIR=cache)()
        row("`gridrel simulate` on first use, compiling", span(time.perf_counter() - start))


GROUPS = (
    reading,
    many,
    start_up,
)
