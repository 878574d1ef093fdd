"""What a planning study advises, in one form for the top of the report."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.message import Message
from gridrel.model.network import tables_of
from gridrel.planning.alternatives import Comparison
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement, Plan
from gridrel.report.wording import Wording
from gridrel.results.indices import exceeds
from gridrel.results.verdict import Verdict

_MOST_NAMED = 5


class Step(NamedTuple):
    """One thing to build or do."""

    what: str
    where: str
    section: str | None  # that carries its number on the map
    cost: float | None = None


class Recommendation(NamedTuple):
    sentences: list[str]  # the advice, and then how far it is proven
    before: FmeaResult
    after: FmeaResult | None = None  # None where the advice is to build nothing
    steps: tuple[Step, ...] = ()
    money: pd.Series | None = None  # its investment, and with prices its saving, NPV and payback


def advice_of(study: Placement | Comparison | Investment, say: Wording) -> Recommendation:
    if isinstance(study, Placement):
        return _from_placement(study, say)
    if isinstance(study, Comparison):
        return _from_comparison(study, say)
    return _from_investment(study, say)


def _from_placement(study: Placement, say: Wording) -> Recommendation:
    """The plan with the highest NPV, or else the smallest, of those that meet the limits."""
    base, terms = study.base, study.economics
    meeting = [plan for plan in study.plans if _meets_limits(plan.system, base)]
    is_needed = not _meets_limits(base.system, base) and bool(meeting)
    if terms is None:
        plan = meeting[0] if is_needed else study.plans[-1]
        reason = say("no_prices")
    else:
        plan = max(meeting if is_needed else study.plans, key=_npv)
        reason = say("highest_npv")
        if _npv(plan) <= 0 and not is_needed:
            advice = say("no_plan_pays")
            return Recommendation([advice, *_limits_unmet(base, say)], base)
    kind = next(iter(plan.devices["kind"]), "fault_indicator")
    devices = Message(f"term_{kind}", count=plan.count)
    sentences = [say("install", devices=devices)]
    if is_needed:
        sentences.append(say("only_within_limits"))
    sentences += [reason, *_limits_unmet(plan.result, say), _proof(plan, study.objective, say)]
    if study.npv_still_rising:
        sentences.append(say("npv_still_rising"))
    cost = terms.device_cost if terms else None
    indicators = [Step(say.label(kind).name, section, section) for section in plan.sections]
    steps = (step._replace(cost=cost) for step in [*_device_steps(plan.devices, say)] or indicators)
    return Recommendation(sentences, base, plan.result, tuple(steps), plan.economics)


def _from_comparison(study: Comparison, say: Wording) -> Recommendation:
    """The alternative with the least total cost, of those that meet the limits if any does."""
    names = list(study.alternatives.index)
    meeting = [name for name in names if _meets_limits(study.results[name].system, study.base)]
    name = (meeting or names)[0]
    row, after = study.alternatives.loc[name], study.results[name]
    if row["npv"] < 0 and (_meets_limits(study.base.system, study.base) or not meeting):
        advice = say("nothing_is_cheapest", name=name)
        return Recommendation([advice, *_limits_unmet(study.base, say)], study.base)
    reason = say("least_total_cost")
    if name != names[0]:
        reason = say("least_cost_within_limits")
    sentences = [say("choose", name=name), reason]
    # Doing nothing costs more than its interruptions only if every alternative buys something.
    if exceeds(row["total_cost"] + row["npv"], study._present_cost_unchanged * (1 + 1e-6)):
        sentences.append(say("common_purchases"))
    steps = tuple(_changes(study.base, after, say))
    return Recommendation([*sentences, *_limits_unmet(after, say)], study.base, after, steps, row)


def _from_investment(study: Investment, say: Wording) -> Recommendation:
    plan, sentences = study.plan, [study.verdict.worded(say.lang)]
    if plan.actions.empty:
        return Recommendation(sentences, study.base)
    advice = say("actions_in_order" if plan.ordered else "actions_in_no_order")
    rows = plan.actions[["measure", "at", "cost"]].itertuples(index=False)
    steps = tuple(
        Step(measure, at if pd.notna(at) else _some(pd.Index(on)), next(iter(on), None), cost)
        for (measure, at, cost), on in zip(rows, plan._sections, strict=True)
    )
    money = pd.Series({"investment": plan.investment}) if plan.economics is None else plan.economics
    return Recommendation([advice, *sentences], study.base, plan.result, steps, money)


def _meets_limits(system: pd.Series, base: FmeaResult) -> bool:
    return Verdict(system, base.network.settings.limits).is_met


def _limits_unmet(result: FmeaResult, say: Wording) -> list[str]:
    unmet = say("limits_unmet")
    return [] if _meets_limits(result.system, result) else [unmet]


def _npv(plan: Plan) -> float:
    return 0.0 if plan.economics is None else float(plan.economics["npv"])


def _proof(plan: Plan, objective: str, say: Wording) -> str:
    code = "sites_proven" if plan.optimal else "sites_unproven"
    return say(code, index=say.label(objective).name, gap=say.percent(plan.gap))


def _device_steps(devices: pd.DataFrame, say: Wording) -> Iterator[Step]:
    for device in devices.itertuples():
        is_remote = device.kind == "disconnector" and pd.notna(device.operate_h)
        kind = "tie" if device.normally_open else "remote_switch" if is_remote else device.kind
        yield Step(say.label(kind).name, device.section, device.section)


def _changes(before: FmeaResult, after: FmeaResult, say: Wording) -> Iterator[Step]:
    """What an alternative does, read from the difference between two networks."""
    old, new = tables_of(before.network), tables_of(after.network)
    added = {name: new[name][~new[name].index.isin(old[name].index)] for name in new}
    yield from _device_steps(added["devices"], say)
    for name, line in added["sections"].iterrows():
        where = f"{name}: {line['from_node']} – {line['to_node']}"
        yield Step(say("new_section"), where, name)
    for table, kind in ("generators", "generator"), ("sources", "source"), ("loads", "load"):
        for name, node in added[table]["node"].items():
            at_node = new["sections"][["from_node", "to_node"]].eq(node).any(axis=1)
            yield Step(f"{say.label(kind).name} {name}", node, at_node.idxmax())
    nouns = {
        "devices": say("noun_devices"),
        "sections": say("noun_sections"),
        "generators": say("noun_generators"),
        "sources": say("noun_sources"),
        "loads": say("noun_loads"),
    }
    for table, noun in nouns.items():
        if len(gone := old[table].index.difference(new[table].index)):
            yield Step(say("remove", what=noun), _some(gone), None)
        kept = old[table].index.intersection(new[table].index)
        differences = old[table].loc[kept].compare(new[table].loc[kept])
        if len(ids := differences.index):
            columns = ", ".join(differences.columns.unique(0))
            sections = new[table].loc[ids].get("section", ids if table == "sections" else [None])
            mark = next(iter(sections)) if len(ids) == 1 else None
            yield Step(say("change", what=noun, columns=columns), _some(ids), mark)


def _some(names: pd.Index) -> str:
    more = f", … ({len(names)})" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
