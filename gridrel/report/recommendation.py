"""What a planning study advises, in one form for the top of the report."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.message import Message, within_sentence
from gridrel.model.network import tables_of
from gridrel.planning.alternatives import Comparison
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement
from gridrel.planning.recommended import kind_of, recommended_alternative, recommended_plan
from gridrel.report.tables import some
from gridrel.report.wording import Wording


class Step(NamedTuple):
    """One thing to build or do."""

    what: str
    where: str
    section: str | None  # that carries its number on the map
    cost: float | None = None
    end: str | None = None  # of that section; by default, the one that feeds it
    lines: tuple[str, ...] = ()  # those that it builds, uprates or trims


class Recommendation(NamedTuple):
    conclusion: list[Message]  # the question, the answer, and what qualifies it
    before: FmeaResult
    after: FmeaResult | None = None  # None where the advice is to build nothing
    steps: tuple[Step, ...] = ()
    money: pd.Series | None = None  # its investment, and with prices its saving, NPV and payback
    places: pd.DataFrame | None = None  # by step, the columns of `planning/locations.py`
    is_ordered: bool | None = None  # None where the study gives no order in which to build


def advice_of(study: Placement | Comparison | Investment, say: Wording) -> Recommendation:
    if isinstance(study, Placement):
        return _from_placement(study, say)
    if isinstance(study, Comparison):
        return _from_comparison(study, say)
    return _from_investment(study)


def _from_placement(study: Placement, say: Wording) -> Recommendation:
    plan, conclusion = recommended_plan(study)
    if plan is None:
        return Recommendation(conclusion, study.base)
    cost = study.economics.device_cost if study.economics else None
    indicators = [Step(say.label(kind_of(plan)).name, site, site) for site in plan.sections]
    steps = (step._replace(cost=cost) for step in [*_device_steps(plan.devices, say)] or indicators)
    return Recommendation(
        conclusion, study.base, plan.result, tuple(steps), plan.economics, plan.locations
    )


def _from_comparison(study: Comparison, say: Wording) -> Recommendation:
    name, conclusion = recommended_alternative(study)
    if name is None:
        return Recommendation(conclusion, study.base)
    after = study.results[name]
    steps = tuple(_changes(study.base, after, say))
    return Recommendation(conclusion, study.base, after, steps, study.alternatives.loc[name])


def _from_investment(study: Investment) -> Recommendation:
    plan = study.plan
    if plan.actions.empty:
        return Recommendation(study.conclusion, study.base)
    rows = plan.actions[["measure", "at", "cost"]].itertuples(index=False)
    steps = tuple(
        Step(
            measure,
            at if pd.notna(at) else some(on),
            next(iter(on), None),
            cost,
            *_place_of(study, measure, at, on),
        )
        for (measure, at, cost), on in zip(rows, plan._sections, strict=True)
    )
    money = pd.Series({"investment": plan.investment}) if plan.economics is None else plan.economics
    return Recommendation(
        study.conclusion, study.base, plan.result, steps, money, plan.actions, plan.ordered
    )


def _place_of(
    study: Investment, measure: str, at: str, on: tuple[str, ...]
) -> tuple[str | None, tuple[str, ...]]:
    """The end of its section at which an action stands, or else the lines that it works on."""
    keys = study._measures[measure].keys()
    old, new = (tables_of(one.network) for one in (study.base, study.plan.result))
    if "place" in keys:
        return None, ()
    if "automate" in keys:
        return old["devices"].at[at, "end"], ()
    added = new["devices"].drop(old["devices"].index, errors="ignore")
    ends = added["end"][added["section"].isin(on)]
    is_one_old_section = len(on) == 1 and on[0] in old["sections"].index
    if keys.isdisjoint(("scale", "uprate")) and is_one_old_section and len(ends):
        return ends.iloc[0], ()
    return None, on


def _device_steps(devices: pd.DataFrame, say: Wording) -> Iterator[Step]:
    for device in devices.itertuples():
        is_remote = device.kind == "disconnector" and pd.notna(device.operate_h)
        kind = "tie" if device.normally_open else "remote_switch" if is_remote else device.kind
        yield Step(say.label(kind).name, device.section, device.section, end=device.end)


def _changes(before: FmeaResult, after: FmeaResult, say: Wording) -> Iterator[Step]:
    """What an alternative does, read from the difference between two networks."""
    old, new = tables_of(before.network), tables_of(after.network)
    added = {name: new[name][~new[name].index.isin(old[name].index)] for name in new}
    yield from _device_steps(added["devices"], say)
    for name, line in added["sections"].iterrows():
        where = f"{name}: {line['from_node']} – {line['to_node']}"
        yield Step(say("new_section"), where, name, lines=(name,))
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
            yield Step(say("remove", what=noun), some(gone), None)
        kept = old[table].index.intersection(new[table].index)
        differences = old[table].loc[kept].compare(new[table].loc[kept])
        if len(ids := differences.index):
            columns = ", ".join(_column_name(name, say) for name in differences.columns.unique(0))
            step = Step(say("change", what=noun, columns=columns), some(ids), None)
            if table == "sections":
                step = step._replace(lines=tuple(ids))
            elif table == "devices" and len(ids) == 1:
                section, end = new[table].loc[ids[0], ["section", "end"]]
                step = step._replace(section=section, end=end)
            yield step


def _column_name(column: str, say: Wording) -> str:
    """One of the network's columns, as a reader calls it."""
    return within_sentence(say.label("fault_rate" if column == "failure_rate" else column).name)
