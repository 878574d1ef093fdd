"""Times gridrel beside its baselines, and prints a Markdown table.

python scripts/benchmark.py [GROUP ...]

Each time is the median of several runs. No result is kept from one run to the next. Public
feeders are looked for in ../shared, or in the folder that GRIDREL_SHARED names.
"""

import argparse
import pkgutil
from importlib import import_module

import benchmarks

if __name__ == "__main__":
    # Only here, so that a process whose memory is measured imports no other benchmark.
    GROUPS = {
        group.__name__: group
        for module in pkgutil.iter_modules(benchmarks.__path__, "benchmarks.")
        for group in getattr(import_module(module.name), "GROUPS", ())
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}")
    given = parser.parse_args()
    if unknown := set(given.groups) - GROUPS.keys():
        parser.error(f"unknown group {min(unknown)}")
    print("| Work | gridrel | Baseline | Target | Met |\n|---|---|---|---|---|")
    for name in given.groups or GROUPS:
        GROUPS[name]()
