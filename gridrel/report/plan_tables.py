"""The report's tables of what to build and what it is worth, as text that is ready to show."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.overloads import grows
from gridrel.analytic.storms import left_to_simulation
from gridrel.planning.alternatives import Comparison
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement
from gridrel.planning.plan import rounded_up
from gridrel.report.canvas import known_indices
from gridrel.report.fuller_study import FullerStudy
from gridrel.report.recommendation import Recommendation
from gridrel.report.tables import Column, held_to_limits, index_text, names, numbers
from gridrel.report.wording import MISSING, Wording
from gridrel.results.indices import ratio
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE


def steps(advice: Recommendation, say: Wording) -> list[Column]:
    table = pd.DataFrame(advice.steps)
    return [
        Column(say("row_number"), "", [str(row + 1) for row in table.index]),
        names(say("what"), table["what"]),
        names(say("where"), table["where"], "step device section zone node"),
        *([] if advice.places is None else _places(advice.places, say)),
        *numbers(table, ["cost"] if table["cost"].notna().any() else [], say),
    ]


def _places(table: pd.DataFrame, say: Wording) -> list[Column]:
    """Where a crew finds each action."""
    table = table.dropna(axis=1, how="all")
    texts = {"feeder": say("feeder"), "node": say("at_node")}
    return [
        *(names(texts[key], table[key].fillna(MISSING), key) for key in table.filter(texts)),
        *numbers(table, table.filter(["km_from_source", "customers_behind"]).columns, say),
        *(
            Column(say("path"), "", [*path.astype("string").fillna(MISSING)])
            for _, path in table.filter(["path"]).items()
        ),
    ]


def paths(study: Investment, say: Wording) -> list[Column]:
    """The plan's uprates, by the job that builds them; nothing where it has none."""
    if (table := study.plan.paths) is None or table.empty:
        return []
    columns = [
        Column(say("path"), "", list(map(str, table.index))),
        names(say("sections"), table["sections"].map(", ".join), "section"),
        *numbers(table, ["length_km", "cost"], say),
        _worth(table, study, say),
    ]
    if "pays" in table:
        years = [
            say("not_known") if pd.isna(pays) else str(year) if pays else say("never")
            for pays, year in zip(table["pays"], table["pays_from_year"], strict=True)
        ]
        columns.append(Column(say("pays_from_year"), "", years))
    return columns


def before_and_after(
    study: FullerStudy, before: FmeaResult, after: FmeaResult, say: Wording
) -> list[Column]:
    limits = before._verdict.limits
    is_partial = study.is_simulated or left_to_simulation(before.network.settings)
    shown = dict.fromkeys((*limits, *known_indices(before, (*HEADLINE, "interruption_cost"))))

    def figures(heading: str, system: pd.Series) -> Column:
        cells = [index_text(say, index, system[index], limits.get(index)) for index in shown]
        rows = map(list(shown).index, Verdict(system, limits).broken)
        return Column(heading, "", cells, broken=tuple(rows))

    def verdict(index: str) -> str:
        if pd.isna(after.system[index]):
            words = say("no_data")
        elif index in Verdict(after.system, limits).broken:
            words = say("broken")
        else:
            words = say("met_by_fmea_alone" if is_partial else "met")
        return f"{say.at_most(limits[index])} {words}"

    saved = (before.system - after.system)[list(shown)]
    shares = ratio(saved.to_numpy(), before.system[list(shown)].to_numpy())
    columns = [
        names(say("index"), map(say.heading, shown)),
        figures(say("today"), before.system),
        figures(say("with_the_plan"), after.system),
        Column(say("saved"), "", [index_text(say, *pair) for pair in saved.items()]),
        Column("%", "", list(map(say.percent, shares))),
    ]
    verdicts = [verdict(index) if index in limits else "" for index in shown]
    return columns + [Column(say("limit"), "", verdicts)] * bool(limits)


class Card(NamedTuple):
    name: str
    value: str
    unit: str = ""
    note: str = ""
    is_alert: bool = False


def money(advice: Recommendation, say: Wording) -> list[Card]:
    """What is bought again stands before the saving, so that no two cards suggest a payback."""
    if advice.money is None:
        return []
    figures = advice.money

    def card(key: str, note: str = "") -> Card:
        label = say.label(key)
        return Card(label.name, say.number(figures[key]), label.unit, note)

    again: dict[str, float] = defaultdict(float)
    for sentence in (one for one in advice.conclusion if one.code == "bought_again"):
        again[sentence.values["period"].worded(say.lang)] += sentence.values["cost"].value
    cards = [card("investment")]
    cards += [Card(say("again"), say.number(cost), say.money, when) for when, cost in again.items()]
    if pd.isna(figures.get("npv")):
        return cards
    cards.append(card("yearly_saving", say("in_year_one") if grows(advice.before.network) else ""))
    if figures["npv"] > 0:
        return [*cards, card("npv", say("pays")), card("payback_years")]
    if figures["npv"] or figures["investment"]:
        cards.append(card("npv", say("does_not_pay"))._replace(is_alert=True))
    return cards


def plans(result: FmeaResult, placement: Placement, say: Wording) -> list[Column]:
    """The first row is the network as it stands."""
    table = pd.DataFrame([placement.base.system, *(plan.system for plan in placement.plans)])
    sites = [say("as_it_stands"), *placement.summary["sections"]]
    proofs = _proofs(placement.summary, say)
    return [
        Column(say("devices"), "", list(map(str, range(len(table))))),
        names(say("sections"), sites, "section"),
        *_indices(table, result, say, placement.objective),
        proofs._replace(cells=["", *proofs.cells]),
    ]


def worth(placement: Placement, say: Wording) -> list[Column]:
    table = placement.summary
    shown = ("investment", "yearly_saving", "npv", "marginal_npv", "irr", "payback_years")
    counts = Column(say("devices"), "", list(map(str, table.index)))
    return [counts, *numbers(table, shown, say)]


def alternatives(study: Comparison, say: Wording) -> list[list[Column]]:
    """Their money, and their indices."""
    table = study.alternatives
    named = names(say("alternative"), table.index)
    shown = ("investment", "total_cost", "yearly_saving", "npv", "payback_years")
    return [[named, *numbers(table, shown, say)], [named, *_indices(table, study.base, say)]]


def frontier(study: Investment, say: Wording) -> list[Column]:
    table = study.summary
    return [
        *numbers(table, ["investment"], say),
        Column(say("actions"), "", list(map(str, table["actions"]))),
        *_indices(table, study.base, say, *({study.yardstick} - {"npv"})),
        *numbers(table, table.columns.intersection(["npv"]), say),
        _proofs(table, say),
    ]


def actions(study: Investment, say: Wording) -> list[Column]:
    """Each action's own worth, and whether the best plan has it at other rates and prices."""
    table = study.plan.actions
    cases = {
        "rates_halved": say("half_the_faults"),
        "rates_doubled": say("twice_the_faults"),
        "energy_cost_halved": say("half_energy_cost"),
        "energy_cost_doubled": say("twice_energy_cost"),
    }
    answers = {True: say("stays"), False: say("goes")}
    return [
        Column(say("row_number"), "", [str(row + 1) for row in range(len(table))]),
        names(say("what"), table["measure"])._replace(
            notes=[*table["at"].fillna("")], notes_on_map="step device section zone node"
        ),
        _worth(table, study, say),
        *(
            names(heading, (answers.get(stays, MISSING) for stays in study.sensitivity[case]))
            for case, heading in cases.items()
            if case in study.sensitivity
        ),
    ]


def _worth(table: pd.DataFrame, study: Investment, say: Wording) -> Column:
    (worth,), label = numbers(table, ["worth"], say), say.label(study.yardstick)
    return worth._replace(name=say("worth_in", index=label.name), unit=label.unit)


def _indices(table: pd.DataFrame, base: FmeaResult, say: Wording, *more: str) -> list[Column]:
    limits = base._verdict.limits
    indices = known_indices(base, dict.fromkeys((*HEADLINE, *limits, *more)))
    return held_to_limits(table, indices, limits, say)


def _proofs(table: pd.DataFrame, say: Wording) -> Column:
    cells = [
        say("yes") if is_proven else say("proven_within", gap=say.percent(rounded_up(gap)))
        for is_proven, gap in zip(table["optimal"], table["gap"], strict=True)
    ]
    for row, was_searched in enumerate(table.get("searched", ())):
        cells[row] = cells[row] if was_searched else say("not_searched")
    return Column(say("proven_best"), "", cells)
