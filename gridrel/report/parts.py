"""The parts of the report: for each, the tables and pictures that its template shows."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.caveats import HasCaveats, guessed_basis
from gridrel.messages.message import Message
from gridrel.model.network import arrays_of
from gridrel.montecarlo.result import SimulationResult
from gridrel.planning.alternatives import Comparison
from gridrel.planning.conclusion import Concluder
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement
from gridrel.planning.reconfiguration import YEARLY, Reconfiguration
from gridrel.records.calibration.result import Calibration
from gridrel.report import calibration_charts, open_points, plan_charts, plan_tables, tables
from gridrel.report.canvas import known_indices
from gridrel.report.fault_charts import SHARE_COLUMNS, hours_at_risk, weak_spots
from gridrel.report.fuller_study import FullerStudy, crew_waits
from gridrel.report.layout import drawing_of
from gridrel.report.map_parts import (
    HALF_MAP_IN,
    maps_before_and_after,
    open_point_marks,
    plan_marks,
    still_map,
)
from gridrel.report.recommendation import Recommendation
from gridrel.report.svg import inline_svg
from gridrel.report.wording import Wording
from gridrel.report.year_charts import convergence, histogram, storm
from gridrel.tables.schema import HEADLINE
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, INSTALLED_KVA

_WIDTH_IN = 8.0
_HALF_SIZE_IN = (4.2, 3.0)
_NO_SKILL = ("no_skill", "skill_unmeasured")


def network_part(result: FmeaResult, say: Wording) -> dict[str, Any]:
    arrays = arrays_of(result.network)
    drawing, served = drawing_of(arrays), arrays.weights.sum(axis=0)
    return {
        "sections": len(result.sections),
        "loads": len(result.loads),
        "length_km": arrays.tables["sections"]["length_km"].sum(),
        "customers": served[CUSTOMERS],
        "installed_kva": served[INSTALLED_KVA],
        "average_kw": served[AVERAGE_KW],
        "drawing": drawing,
        "map": still_map(result, say),
    }


def feeders_part(
    study: FullerStudy, record: pd.DataFrame | None, say: Wording
) -> dict[str, Any] | None:
    if len(study.result.feeders) < 2:
        return None
    return {
        "table": tables.feeders(study, record, say),
        "count": len(study.result.feeders),
        "breaking": int(tables.feeders_breaking(study).sum()),
    }


def weak_spots_part(result: FmeaResult, say: Wording) -> dict[str, Any] | None:
    if (index := tables.weak_spots_index(result)) is None:
        return None
    worst = tables.weakest_zones(result)
    return {
        "index": say.label(index).name,
        "count": len(worst),
        "share": min(round(worst[SHARE_COLUMNS[index]].sum(), 9), 1),
        "table": tables.weak_zones(result, say),
        "breakdown": tables.breakdown(result, say) if len(result.breakdown) > 1 else None,
        "chart": inline_svg(
            "weak",
            say("ranking_of_zones"),
            lambda ax: weak_spots(
                result, index, count=len(worst) or 1, by="zone", lang=say.lang, ax=ax
            ),
            (_WIDTH_IN, max(0.8 + 0.22 * len(worst), 1.4)),
        ),
    }


def hours_at_risk_part(result: FmeaResult, say: Wording) -> str | None:
    if not arrays_of(result.network).follows_profiles or not result.hours_at_risk().any(axis=None):
        return None
    draw = _drawn(hours_at_risk, result, say)
    return inline_svg("risk", say("hours_at_risk"), draw, (_WIDTH_IN, 3.4))


def simulation_part(
    study: FullerStudy, simulation: SimulationResult, say: Wording
) -> dict[str, Any]:
    def histogram_of(index: str) -> str:
        return inline_svg(
            f"years-{index}",
            say("histogram_of", index=say.label(index).name),
            lambda ax: histogram(simulation, index, lang=say.lang, ax=ax),
            _HALF_SIZE_IN,
        )

    limited = [index for index in HEADLINE if index in study.limits]
    indices = known_indices(simulation, dict.fromkeys((*limited, *HEADLINE)))
    shown = indices[: 4 if len(limited) > 2 and len(indices) > 3 else 2]
    part = {
        "run": simulation,
        "table": tables.simulated(study, simulation, say),
        "load_limits": tables.load_limits(simulation, say),
        "weather": tables.by_weather(simulation, say),
        "waits": crew_waits(simulation, say),
        "crews": tables.by_crews(simulation, say),
        "histograms": [histogram_of(index) for index in shown],
        "convergence": None,
        "storm": None,
    }
    if len(simulation.worst_storm):
        part["storm"] = inline_svg(
            "storm",
            say("worst_storm_chart"),
            lambda ax: storm(simulation, lang=say.lang, ax=ax),
            (_WIDTH_IN, 2.8),
        )
    if hours := known_indices(simulation, ("saidi", "ttik", "ens_kwh")):
        part["convergence"] = inline_svg(
            "convergence",
            say("convergence_of_the_mean"),
            lambda ax: convergence(
                simulation, hours[0], expected=study.fmea.system[hours[0]], lang=say.lang, ax=ax
            ),
            (_WIDTH_IN, 2.6),
        )
    return part


def recommendation_part(
    name: str, advice: Recommendation, cautions: list[Message], study: FullerStudy, say: Wording
) -> dict[str, Any]:
    before, after = advice.before, advice.after
    basis = guessed_basis(before.assumptions)
    question, answer, *others = advice.conclusion
    part = {
        "question": question.worded(say.lang),
        "answer": answer.worded(say.lang),
        "paragraphs": _paragraphs(others, say),
        "basis": basis and basis.worded(say.lang),
        "cautions": [note.worded(say.lang) for note in cautions],
        "effect": [],
    }
    if after is None:
        return part
    return part | {
        "money": plan_tables.money(advice, say),
        "is_ordered": advice.is_ordered,
        "steps": plan_tables.steps(advice, say) if advice.steps else [],
        "effect": plan_tables.before_and_after(study, before, after, say),
        "maps": maps_before_and_after(name, before, after, plan_marks(advice), say),
    }


def placement_part(result: FmeaResult, placement: Placement, say: Wording) -> dict[str, Any]:
    size_in = _HALF_SIZE_IN if placement.economics else (_WIDTH_IN, 2.8)
    title = say("savings_by_count")
    charts = [inline_svg("savings", title, _drawn(plan_charts.savings, placement, say), size_in)]
    if placement.economics:
        title = say("npv_by_count")
        charts.append(inline_svg("npv", title, _drawn(plan_charts.npv, placement, say), size_in))
    devices = placement.plans[-1].devices
    return {
        "method": placement._search,
        "objective": say.label(placement.objective).name,
        "kind": next(iter(devices["kind"]), "indicator"),
        "is_remote": devices["operate_h"].notna().all(),
        "table": plan_tables.plans(result, placement, say),
        "worth": placement.economics and plan_tables.worth(placement, say),
        "charts": charts,
    }


def comparison_part(study: Comparison, say: Wording) -> dict[str, Any]:
    draw, size_in = _drawn(plan_charts.alternatives, study, say), 1.3 + 0.3 * len(study.results)
    return {
        "chart": inline_svg("costs", say.label("total_cost").name, draw, (_WIDTH_IN, size_in)),
        "tables": plan_tables.alternatives(study, say),
    }


def investment_part(study: Investment, say: Wording) -> dict[str, Any]:
    title = say("benefit_against_budget")
    draw = _drawn(plan_charts.frontier, study, say)
    return {
        "chart": inline_svg("frontier", title, draw, (_WIDTH_IN, 3.0)),
        "frontier": plan_tables.frontier(study, say),
        "actions": plan_tables.actions(study, say),
        "paths": plan_tables.paths(study, say),
    }


def open_points_part(study: Reconfiguration, fuller: FullerStudy, say: Wording) -> dict[str, Any]:
    before, basis = study.base.result, guessed_basis(study.assumptions)
    broken = Concluder(before, study.objective, None, study.currency).limits_broken(
        study.plan.result
    )
    part: dict[str, Any] = {
        "objective": say.label(YEARLY.get(study.objective, study.objective)).name,
        "verdict": study.verdict.worded(say.lang),
        "basis": basis and basis.worded(say.lang),
        "broken": [note.worded(say.lang) for note in broken],
        "maps": [],
    }
    if not study.plan.opened:
        return part
    after = study.plan.result
    effect = plan_tables.before_and_after(fuller, before, after, say)
    return part | {
        "cautions": [note.worded(say.lang) for note in cautions_of(study, before)],
        "switches": open_points.switches(study, say),
        "effect": open_points.with_the_peak(effect, study, say),
        "frontier": open_points.frontier(study, say),
        "maps": maps_before_and_after("open", before, after, open_point_marks(study, say), say),
    }


def calibration_part(study: Calibration, say: Wording) -> dict[str, Any]:
    title = say("recorded_against_predicted")
    charts = {"fit": calibration_charts.calibration, "fit-map": calibration_charts.calibration_map}
    return {
        "verdict": [sentence.worded(say.lang) for sentence in study.verdict],
        "has_skill": study.has_skill,
        "failings": [one.worded(say.lang) for one in study.verdict if one.code in _NO_SKILL],
        "skill": tables.skill(study, say),
        "outliers": tables.outliers(study, say),
        "pictures": [
            inline_svg(name, title, _drawn(chart, study, say), (HALF_MAP_IN, 4.2))
            for name, chart in charts.items()
        ],
    }


def cautions_of(study: HasCaveats, base: FmeaResult) -> list[Message]:
    """A study's own weighty assumptions, but for the one that its conclusion has said."""
    own = (note for note in study.assumptions if note not in base.assumptions)
    return [note for note in own if note.impact == "high" and note.code != "plan_breaks_limits"]


def _paragraphs(sentences: list[Message], say: Wording) -> list[tuple[bool, str]]:
    """Runs of sentences, and whether each run is an alert."""
    runs = groupby(sentences, lambda sentence: sentence.impact == "high")
    return [(is_alert, " ".join(one.worded(say.lang) for one in run)) for is_alert, run in runs]


def _drawn(chart: Callable[..., Axes], study: object, say: Wording) -> Callable[[Axes], object]:
    return lambda ax: chart(study, lang=say.lang, ax=ax)
