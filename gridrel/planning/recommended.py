"""Which plan of `place` or `compare` to build, and why. The screen and the report both say it."""

import math
from typing import Generic, NamedTuple, TypeVar

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.labels import Explained
from gridrel.messages.message import Message
from gridrel.planning.alternatives import Comparison
from gridrel.planning.conclusion import Concluder, Option
from gridrel.planning.placement import Placement, Plan
from gridrel.planning.plan import rounded_up
from gridrel.results.indices import exceeds
from gridrel.results.verdict import Verdict

Choice = TypeVar("Choice")


class Recommended(NamedTuple, Generic[Choice]):
    choice: Choice | None  # None where the advice is to build nothing
    conclusion: list[Message]  # as in `Investment`: the question, the answer, and what qualifies it


def recommended_plan(study: Placement) -> Recommended[Plan]:
    """The plan with the highest NPV, or else the smallest, of those that meet the limits."""
    base, terms = study.base, study.economics
    words = Concluder(base, study.objective, terms, terms.currency if terms else None)
    asked = Message("asked_where", count=len(study.plans), index=Explained(study.objective))
    options = {plan: _option(plan) for plan in study.plans}
    meeting = [plan for plan in study.plans if _meets_limits(options[plan], base)]
    is_needed = not base._verdict.is_met and bool(meeting)
    unmet = [] if meeting or base._verdict.is_met else [Message("no_plan_meets_limits")]
    if terms is None:
        plan = meeting[0] if is_needed else study.plans[-1]
    else:
        plan = max(meeting if is_needed else study.plans, key=lambda plan: options[plan].npv)
        if options[plan].npv <= 0 and not is_needed:
            return Recommended(
                None, [asked, Message("no_plan_pays"), *words.limits_broken(base), *unmet]
            )
    devices = Message(f"term_{kind_of(plan)}", count=plan.count)
    is_coordinated = study._scope.code == "searched_coordinated"
    proof = "sites_proven_coordinated" if is_coordinated else "sites_proven"
    conclusion = [
        asked,
        Message("install_devices", devices=devices),
        words.effect(options[plan]),
        *[Message("only_within_limits")] * is_needed,
        *[Message("has_highest_npv")] * bool(terms),
        words.payment(options[plan]),
        *words.limits_broken(plan.result),
        *unmet,
        *words.better_paying(options[plan], options.values()),
        Message(
            proof if plan.optimal else "sites_unproven",
            index=study.objective,
            gap=rounded_up(plan.gap),
        ),
        *[Message("more_may_earn_more")] * study.npv_still_rising,
    ]
    return Recommended(plan, conclusion)


def recommended_alternative(study: Comparison) -> Recommended[str]:
    """The alternative with the least total cost, of those that meet the limits if any does."""
    base, terms, table = study.base, study.economics, study.alternatives
    words = Concluder(base, "saidi", terms, terms.currency)
    asked = Message("asked_which_alternative", years=int(terms.life_years))
    options = {
        name: Option([name], study.results[name].system, row["investment"], row["npv"])
        for name, row in table.iterrows()
    }
    meeting = [name for name, option in options.items() if _meets_limits(option, base)]
    unmet = [] if meeting or base._verdict.is_met else [Message("no_plan_meets_limits")]
    name = next(iter(meeting or options))
    chosen = options[name]
    if chosen.npv < 0 and (base._verdict.is_met or not meeting):
        advice = Message("nothing_is_cheapest", name=name)
        return Recommended(None, [asked, advice, *words.limits_broken(base), *unmet])
    reason = "least_total_cost" if name == study.best else "least_cost_within_limits"
    conclusion = [asked, Message("choose_alternative", name=name), Message(reason)]
    if study.results[name] is not base or chosen.npv:  # or it is the one that does nothing
        conclusion += [words.effect(chosen), words.payment(chosen)]
    conclusion += words.bought_again(study._bought.get(name, ()))
    # Doing nothing costs more than its interruptions only if every alternative buys something.
    unchanged = study._present_cost_unchanged * (1 + 1e-6)
    if exceeds(table.at[name, "total_cost"] + chosen.npv, unchanged):
        conclusion.append(Message("common_purchases"))
    conclusion += [*words.limits_broken(study.results[name]), *unmet]
    return Recommended(name, [*conclusion, *words.better_paying(chosen, options.values())])


def kind_of(plan: Plan) -> str:
    """The kind of a plan's devices."""
    return str(next(iter(plan.devices["kind"]), "fault_indicator"))


def _option(plan: Plan) -> Option:
    money = (
        (math.nan, math.nan) if plan.economics is None else plan.economics[["investment", "npv"]]
    )
    return Option(plan.sections, plan.system, *money)


def _meets_limits(option: Option, base: FmeaResult) -> bool:
    return Verdict(option.system, base.network.settings.limits).is_met
