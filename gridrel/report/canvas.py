"""What the pictures share: colours, axes, and the handling of users' text."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridrel.errors import InputError, Problem, require_choice, suggestion
from gridrel.ids import ElementIds, as_ids
from gridrel.report.wording import Wording
from gridrel.results.tables import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, SKY, GREEN, ORANGE, VERMILION = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"
INK, GREY, PALE = "#1f2933", "#9aa5b1", "#e4e7eb"

# Without these, matplotlib reads `$x$` as mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 36
_LEGEND_ROOM = 1.05  # of the axes' width before layout, which widens them


def axes_or_new(ax: Axes | None, height_in: float = 4.2) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # it picks a backend, which a given Axes does not need

        _, ax = plt.subplots(figsize=(8, height_in), layout="constrained")
    return ax


def name_ticks(axis: Axis, names: Iterable[object], **style: Any) -> None:
    """One tick for each of the user's names, at 0, 1, 2…"""
    texts = [shown_name(name) for name in names]
    axis.set_ticks(range(len(texts)), texts, **AS_TEXT, **style)
    axis.set_tick_params(length=0)


def shown_name(name: object) -> str:
    """On one line, and short. Long ids tend to differ at either end, so the middle goes."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def number_ticks(axis: Axis, say: Wording, label: str, *, whole: bool = False) -> None:
    """Call it once the data are drawn: long numbers side by side need more room."""
    digits = len(f"{np.abs(axis.get_view_interval()).max():.0f}")
    is_crowded = isinstance(axis, XAxis) and digits > 4
    most = min(max(3 * axis.get_tick_space() // (digits + 1), 3), 6) if is_crowded else None
    axis.set_label_text(label, **AS_TEXT)
    axis.set_major_locator(
        MaxNLocator(most or "auto", steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: say.shortest(value)))


def tidy(ax: Axes, gridded: Axis | None = None) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.set_axisbelow(True)
    if gridded is not None:
        gridded.grid(True, color=PALE)


def legend_above(ax: Axes, columns: int = 3, **options: Any) -> None:
    """Outside the axes, where it can hide no data, and in no more columns than fit their width."""
    for count in range(columns, 0, -1):
        legend = ax.legend(
            ncols=count,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0.2,
            frameon=False,
            fontsize="small",
            columnspacing=1.2,
            handletextpad=0.5,
            **options,
        )
        if count == 1 or legend.get_window_extent().width <= _LEGEND_ROOM * ax.bbox.width:
            break


def section_ids(result: Result, names: ElementIds, option: str) -> list[str]:
    """The sections that an option names, once they are known to exist."""
    ids, names = result.sections.index, as_ids(names)
    if unknown := [name for name in names if name not in ids]:
        raise InputError(
            Problem(f"unknown section {name!r}{suggestion(name, ids)}", option) for name in unknown
        )
    return names


def known_indices(result: Result, indices: Iterable[str]) -> list[str]:
    """Those that the network has the data for."""
    return list(result.system[list(indices)].dropna().index)


def chosen_index(result: Result, index: str | None, choices: Iterable[str]) -> str:
    """The index asked for, or else the first of SAIDI, TTIK and ENS that the network has."""
    choices = list(choices)
    if index is not None:
        require_choice("index", index, choices)
    wanted = [index] if index else [one for one in ("saidi", "ttik", "ens_kwh") if one in choices]
    if found := known_indices(result, wanted):
        return found[0]
    raise InputError(
        f"this network has no {' or '.join(wanted)} to draw: its supplied loads lack the "
        "customers, installed_kva, average_kw or cost_per_kwh that it needs"
    )
