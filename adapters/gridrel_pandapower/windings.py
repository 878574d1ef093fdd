"""The series impedance of transformers, as pandapower's own power flow has it."""

import copy

import numpy as np
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_R, BR_X, SHIFT, TAP

from gridrel_pandapower.elements import Array, Elements, NetReader
from gridrel_pandapower.quiet import quietly

SIDES = ("hv", "mv", "lv")
_NEEDED = {
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "trafo3w": tuple(
        name.format(side)
        for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
        for side in SIDES
    ),
}


def winding_values(reader: NetReader, elements: Elements, used: Array) -> Array:
    """r and x in ohms at 1 kV, and the phase shift, as an array [3, winding, transformer].

    x includes the off-nominal ratio, as it does in pandapower's DC flow. A transformer with
    incomplete data has NaN, since only closed loops need these values.
    """
    windings = 3 if elements.table == "trafo3w" else 1
    values = np.full((3, windings, len(elements)), np.nan)
    names = (*_NEEDED[elements.table], "pfe_kw", "i0_percent")
    given = {name: elements.numbers(name, signed=True) for name in names}
    for name, numbers in given.items():
        used = used & ~np.isnan(numbers)
        if name.startswith(("sn_", "vn_", "vk_")):
            elements.flag(used & (numbers == 0), name, "it cannot be 0")
        elif name.startswith("vkr_"):
            whole = name.replace("vkr_", "vk_")
            too_high = (abs(numbers) > abs(given[whole])) & (given[whole] != 0)
            elements.flag(used & too_high, name, f"{{}} is above {whole}")
    if not used.any() or reader.findings.problems:
        return values
    try:
        with quietly():
            branches = _branches(reader, elements.table, elements.frame[used])
    except Exception as error:  # pandapower raises many kinds, warnings among them
        elements.report(f"pandapower cannot model these transformers: {error}")
        return values
    base_mva = reader.net.sn_mva
    r_pu, x_pu, ratio, shift_degree = branches[:, [BR_R, BR_X, TAP, SHIFT]].real.T
    found = np.array([r_pu / base_mva, x_pu * ratio / base_mva, shift_degree])
    values[:, :, used] = found.reshape(3, windings, -1)
    return values


def _branches(reader: NetReader, table: str, transformers: pd.DataFrame) -> Array:
    """Convert a net of these transformers alone, which takes a fraction of the whole's time."""
    bare = copy.copy(reader.net)
    for name, frame in reader.net.items():
        is_element = not name.startswith(("_", "res_")) and "characteristic" not in name
        if is_element and isinstance(frame, pd.DataFrame) and len(frame):
            # A flag column becomes one of objects when users add rows by hand.
            flags = frame.columns.intersection(["in_service", "closed", "slack"])
            bare[name] = frame.iloc[:0].astype(dict.fromkeys(flags, bool))
    ends = transformers.columns.intersection([f"{side}_bus" for side in SIDES])
    terminals = transformers[ends].to_numpy(np.int64)
    buses = np.unique(terminals)
    bare["bus"] = reader.buses.frame.loc[buses].assign(in_service=True)
    slack = {"bus": buses[:1], "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0}
    bare["ext_grid"] = pd.DataFrame(slack | {"in_service": True})  # the converter demands one
    bare[table] = transformers.assign(in_service=True, **dict(zip(ends, terminals.T, strict=True)))
    branches: Array = to_ppc(bare, init="flat", mode="pf", check_connectivity=False)["branch"]
    return branches
