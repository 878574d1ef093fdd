"""What the checks add to reading a network."""

import pandapower.networks

import gridrel
from benchmarks.harness import CASES, IEEE_8500, SHARED, median_s, ratio_row
from gridrel.model.network import arrays_of


def checks():
    """Each study needs a network's arrays, so they count as part of reading it."""
    sources = {
        "RBTS Bus 6": CASES / "rbts" / "bus6",
        "`mv_oberrhein`": pandapower.networks.mv_oberrhein(),
        "IEEE 8500": IEEE_8500,
        "a BDGD with 56 loops": SHARED / "references" / "bdgd" / "eflul_2020.gdb.zip",
    }
    for name, source in sources.items():
        if not hasattr(source, "exists") or source.exists():
            _checks_row(name, source)


def _checks_row(name, source):
    unchecked = []

    def read():
        unchecked.append(gridrel.read(source))
        arrays_of(unchecked[-1])

    reading_s, checking_s = median_s(read, lambda: unchecked.pop().warnings)
    ratio_row(f"The checks of {name}", checking_s, "reading it", reading_s, 0.1)


GROUPS = (checks,)
