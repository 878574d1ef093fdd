"""What an investment study asks: its objective, its budget and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridrel.compiled import Floats
from gridrel.errors import InputError, Problem, suggestion
from gridrel.messages.message import Message
from gridrel.model.limits import fmea_limits
from gridrel.model.network import Network
from gridrel.planning.actions import Action
from gridrel.planning.economics import Economics, amount_problems
from gridrel.planning.edits import listed
from gridrel.planning.growth import growing_annuity
from gridrel.planning.objectives import COST, OBJECTIVES, load_costs, objective_name
from gridrel.planning.prices import present_cost
from gridrel.planning.search.goal import Goal

NPV, LIMITS = "npv", "limits"
USUAL_STEPS = 10


def check_question(values: Mapping[str, Any], problems: list[Problem]) -> None:
    """Check the objective and the budgets, as far as can be done before the network is read."""
    causes = amount_problems("budget", values.get("budget", 0))
    for budget in listed(values.get("frontier", [])):
        causes += amount_problems("each budget of the frontier", budget)
    known = [*OBJECTIVES, NPV, LIMITS]
    if (name := objective_name(values.get("objective", "ens"))) not in known:
        hint = suggestion(name, known) or f"; use one of {', '.join(known)}"
        causes.append(f"unknown objective {values['objective']!r}{hint}")
    problems += [Problem(cause, "study") for cause in causes]


@dataclass(frozen=True)
class Question:
    """A study's question, and the goals that answer it.

    Attributes:
        objective: The index to lessen, by its name in the results, or NPV, or LIMITS.
        terms: The economics, if the study gives or needs them.
        annuity: The present value of 1 in the first year, which then grows as the load does.
    """

    objective: str
    budget: float
    limits: Mapping[str, float]
    terms: Economics | None
    actions: list[Action]
    measures: Mapping[str, Any]
    annuity: float

    @cached_property
    def names(self) -> list[str]:
        """The indices that the search needs."""
        return list(self.limits) if self.objective == LIMITS else [self._index]

    @property
    def _index(self) -> str:
        return COST if self.objective == NPV else self.objective

    @cached_property
    def costs(self) -> Floats:
        return np.array([action.price.cost for action in self.actions], float)

    @cached_property
    def present_costs(self) -> Floats:
        """By action: its cost over the whole study, or with no economics its first cost."""
        if self.terms is None:
            return self.costs
        by_price = {p: present_cost(self.terms, p) for p in {a.price for a in self.actions}}
        return np.array([by_price[action.price] for action in self.actions])

    def goal(self, base: Floats, factor: float = 1.0) -> Goal:
        """The goal if every outage counts `factor` times. `base` has the indices with no action."""
        if self.objective == LIMITS:
            is_ratio = np.array([name == "caidi" for name in self.names])
            limits = np.array(list(self.limits.values())) / np.where(is_ratio, 1, factor)
            scale = float(self.present_costs.max()) or 1.0
            return Goal(0 * limits, self.present_costs, self.costs, self.budget, limits, scale)
        if self.objective != NPV:
            return self.lessening(0, base)
        goal = self.lessening(0, base, self.annuity * factor)
        return goal._replace(present_costs=self.present_costs)

    def lessening(self, index: int, base: Floats, weight: float = 1.0) -> Goal:
        """The goal of lessening one index, within the budget."""
        weights, limits = weight * (np.arange(len(base)) == index), np.full(len(base), np.inf)
        scale = float(weight * base[index]) or 1.0
        return Goal(weights, 0 * self.costs, self.costs, self.budget, limits, scale)

    def smaller_budgets(self, given: Any, investment: float) -> list[float]:
        """The frontier's budgets, largest first: as given, or in equal steps."""
        if given is not None:
            return sorted({float(b) for b in listed(given) if b < self.budget}, reverse=True)
        most = self.budget if investment > self.budget / 2 else investment
        return [most * step / USUAL_STEPS for step in range(USUAL_STEPS - 1, 0, -1)]


def read_question(
    values: Mapping[str, Any],
    network: Network,
    terms: Economics,
    actions: list[Action],
    notes: list[Message],
) -> Question:
    name, budget = objective_name(values.get("objective", "ens")), values.get("budget", np.inf)
    limits = fmea_limits(network.settings.limits)
    if name in OBJECTIVES and "budget" not in values:
        if not limits:
            raise InputError(
                f'give a budget to lessen {name} within, or set objective = "npv" for the plan '
                "that pays best"
            )
        name = LIMITS
        notes.append(Message("no_budget_so_limits"))
    if name == LIMITS and not limits:
        raise InputError('the objective "limits" needs [limits] in the settings, such as saidi = 8')
    if name == LIMITS and (others := [n for n in network.settings.limits if n not in limits]):
        notes.append(Message("limits_not_planned_for", names=others))
    if not actions:
        causes = ["no measure has a place in this network, so there is nothing to choose"]
        causes += [
            note for note in notes if note.code.startswith(("uprate_", "indicator_", "measure_all"))
        ]
        raise InputError(map(Problem, causes))
    if (cheapest := min(actions, key=lambda action: action.price.cost)).price.cost > budget:
        raise InputError(
            f"the budget of {budget:,.10g} buys nothing: the cheapest action, {cheapest.name}, "
            f"costs {cheapest.price.cost:,.10g}"
        )
    is_index = name in OBJECTIVES and name != "cost"
    if is_index and not load_costs(network, OBJECTIVES[name]).weights.any():
        raise InputError(f"the objective {name} needs loads with {OBJECTIVES[name].needs}")
    has_terms = "economics" in values or name in (NPV, "cost")
    objective = OBJECTIVES[name].name if name in OBJECTIVES else name
    asked = objective, float(budget), limits, terms if has_terms else None
    return Question(*asked, actions, values["measures"], growing_annuity(network, terms))
