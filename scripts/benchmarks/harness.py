"""What all benchmarks share: timing, and the rows of the table."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import gridrel

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "case_studies"
# Other people's feeders and data. Rows that need them are left out where they are absent.
SHARED = Path(os.environ.get("GRIDREL_SHARED", ROOT.parent / "shared")).resolve()
IEEE_8500 = SHARED / "feeders" / "ieee8500" / "Master.dss"
MILLION = 1_000_000


def median_s(*works, runs=5):
    """The median time of each work. They take turns, so that a busy moment hits all alike."""
    for work in works:
        work()
    times_s = np.empty((runs, len(works)))
    for run, number in np.ndindex(times_s.shape):
        start = time.perf_counter()
        works[number]()
        times_s[run, number] = time.perf_counter() - start
    return np.median(times_s, axis=0).tolist()


def span(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def row(work, measured, baseline="", target="", holds=None):
    met = "" if holds is None else "yes" if holds else "**no**"
    print(f"| {work} | {measured} | {baseline} | {target} | {met} |", flush=True)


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


def peak_gb():
    if os.name == "nt":
        return psutil.Process().memory_info().peak_wset / 1e9
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()
