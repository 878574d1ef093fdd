"""The report's tables of a reconfiguration, as text that is ready to show."""

import pandas as pd

from gridrel.planning.reconfiguration import YEARLY, Reconfiguration
from gridrel.report.tables import Column, names, numbers
from gridrel.report.wording import Wording

_AT_THE_PEAK = ("losses_kw", "highest_loading_percent", "lowest_voltage_pu", "yearly_cost")


def switches(study: Reconfiguration, say: Wording) -> list[Column]:
    """The ties to close, and then the devices to open with their numbers on the map."""
    table, plan = study.tables()["switches"], study.plan
    places = [""] * len(plan.closed) + [str(place + 1) for place in range(plan.moves)]
    words = {"close": say("ties_to_close"), "open": say("switches_to_open")}
    return [
        Column(say("row_number"), "", places),
        names(say("what"), table["action"].map(words)),
        names(say("where"), table.index, "device")._replace(
            notes=table["section"].tolist(), notes_on_map="section"
        ),
    ]


def with_the_peak(effect: list[Column], study: Reconfiguration, say: Wording) -> list[Column]:
    """A table of indices before and after, with more rows for the losses, loading and voltage."""
    table = study._overview.filter(_AT_THE_PEAK).iloc[[0, -1]]
    rows = [[say.heading(key), *_cells(values, say)] for key, values in table.items()]
    return [
        column._replace(cells=[*column.cells, *(row[at] if at < 3 else "" for row in rows)])
        for at, column in enumerate(effect)
    ]


def frontier(study: Reconfiguration, say: Wording) -> list[Column]:
    """The first row is the network as it stands."""
    table = study._overview
    first = YEARLY.get(study.objective, study.objective)
    figures = table.filter(list(dict.fromkeys([first, "saifi", "saidi", *_AT_THE_PEAK])))
    proofs = [
        say("yes") if is_proven else say("open_points_unproven") for is_proven in table["optimal"]
    ]
    return [
        Column(say("moves"), "", list(map(str, table.index))),
        names(say("ties_to_close"), table["closed"], "device"),
        names(say("switches_to_open"), table["opened"], "device"),
        *(
            column._replace(cells=_cells(figures[key], say))
            for key, column in zip(figures, numbers(figures, figures.columns, say), strict=True)
        ),
        Column(say("proven_best"), "", ["", *proofs[1:]]),
    ]


def _cells(values: pd.Series, say: Wording) -> list[str]:
    """A voltage needs more digits than the others."""
    if values.name == "lowest_voltage_pu":
        return [say.fixed(value, 3) for value in values]
    return [say.number(value, values.abs().max()) for value in values]
