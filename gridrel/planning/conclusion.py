"""What a reader must know of a plan before its tables. The screen and the report both say it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.overloads import grows
from gridrel.analytic.storms import left_to_simulation
from gridrel.messages.labels import Amount, Explained
from gridrel.messages.message import Message
from gridrel.model.limits import fmea_limits
from gridrel.planning.economics import Economics
from gridrel.planning.prices import Price
from gridrel.planning.question import LIMITS, NPV, Question
from gridrel.results.verdict import Verdict, decimals_to_judge

_USUAL_INDICES = ("saidi", "ttik", "ens_kwh")


class Option(NamedTuple):
    """A plan that could be built."""

    what: list[str]  # its actions, or its name
    system: pd.Series
    investment: float = math.nan
    npv: float = math.nan


class Concluder:
    """Words the conclusions about plans for one network, on one study's terms."""

    def __init__(
        self, base: FmeaResult, objective: str, terms: Economics | None, currency: str | None
    ) -> None:
        self._base, self._terms, self._currency = base, terms, currency
        self._limits = fmea_limits(base.network.settings.limits)
        known = base.system.dropna().index
        self._index = next((one for one in (objective, *_USUAL_INDICES) if one in known), "saidi")
        self._years = int(terms.life_years) if terms else math.inf

    def asked(self, question: Question) -> Message:
        """The question of `invest`, and its budget."""
        budget = Message("asked_with_no_budget")
        if math.isfinite(question.budget):
            budget = Message("asked_within_budget", budget=self._money(question.budget))
        if question.objective == NPV:
            return Message("asked_what_pays", years=self._years, budget=budget)
        if question.objective == LIMITS:
            return Message("asked_what_meets", limits=listed_limits(self._limits), budget=budget)
        return Message("asked_what_lowers", index=Explained(question.objective), budget=budget)

    def effect(self, plan: Option) -> Message:
        """What a plan costs at first, and what it does to the index that matters."""
        before, after = self._figure(self._base.system), self._figure(plan.system)
        if math.isnan(plan.investment):
            return Message("plan_takes", index=self._index, before=before, after=after)
        cost = self._money(plan.investment)
        return Message("plan_costs", cost=cost, index=self._index, before=before, after=after)

    def payment(self, plan: Option) -> Message:
        """Whether it pays."""
        if math.isnan(plan.npv):
            return Message("payment_unknown")
        code = "plan_pays" if plan.npv > 0 else "plan_does_not_pay"
        return Message(code, years=self._years, npv=self._money(abs(plan.npv)))

    def bought_again(self, purchases: Iterable[tuple[str, Price]]) -> Iterator[Message]:
        """Those of its purchases, by name, that are paid for again within the years studied."""
        costs: dict[tuple[str, int], float] = defaultdict(float)
        for name, price in purchases:
            years = price.every_years or price.life_years
            if years and years < self._years and price.cost:
                costs[name, int(years)] += price.cost
        for (name, years), cost in costs.items():
            period = Message("every_year") if years == 1 else Message("every_years", years=years)
            yield Message("bought_again", name=name, period=period, cost=self._money(cost))

    def limits_broken(self, after: FmeaResult) -> Iterator[Message]:
        """The limits that the system breaks, the feeders that do, and what was left out."""
        verdict = Verdict(after.system, self._limits)
        broken_before = Verdict(self._base.system, self._limits).broken
        for index in verdict.broken:
            value, most = after.system[index], self._limits[index]
            figure = Amount(index, value, self._currency, decimals_to_judge(index, value, most))
            code = "limit_still_broken" if index in broken_before else "limit_newly_broken"
            yield Message(code, index=index, value=figure, most=most)
        if self._limits and len(after.feeders) > 1:
            rows = after.feeders.iterrows()
            if names := [name for name, row in rows if Verdict(row, self._limits).broken]:
                yield Message("feeders_break_limits", names=names)
        if len(verdict.broken) < len(self._limits):
            if left_to_simulation(after.network.settings):
                yield Message("limits_met_by_fmea_alone")
            if grows(after.network):
                yield Message("limits_met_in_first_year")

    def better_paying(self, plan: Option, others: Iterable[Option]) -> Iterator[Message]:
        """Of the plans that cost less, the one that pays best, if it pays better than this."""
        smaller = [one for one in others if 0 < one.investment < plan.investment]
        if not smaller or math.isnan(plan.npv):
            return
        best = max(smaller, key=lambda one: one.npv)
        if best.npv > max(plan.npv, 0):
            yield Message(
                "smaller_plan_pays_best",
                what=best.what,
                cost=self._money(best.investment),
                npv=self._money(best.npv),
                index=self._index,
                after=self._figure(best.system),
            )
            if broken := Verdict(best.system, self._limits).broken:
                yield Message("smaller_plan_breaks", names=broken)
        elif plan.npv <= 0:
            yield Message("no_smaller_plan_pays")

    def _figure(self, system: pd.Series) -> Amount:
        return Amount(self._index, float(system[self._index]), self._currency)

    def _money(self, amount: float) -> Amount:
        return Amount("cost", float(amount), self._currency, 0 if amount % 1 == 0 else None)


def listed_limits(limits: Mapping[str, float]) -> Message:
    """As in "SAIDI ≤ 8, SAIFI ≤ 4"."""
    parts = [Message("index_at_most", index=index, most=most) for index, most in limits.items()]
    return Message("listed", parts=parts)
