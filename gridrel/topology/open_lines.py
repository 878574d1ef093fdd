"""A line that is open at both ends is one tie, with two devices."""

import numpy as np
import pandas as pd


def ties_by_section(devices: pd.DataFrame) -> dict[str, list[int]]:
    """The rows of each section's open devices, by id. Ganged ones come last."""
    sections, ganged = devices["section"].to_numpy(), devices["ganged"].to_numpy()
    rows = np.flatnonzero(devices["normally_open"].to_numpy()).tolist()
    found: dict[str, list[int]] = {}
    for row in sorted(rows, key=lambda row: (ganged[row], devices.index[row])):
        found.setdefault(sections[row], []).append(row)
    return found


def as_worked(devices: pd.DataFrame) -> pd.DataFrame:
    """With one operate_h for a tie and what is ganged to it, and one chance to close.

    A ganged device takes no defaults, so a figure of its own is the user's, and counts first.
    """
    ganged = devices["ganged"].to_numpy()
    if not ganged.any():
        return devices
    operate_h, success = (devices[name].to_numpy(copy=True) for name in ("operate_h", "success"))
    for lead, *others in ties_by_section(devices).values():
        if followers := [row for row in others if ganged[row]]:
            for figures in (operate_h, success):
                given = (figures[row] for row in followers if not np.isnan(figures[row]))
                figures[lead] = next(given, figures[lead])
            operate_h[followers], success[followers] = operate_h[lead], 1
    return devices.assign(operate_h=operate_h, success=success)
