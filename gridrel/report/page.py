"""The report: one HTML file that needs no other."""

import hashlib
from base64 import b64encode
from datetime import date
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from gridrel import __version__
from gridrel.analytic.fmea import FmeaResult
from gridrel.errors import InputError, Problem
from gridrel.io.atomic import replacing
from gridrel.messages.caveats import HasCaveats, by_impact
from gridrel.montecarlo.result import SimulationResult
from gridrel.planning.alternatives import Comparison
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement
from gridrel.planning.reconfiguration import Reconfiguration
from gridrel.planning.tie_study import TieStudy
from gridrel.records.calibration.result import Calibration
from gridrel.report import capacity, explorer, inputs, parts, recommendation, tables
from gridrel.report.fuller_study import FullerStudy
from gridrel.report.headlines import headlines
from gridrel.report.map_links import linked_warning
from gridrel.report.map_parts import explorer_part
from gridrel.report.wording import MISSING, Wording
from gridrel.results.tables import Result

_TEMPLATES = Path(__file__).with_name("templates")
Subject = FmeaResult | Comparison | Investment | Calibration | Reconfiguration


def write_report(
    result: Subject,
    path: str | Path,
    *,
    simulation: SimulationResult | None = None,
    ties: TieStudy | None = None,
    placement: Placement | None = None,
    lang: str = "en",
    title: str | None = None,
) -> Path:
    """Write a study as one HTML file that opens offline and prints.

    It starts with any warnings and, for a planning study, with its question and answer. The
    indices are held against the `limits` in the network's settings: by the simulation, if one is
    given that has what FMEA leaves out, such as storms or waits for a crew.

    Args:
        result: What `gridrel.fmea`, `compare`, `invest`, `reconfigure` or `calibrate` returned.
        path: The file to write. An older one is replaced only when the new one is complete.
        simulation: A result of `gridrel.simulate` for the same network, to add as a part.
        ties: The same, of `gridrel.ties`.
        placement: The same, of `gridrel.place`.
        lang: "en" for English, "es" for Spanish, or "pt" for Brazilian Portuguese.
        title: The heading of the page.

    Returns:
        The path written.

    Raises:
        InputError: A result is of the wrong kind or of another network, or the file cannot be
            written.

    Example:
        >>> gridrel.write_report(gridrel.fmea(network), "informe.html", lang="es").name
        'informe.html'
    """
    _check_kinds(
        ("result", result, Subject, "fmea, compare, invest, reconfigure or calibrate"),
        ("simulation", simulation, SimulationResult | None, "simulate"),
        ("ties", ties, TieStudy | None, "ties"),
        ("placement", placement, Placement | None, "place"),
    )
    base = base_of(result)
    _check_same_sections(
        base,
        simulation=simulation,
        ties=ties.base if ties else None,
        placement=placement.base if placement else None,
    )
    plans = [study for study in (result, placement) if isinstance(study, inputs.Study)]
    currency = result.currency if isinstance(result, Reconfiguration) else None
    say = Wording(lang, currency or _currency(base, plans))
    advice = [recommendation.advice_of(study, say) for study in plans]
    studies: list[HasCaveats | None] = [result, base, simulation, ties, placement]
    bottlenecks = capacity.bottlenecks_part(base, say)  # which may add to the assumptions
    notes = by_impact(note for study in studies if study for note in study.assumptions)
    if simulation is not None:  # it checks the limits that the others could not
        notes = [note for note in notes if note.code != "limit_needs_simulation"]
    fuller, fit = FullerStudy(base, simulation), result if isinstance(result, Calibration) else None
    script = explorer.script()
    page = _template(say).render(
        say=say,
        title=title or say("reliability_report"),
        today=date.today().isoformat(),
        version=__version__,
        result=base,
        warnings=[linked_warning(warning, lang) for warning in result.warnings],
        recommendations=[
            parts.recommendation_part(
                f"plan{at}", one, parts.cautions_of(study, study.base), fuller, say
            )
            for at, (study, one) in enumerate(zip(plans, advice, strict=True))
        ],
        network=parts.network_part(base, say),
        headlines=headlines(fuller, fit and fit.system["recorded"], say),
        fuller=fuller,
        reasons=fuller.reasons(say),
        outlook=base._outlook and base._outlook.worded(lang),
        explorer=explorer_part(base, result, advice, say),
        feeders=parts.feeders_part(fuller, fit and fit.feeders, say),
        weak_spots=parts.weak_spots_part(base, say),
        hours_at_risk=parts.hours_at_risk_part(base, say),
        bottlenecks=bottlenecks,
        growth=capacity.growth_part(base, [result, ties], say),
        worst_loads=tables.worst_loads(base, say),
        simulation=simulation and parts.simulation_part(fuller, simulation, say),
        ties=ties and tables.ties(ties, say),
        are_ties_partial=ties and ties.partial,
        placement=placement and parts.placement_part(base, placement, say),
        comparison=isinstance(result, Comparison) and parts.comparison_part(result, say),
        investment=isinstance(result, Investment) and parts.investment_part(result, say),
        open_points=isinstance(result, Reconfiguration)
        and parts.open_points_part(result, fuller, say),
        calibration=fit and parts.calibration_part(fit, say),
        failure_data=inputs.failure_data(base, say),
        prices=inputs.prices(plans[0].base if plans else base, plans, say),
        assumptions=[note.worded(lang) for note in notes],
        script=Markup(script),
        # The page's policy lets this one script run, and nothing that a user's text could bring.
        script_hash=f"sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}",
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def base_of(result: Subject) -> FmeaResult:
    """The FMEA of the network as it stands."""
    if isinstance(result, Reconfiguration):
        return result.base.result
    if isinstance(result, Comparison | Investment):
        return result.base
    return result.fmea if isinstance(result, Calibration) else result


def _currency(base: FmeaResult, plans: list[inputs.Study]) -> str:
    named = [study.currency for study in plans if isinstance(study, Investment)]
    named += [study.economics.currency for study in plans if study.economics]
    return next(filter(None, (*named, base.network.settings.currency)), "")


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


def _template(say: Wording) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": say.number, "percent": say.percent, "shortest": say.shortest}
    environment.globals["MISSING"] = MISSING
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
