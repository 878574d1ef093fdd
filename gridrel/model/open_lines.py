"""A line that is open at both ends is one tie, with two devices."""

import numpy as np
import pandas as pd


def ties_by_section(devices: pd.DataFrame, ids: np.ndarray) -> dict[str, list[int]]:
    """The rows of each section's open devices. Those named after their site come last."""
    rows = np.flatnonzero(devices["normally_open"].to_numpy())  # None is false
    sections = devices["section"].to_numpy()
    found: dict[str, list[int]] = {}
    for row in sorted(rows, key=lambda row: (_is_stand_in(ids[row], sections[row]), ids[row])):
        found.setdefault(sections[row], []).append(int(row))
    return found


def couple_stand_ins(devices: pd.DataFrame) -> None:
    """Make the device that an adapter adds, to keep an idle line dead, work with the other one.

    Otherwise it would hold a remote tie back for the crew, and square a default `success`.
    """
    ids, sections = devices["id"].to_numpy(), devices["section"].to_numpy()
    pairs = [
        (rows[0], row)
        for rows in ties_by_section(devices, ids).values()
        for row in rows[1:]
        if _is_stand_in(ids[row], sections[row])
    ]
    if not pairs:
        return
    leads, stand_ins = np.array(pairs).T
    kind, operate_h, success = (
        devices[name].to_numpy(copy=True) for name in ("kind", "operate_h", "success")
    )
    kind[stand_ins] = kind[leads]  # so that both take the same defaults
    for rows, others in ((stand_ins, leads), (leads, stand_ins)):
        operate_h[rows] = np.where(np.isnan(operate_h[rows]), operate_h[others], operate_h[rows])
    success[leads[np.isnan(success[leads]) & ~np.isnan(success[stand_ins])]] = 1
    success[stand_ins] = np.nan_to_num(success[stand_ins], nan=1.0)
    devices["kind"] = pd.Series(kind, devices.index, dtype=object)
    devices["operate_h"], devices["success"] = operate_h, success


def _is_stand_in(device: str, section: str) -> bool:
    return device in (f"{section}.from", f"{section}.to")
