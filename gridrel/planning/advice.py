"""Turns the answers of a search into the public result, with no claim wider than the search."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from gridrel.analytic.overloads import grows
from gridrel.messages.caveats import assumed_once, by_impact
from gridrel.messages.message import Message
from gridrel.model.network import tables_of
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.bounds.patrol.least import least_patrol
from gridrel.planning.budgets import FACTORS, Budgets
from gridrel.planning.conclusion import Concluder, Option
from gridrel.planning.coordination.doubts import doubts
from gridrel.planning.investment import Investment, InvestmentPlan
from gridrel.planning.locations import locations
from gridrel.planning.objectives import COST
from gridrel.planning.plan import PlanMaker, rounded_up
from gridrel.planning.question import LIMITS, NPV, Question
from gridrel.planning.search.goal import Best
from gridrel.results.verdict import Verdict

_NEARLY_ALL, _MUCH_LESS = 0.99, 0.9  # shares of a plan's gain, and of its cost


class Adviser:
    """Judges no further plan: what the search did not work out is marked so."""

    def __init__(self, question: Question, answers: Budgets, maker: PlanMaker) -> None:
        self._question, self._answers, self._maker = question, answers, maker
        self._judge, self._clock = answers.search.judge, answers.search.clock
        self._base_value = answers.parts.known_value(NOTHING)
        self._yardstick = NPV if question.objective == NPV else question.names[answers.index]
        # An NPV that was searched for with some years left out is proven for none.
        self._may_prove = not (question.objective == NPV and maker.are_years_estimated)

    def investment(self, notes: list[Message], currency: str | None) -> Investment:
        answers, question, order = self._answers, self._question, self._answers.order
        paths = self._paths(order)
        plan = self._plan(answers.main, order, self._explained(order, paths), paths)
        smaller = {b.plan: b for b in answers.frontier[::-1] if b.plan or b.is_proven}
        bests = sorted(smaller.values(), key=lambda best: best.score.investment)
        bests = [best for best in bests if best.score.investment < answers.main.score.investment]
        frontier = [self._plan(best, n := sorted(best.plan), self._listed(n)) for best in bests]
        broken = Verdict(plan.system, question.limits).broken
        notes = [*assumed_once(self._judge.base, plan.result), *notes]
        notes += [Message("plan_breaks_limits", names=broken)] if broken else []
        notes += [*self._maker.assumptions(), *self._left_undone(plan, bests)]
        if question.objective not in (NPV, LIMITS):
            notes += _little_for_the_rest(self._base_value, answers.main, bests)
        notes += answers.kept_out.assumptions(question.objective)
        notes += doubts(self._judge.base.network, plan.result.network)
        return Investment(
            objective=question.objective,
            yardstick=self._yardstick,
            base=self._judge.base,
            plan=plan,
            frontier=[*frontier, plan],
            sensitivity=self._sensitivity(order),
            meets_limits=not broken if question.limits else None,
            verdict=self._verdict(plan),
            economics=question.terms,
            currency=currency,
            partial=self._clock.was_interrupted,
            assumptions=by_impact(notes),
            _measures=question.measures,
            kept_out=answers.kept_out.gains(),
            conclusion=self._conclusion(plan, frontier, currency),
        )

    def _conclusion(
        self, plan: InvestmentPlan, frontier: list[InvestmentPlan], currency: str | None
    ) -> list[Message]:
        question, order = self._question, self._answers.order
        words = Concluder(self._judge.base, self._yardstick, question.terms, currency)
        asked, verdict = words.asked(question), self._verdict(plan)
        if plan.actions.empty:
            return [asked, verdict, *words.limits_broken(plan.result)]
        is_by_index = question.objective not in (NPV, LIMITS)
        own, actions = _option(plan), [question.actions[number] for number in order]
        better = [*words.better_paying(own, [*map(_option, frontier), *self._first_steps()])]
        if question.objective != NPV and (better or own.npv <= 0):
            better.append(Message("search_for_what_pays"))
        return [
            *(asked, words.effect(own), words.payment(own)),
            *words.bought_again((action.measure, action.price) for action in actions),
            *words.limits_broken(plan.result),
            verdict,
            *[Message("better_means", index=question.objective)] * is_by_index,
            *better,
        ]

    def _first_steps(self) -> Iterator[Option]:
        """The plan, stopped after each step. Under growth, an NPV would take further studies."""
        question, judge, order = self._question, self._judge, self._answers.order
        if question.terms is None or grows(judge.base.network):
            return
        for steps in (order[:count] for count in range(1, len(order))):
            if self._is_known_and_allowed(frozenset(steps)):
                system = judge.system(frozenset(steps))
                saving = (judge.base.system[COST] - system[COST]) * question.annuity
                npv = saving - question.present_costs[steps].sum()
                yield Option(_named(self._listed(steps)), system, question.costs[steps].sum(), npv)

    def _is_known_and_allowed(self, plan: Chosen) -> bool:
        variant = self._judge.root.holding(plan) if plan in self._judge.known else None
        return variant is not None and variant.choices.permits(plan)

    def _plan(
        self,
        best: Best,
        numbers: list[int],
        actions: pd.DataFrame,
        paths: pd.DataFrame | None = None,
    ) -> InvestmentPlan:
        question, objective, is_main = self._question, self._yardstick, best is self._answers.main
        optimal = best.is_proven and not best.score.excess and self._may_prove
        value, bound = best.score.value, best.score.value if optimal else best.bound
        if question.objective == LIMITS and is_main:
            objective = "present_cost" if question.terms else "investment"
        return InvestmentPlan(
            actions=actions.join(locations(self._judge.root, numbers).set_axis(actions.index)),
            paths=paths,
            budget=best.goal.budget,
            objective=objective,
            value=self._shown(value),
            optimal=bool(optimal),
            bound=self._shown(bound if self._may_prove else 0.0),
            searched=best.is_searched,
            ordered=len(numbers) < 2 or (is_main and self._answers.is_ordered),
            _sections=[self._judge.root.sections_of(number) for number in numbers],
            **self._maker.fields(best.plan),
        )

    def _shown(self, value: float) -> float:
        """A value as users see it. The search lessens total present cost, and they see the NPV."""
        return float(self._base_value - value if self._yardstick == NPV else value)

    def _listed(self, numbers: list[int]) -> pd.DataFrame:
        actions = [self._question.actions[number] for number in numbers]
        columns = {
            "measure": np.array([action.measure for action in actions], object),
            "at": np.array([action.at for action in actions], object),
            "cost": self._question.costs[numbers],
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(numbers) + 1, name="step"))

    def _explained(self, order: list[int], paths: pd.DataFrame | None) -> pd.DataFrame:
        value, table, plan = self._answers.parts.known_value, self._listed(order), frozenset(order)
        table = table.assign(
            worth=np.array([value(plan - {number}) - value(plan) for number in order]),
            spent=table["cost"].cumsum(),
            reached=np.array([self._shown(value(frozenset(order[:n]))) for n in table.index]),
        )
        if paths is not None:
            of_action = {n: row for row, path in enumerate(self._in_order(order), 1) for n in path}
            table["path"] = pd.array([of_action.get(number) for number in order], "Int64")
            if "pays_from_year" in paths:
                table = table.join(paths["pays_from_year"], on="path")
        return table

    def _in_order(self, order: list[int]) -> list[list[int]]:
        """The plan's paths."""
        return sorted(self._answers.parts.paths(frozenset(order)), key=lambda p: order.index(p[0]))

    def _paths(self, order: list[int]) -> pd.DataFrame | None:
        if not self._judge.root.choices.uprates:
            return None
        value, plan, paths = (
            self._answers.parts.known_value,
            frozenset(order),
            self._in_order(order),
        )
        length_km = tables_of(self._judge.network(plan))["sections"]["length_km"]
        sections = [tuple(self._question.actions[n].at for n in path) for path in paths]
        table = pd.DataFrame(
            {
                "sections": pd.Series(sections, dtype=object),
                "length_km": np.array([length_km[list(ids)].sum() for ids in sections]),
                "cost": np.array([self._question.costs[path].sum() for path in paths]),
                "worth": np.array([value(plan - set(path)) - value(plan) for path in paths]),
            }
        )
        steps = [(frozenset(order[: order.index(path[0])]), frozenset(path)) for path in paths]
        if (years := self._maker.paying_years(steps)) is not None:
            table["pays"] = pd.array(
                [None if np.isnan(y) else y < np.inf for y in years], "boolean"
            )
            table["pays_from_year"] = pd.array([y if y < np.inf else None for y in years], "Int64")
        return table.set_axis(pd.RangeIndex(1, len(paths) + 1, name="path"))

    def _sensitivity(self, order: list[int]) -> pd.DataFrame:
        """Say which actions stay. To the NPV, twice the rates and twice the price are alike."""
        question, varied, table = self._question, self._answers.varied, self._listed(order)
        matters = {"rates": question.objective in (NPV, LIMITS), "energy_cost": False}
        matters["energy_cost"] = question.objective == NPV
        columns = {}
        for figure, does_matter in matters.items():
            for factor, word in zip(FACTORS, ("halved", "doubled"), strict=True):
                stays: list[bool | None] = [True] * len(order)
                if does_matter or (COST in question.limits and question.objective == LIMITS):
                    best = varied.get(factor) if does_matter else None
                    stays = [number in best.plan if best else None for number in order]
                columns[f"{figure}_{word}"] = pd.array(stays, "boolean")
        return table[["measure", "at"]].assign(**columns)

    def _verdict(self, plan: InvestmentPlan) -> Message:
        main, count = self._answers.main, len(self._question.actions)

        def said(code: str, **values: object) -> Message:
            """A claim about all plans, or all coordinated ones if those were searched."""
            return Message(
                f"{code}_coordinated" if self._judge.root.coordination else code, **values
            )

        if main.score.excess:
            return said("limits_out_of_reach") if main.is_proven else Message("limits_not_reached")
        if not plan.optimal:
            code = "plan_not_proven" if main.plan else "nothing_found"
            return Message(code, bound=_bound(plan, said))
        if main.plan:
            is_cheapest = self._question.objective == LIMITS
            return said("cheapest_proven" if is_cheapest else "plan_proven", count=count)
        if self._question.objective == LIMITS:
            return Message("limits_need_nothing")
        return said("nothing_pays" if self._question.objective == NPV else "nothing_helps")

    def _left_undone(self, plan: InvestmentPlan, frontier: list[Best]) -> list[Message]:
        answers, main, notes = self._answers, self._answers.main, []
        if self._clock.was_interrupted:
            notes.append(Message("investing_interrupted"))
        elif not main.is_proven and not main.given_up:
            notes.append(Message("investing_timed_out"))
        if (doubled := answers.varied.get(max(FACTORS))) and doubled.score.excess:
            notes += [] if main.score.excess else [Message("doubled_rates_break_limits")]
        by_variant = answers.search.models_used(main.goal)
        notes += dict.fromkeys(n for some in by_variant for model in some for n in model.notes)
        if any(some and not any(model.is_bound for model in some) for some in by_variant):
            notes.append(Message("bound_withdrawn"))
        elif not main.is_proven and (main.given_up or (self._judge.is_limited and main.bound)):
            notes.append(Message("bound_is_loose"))
        is_wide = least_patrol(self._judge.root.choices).shortens and not main.is_proven
        if is_wide and not any(model.is_complete for some in by_variant for model in some):
            notes.append(Message("bound_has_least_patrol"))
        if plan.actions[["worth", "reached"]].isna().any(axis=None):
            notes.append(Message("worth_unknown"))
        if not plan.ordered:
            notes.append(Message("order_unknown"))
        if count := sum(not best.is_searched for best in frontier):
            notes.append(Message("budgets_not_searched", count=count))
        if count := sum(not answers.parts.is_trimmed(best) for best in frontier):
            notes.append(Message("budgets_not_trimmed", count=count))
        if not all(best.is_proven for best in answers.varied.values()):
            notes.append(Message("sensitivity_not_proven"))
        return notes


def _option(plan: InvestmentPlan) -> Option:
    npv = np.nan if plan.economics is None else plan.economics["npv"]
    return Option(_named(plan.actions), plan.system, plan.investment, npv)


def _named(actions: pd.DataFrame) -> list[str]:
    pairs = zip(actions["measure"], actions["at"], strict=True)
    return [
        name if pd.isna(at) else Message("action_at", measure=name, at=at) for name, at in pairs
    ]


def _little_for_the_rest(base_value: float, main: Best, frontier: list[Best]) -> list[Message]:
    """A search spends all that gains anything, so say if much less would do nearly as well."""
    spent, gained = main.score.investment, base_value - main.score.value
    for best in frontier if gained > 0 else ():
        share, cost = (base_value - best.score.value) / gained, best.score.investment
        if share >= _NEARLY_ALL and cost <= _MUCH_LESS * spent:
            share = np.floor(1000 * share) / 1000
            return [Message("rest_buys_little", cost=cost, share=share, rest=spent - cost)]
    return []


def _bound(plan: InvestmentPlan, said: Callable[..., Message] = Message) -> Message:
    """How much better than an unproven plan the best one can be."""
    figure = float(f"{plan.bound:.0f}" if abs(plan.bound) >= 1000 else f"{plan.bound:.4g}")
    if plan.objective == NPV:
        return said("npv_at_most", figure=figure)
    if plan.bound <= 0:
        return Message("no_bound")
    code = "index_at_least" if plan.objective in plan.system else "cost_at_least"
    return said(code, index=plan.objective, figure=figure, gap=rounded_up(plan.gap))
