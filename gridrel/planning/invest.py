"""`gridrel.invest`: reads a study of measures, searches it, and reports."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridrel.analytic.overloads import grows
from gridrel.errors import InputError, Problem
from gridrel.io.reading import SettingsSource
from gridrel.messages.message import Message
from gridrel.model.coordination import coordination_limits
from gridrel.model.network import Network
from gridrel.planning.advice import Adviser
from gridrel.planning.budgets import Budgets
from gridrel.planning.clock import Clock
from gridrel.planning.coordination.kept_out import measures_left_no_site
from gridrel.planning.economics import Economics, amount_problems, with_currency, with_energy_costs
from gridrel.planning.investment import Investment
from gridrel.planning.judge import PlanJudge
from gridrel.planning.lifetime import LifetimeJudge
from gridrel.planning.measures import read_measures
from gridrel.planning.objectives import COST
from gridrel.planning.plan import PlanMaker
from gridrel.planning.question import NPV, USUAL_STEPS, Question, check_question, read_question
from gridrel.planning.restrictions import max_counts
from gridrel.planning.search.stages import Search, searched
from gridrel.planning.study_file import (
    SHARED_KEYS,
    StudySource,
    known_entries,
    read_base,
    read_study,
    read_terms,
)
from gridrel.planning.variants import Variant

_STUDY_KEYS = (*SHARED_KEYS, "objective", "budget", "frontier", "time_limit_s", "measures")
_USUAL_LIMIT_S = 100.0


def invest(
    study: StudySource,
    *,
    budget: float | None = None,
    objective: str | None = None,
    transfer: str | None = None,
    time_limit_s: float | None = None,
    progress: Callable[[str], None] | None = None,
    settings: SettingsSource = None,
) -> Investment:
    """Choose the best mix of devices, remote control, trimming, ties, uprates and other measures.

    Every plan is judged by FMEA. The best is proven where the time allows, and otherwise has
    a bound. Ctrl-C ends the search, and gives the best plan so far.

    The smaller budgets are tenths of the budget, or of the plan's cost if it spends under half.

    Args:
        study: The path of a TOML file, or a mapping with the same keys (see docs/investment.md). In
            a mapping, `network` is anything that `gridrel.read` takes. It is never changed.
        budget: The most that the plan may cost at first. This and the next three outrank the
            study's own.
        objective: The index to lessen, as in `gridrel.place`; "npv" for the plan that pays best; or
            "limits" for the cheapest that meets the settings' limits.
        transfer: What limits a transfer: "ideal", "dc" or "ac".
        time_limit_s: When to give the best plans so far; 100 s by default.
        progress: Called now and then with a sentence on how the search stands.
        settings: Settings, or the path of a settings file, in place of the study's own.

    Returns:
        The plan, with its actions in the order in which to build, and plans for smaller budgets.

    Raises:
        InputError: A measure is wrong or names an unknown site, a cost is negative, the budget buys
            nothing, the rules of coordination leave no site, or the loads lack the data that the
            objective needs.

    Example:
        >>> measures = {
        ...     "recloser": {"place": "recloser", "cost": 25_000},
        ...     "motor": {"automate": 0.05, "cost": 9_000},
        ... }
        >>> study = {"network": network, "objective": "saidi", "measures": measures}
        >>> plan = gridrel.invest(study, budget=30_000).plan
        >>> plan.actions["at"].tolist(), plan.optimal
        (['D5', 'TIE', 'CB4'], True)
    """
    given = {"budget": budget, "objective": objective, "time_limit_s": time_limit_s}
    entries = (*read_study(study).items(), *given.items())
    values: dict[str, Any] = {key: value for key, value in entries if value is not None}
    terms = _checked(values)
    clock = Clock(values.get("time_limit_s", _USUAL_LIMIT_S), progress)
    base, transfer = read_base(values, transfer, settings)
    terms = with_currency(terms, base.settings)
    actions, notes = read_measures(values["measures"], base, transfer, int(terms.life_years))
    question = read_question(values, base, terms, actions, notes)
    rules = max_counts(values["measures"], actions)
    limits = coordination_limits(base.settings.coordination)
    root = Variant(base, actions, partial(_priced, question), rules, limits=limits)
    notes += measures_left_no_site(root)
    judge = PlanJudge(root, question.names, transfer, clock)
    for name in (name for name in question.names if np.isnan(judge.base.system[name])):
        raise InputError(f"the loads lack the data for {name}, so it cannot be planned for")
    if question.terms and np.isnan(judge.base.system[COST]):
        notes.append(Message("interruptions_not_priced"))
    if question.objective == NPV and grows(base):
        judge = LifetimeJudge(judge, terms, clock)
    elif root.choices.uprates and grows(base):
        notes.append(Message("uprate_for_first_year"))

    maker = PlanMaker(judge, question.terms, clock)
    with maker.keeping_time(USUAL_STEPS):
        budgets = searched(Search(judge, clock), partial(Budgets, question, values.get("frontier")))
    return Adviser(question, budgets, maker).investment(notes + root.exclusions, terms.currency)


def _checked(values: dict[str, Any]) -> Economics:
    if "alternatives" in values and "measures" not in values:
        raise InputError("this study has alternatives and no measures: run it with compare")
    problems: list[Problem] = []
    if "coordination" in values:
        cause = 'coordination is a setting: put it in a file, and name that as settings = "FILE"'
        problems.append(Problem(cause, "study"))
    known_entries(values, (*_STUDY_KEYS, "coordination"), "study", problems)
    terms = read_terms(values, problems)
    check_question(values, problems)
    if amount_problems("", limit_s := values.get("time_limit_s", 1)) or not limit_s:
        problems.append(Problem(f"time_limit_s must be a number above 0, not {limit_s!r}", "study"))
    if not values.get("measures"):
        problems.append(Problem("add a measure, as [measures.NAME]", "study"))
    if problems:
        raise InputError(problems)
    return terms


def _priced(question: Question, network: Network) -> Network:
    """Give the loads their cost of energy, unless the economics serve only to cost the measures."""
    terms = question.terms
    if terms is None or (terms.energy_cost is None and COST not in question.names):
        return network
    return with_energy_costs(network, terms)
