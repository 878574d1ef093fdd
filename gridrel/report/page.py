"""The report: one HTML file that needs no other."""

from collections.abc import Iterable
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from gridrel.analytic.fmea import FmeaResult
from gridrel.errors import InputError, Problem
from gridrel.io.atomic import replacing
from gridrel.messages.caveats import by_impact
from gridrel.messages.finding import worded
from gridrel.model.network import arrays_of
from gridrel.model.schema import HEADLINE
from gridrel.montecarlo.result import SimulationResult
from gridrel.planning.placement.plans import Placement
from gridrel.planning.tie_study import TieStudy
from gridrel.report import tables
from gridrel.report.canvas import known_indices
from gridrel.report.fault_charts import SHARE_COLUMNS, weak_spots, worst_sections
from gridrel.report.feeder_map import feeder, map_height_in
from gridrel.report.layout import drawing_of
from gridrel.report.plan_charts import npv, savings
from gridrel.report.svg import inline_svg
from gridrel.report.wording import MISSING, Wording, number, percent, shortest
from gridrel.report.year_charts import convergence, histogram
from gridrel.results.tables import Result
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, INSTALLED_KVA

_WIDTH_IN = 8.0
_TALLEST_MAP_IN = 5.8  # so that it prints on the first page
_HALF_SIZE_IN = (4.2, 3.0)


def write_report(
    result: FmeaResult,
    path: str | Path,
    *,
    simulation: SimulationResult | None = None,
    ties: TieStudy | None = None,
    placement: Placement | None = None,
    lang: str = "en",
    title: str | None = None,
) -> Path:
    """Write the result of `gridrel.fmea` as one HTML file, in English or Spanish ("es").

    The indices are held against the `limits` in the network's settings. The results of
    `gridrel.simulate`, `gridrel.ties` and `gridrel.place` each add a part.
    """
    say = Wording(lang)
    _check_kinds(
        ("result", result, FmeaResult, "fmea"),
        ("simulation", simulation, SimulationResult | None, "simulate"),
        ("ties", ties, TieStudy | None, "ties"),
        ("placement", placement, Placement | None, "place"),
    )
    _check_same_sections(
        result,
        simulation=simulation,
        ties=ties.base if ties else None,
        placement=placement.base if placement else None,
    )
    studies = [study for study in (result, simulation, ties, placement) if study is not None]
    notes = by_impact(note for study in studies for note in study.assumptions)
    page = _template().render(
        say=say,
        title=title or say("Reliability report", "Informe de confiabilidad"),
        version=metadata.version("gridrel"),
        result=result,
        network=_network_part(result, say),
        headlines=tables.headlines(result, simulation, say),
        feeders=_feeders_part(result, say),
        worst_loads=tables.worst_loads(result, say),
        weak_spots=_weak_spots_part(result, say),
        warnings=[worded(warning, lang) for warning in result.warnings],
        assumptions=[note.worded(lang) for note in notes],
        simulation=simulation and _simulation_part(result, simulation, say),
        ties=ties and tables.ties(ties, say),
        placement=placement and _placement_part(result, placement, say),
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def _check_kinds(*arguments: tuple[str, object, Any, str]) -> None:
    if problems := [
        Problem(f"{name} must come from gridrel.{study}, and is a {type(value).__name__}")
        for name, value, kind, study in arguments
        if not isinstance(value, kind)
    ]:
        raise InputError(problems)


def _check_same_sections(result: FmeaResult, **others: Result | None) -> None:
    if problems := [
        Problem(f"{name} is of another network than result: their sections differ")
        for name, other in others.items()
        if other is not None and set(other.sections.index) != set(result.sections.index)
    ]:
        raise InputError(problems)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number, "percent": percent, "shortest": shortest}
    environment.globals["MISSING"] = MISSING
    text = resources.files("gridrel.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(text)


def _network_part(result: FmeaResult, say: Wording) -> dict[str, Any]:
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
        "map": _map("map", result, say),
    }


def _feeders_part(result: FmeaResult, say: Wording) -> dict[str, Any] | None:
    if len(result.feeders) < 2:
        return None
    return {
        "table": tables.feeders(result, say),
        "count": len(result.feeders),
        "breaking": int(tables.feeders_breaking(result).sum()),
    }


def _weak_spots_part(result: FmeaResult, say: Wording) -> dict[str, Any] | None:
    indices = known_indices(result, ("saidi", "ens_kwh"))
    if not indices or not result.system[indices[0]] > 0:
        return None
    index = indices[0]
    worst = worst_sections(result, index, tables.MOST_ROWS)
    return {
        "index": say.label(index).name,
        "count": len(worst),
        "share": min(round(worst[SHARE_COLUMNS[index]].sum(), 9), 1),
        "table": tables.weak_sections(result, index, say),
        "breakdown": tables.breakdown(result, say) if len(result.breakdown) > 1 else None,
        "chart": inline_svg(
            "weak",
            say("Ranking of sections", "Clasificación de tramos"),
            lambda ax: weak_spots(result, index, count=len(worst) or 1, lang=say.lang, ax=ax),
            (_WIDTH_IN, 0.8 + 0.22 * len(worst)),
        ),
    }


def _simulation_part(
    result: FmeaResult, simulation: SimulationResult, say: Wording
) -> dict[str, Any]:
    def histogram_of(index: str) -> str:
        return inline_svg(
            f"years-{index}",
            f"{say('Histogram of', 'Histograma de')} {say.label(index).name}",
            lambda ax: histogram(simulation, index, lang=say.lang, ax=ax),
            _HALF_SIZE_IN,
        )

    limited = [index for index in HEADLINE if index in result.network.settings.limits]
    indices = known_indices(simulation, dict.fromkeys((*limited, *HEADLINE)))
    shown = indices[: 4 if len(limited) > 2 and len(indices) > 3 else 2]
    part = {
        "run": simulation,
        "table": tables.simulated(result, simulation, say),
        "histograms": [histogram_of(index) for index in shown],
        "convergence": None,
    }
    if hours := known_indices(simulation, ("saidi", "ttik", "ens_kwh")):
        part["convergence"] = inline_svg(
            "convergence",
            say("Convergence of the mean", "Convergencia de la media"),
            lambda ax: convergence(
                simulation, hours[0], expected=result.system[hours[0]], lang=say.lang, ax=ax
            ),
            (_WIDTH_IN, 2.6),
        )
    return part


def _placement_part(result: FmeaResult, placement: Placement, say: Wording) -> dict[str, Any]:
    best = placement.highest_npv_count
    plan = placement.plans[best - 1 if best else -1]
    charts = [
        inline_svg(
            "savings",
            say("Savings by number of devices", "Reducción según la cantidad de equipos"),
            lambda ax: savings(placement, lang=say.lang, ax=ax),
            _HALF_SIZE_IN if placement.economics else (_WIDTH_IN, 2.8),
        )
    ]
    if placement.economics:
        charts.append(
            inline_svg(
                "npv",
                say("NPV by number of devices", "VAN según la cantidad de equipos"),
                lambda ax: npv(placement, lang=say.lang, ax=ax),
                _HALF_SIZE_IN,
            )
        )
    return {
        "method": placement.method,
        "objective": say.label(placement.objective).name,
        "kind": plan.devices["kind"].iloc[0],
        "is_remote": plan.devices["operate_h"].notna().all(),
        "table": tables.plans(result, placement, say),
        "worth": placement.economics and tables.worth(placement, say),
        "best": best,
        "charts": charts,
        "mapped": plan.count,
        "map": _map("plan", plan.result, say, plan.sections),
    }


def _map(name: str, result: FmeaResult, say: Wording, proposed: Iterable[str] = ()) -> str:
    return inline_svg(
        name,
        say("Map of the network", "Mapa de la red"),
        lambda ax: feeder(result, proposed=proposed, lang=say.lang, ax=ax),
        (_WIDTH_IN, min(map_height_in(drawing_of(arrays_of(result.network))), _TALLEST_MAP_IN)),
    )
