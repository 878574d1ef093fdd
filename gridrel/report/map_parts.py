"""The report's maps: the still one, those of before and after, and the data of the live one."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from markupsafe import Markup

from gridrel.analytic.fmea import FmeaResult
from gridrel.model.network import arrays_of, tables_of
from gridrel.planning.reconfiguration import Reconfiguration
from gridrel.report import explorer
from gridrel.report.feeder_map import draw_map, map_height_in
from gridrel.report.layout import drawing_of
from gridrel.report.map_marks import Mark
from gridrel.report.recommendation import Recommendation
from gridrel.report.svg import one_svg
from gridrel.report.tables import weakest_zones
from gridrel.report.wording import Wording

HALF_MAP_IN = 4.6  # so that its letters can be read on a phone, and two abreast in print
_WIDTH_IN = 8.0
_TALLEST_IN = 5.8  # so that it prints on one page with its heading
_PIXELS_PER_IN = 100


def plan_marks(advice: Recommendation) -> list[Mark]:
    return [
        Mark(str(number), step.section, step.end, step.lines, step.what, step.where)
        for number, step in enumerate(advice.steps, 1)
    ]


def open_point_marks(study: Reconfiguration, say: Wording) -> list[Mark]:
    devices = tables_of(study.base.result.network)["devices"].loc[list(study.plan.opened)]
    return [
        Mark(str(number), section, end, what=say("switches_to_open"), where=name)
        for number, (name, section, end) in enumerate(devices[["section", "end"]].itertuples(), 1)
    ]


def still_map(result: FmeaResult, say: Wording) -> Markup:
    return _map("map", result, say, _WIDTH_IN, weak_zones=weakest_zones(result))


def maps_before_and_after(
    name: str, before: FmeaResult, after: FmeaResult, marks: Sequence[Mark], say: Wording
) -> list[Markup]:
    return [
        _map(f"{name}-before", before, say, HALF_MAP_IN, compared_with=after),
        _map(f"{name}-after", after, say, HALF_MAP_IN, compared_with=before, marks=marks),
    ]


def explorer_part(
    result: FmeaResult, study: object, advice: Sequence[Recommendation], say: Wording
) -> dict[str, Any] | None:
    """It marks the study's open points, or else the first plan that the page recommends."""
    if len(result.sections) > explorer.MOST_SECTIONS:
        return None
    marks: list[Mark] = []
    planned: pd.DataFrame | None = None
    if isinstance(study, Reconfiguration):
        marks = open_point_marks(study, say)
    elif advice and advice[0].after is not None:
        marks, planned = plan_marks(advice[0]), tables_of(advice[0].after.network)["sections"]
    live = explorer.Explorer(result, say)
    return {
        "data": live.data(marks, planned, weakest_zones(result)),
        "range": live.range,
        "height_px": round(_PIXELS_PER_IN * _height_in(result)),
    }


def _map(name: str, result: FmeaResult, say: Wording, width_in: float, **options: Any) -> Markup:
    return one_svg(
        name,
        say("map_of_the_network"),
        lambda ax: draw_map(result, say, ax, **options),
        (width_in, _height_in(result) * (width_in / _WIDTH_IN) ** 0.3),
    )


def _height_in(result: FmeaResult) -> float:
    return min(map_height_in(drawing_of(arrays_of(result.network))), _TALLEST_IN)
