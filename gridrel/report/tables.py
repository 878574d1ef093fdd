"""The report's tables, as text that is ready to show."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.caveats import guessed_basis
from gridrel.messages.labels import Label
from gridrel.messages.message import Message
from gridrel.messages.numbers import decimals_for
from gridrel.model.network import arrays_of
from gridrel.montecarlo.result import SimulationResult
from gridrel.planning.tie_study import TieStudy
from gridrel.records.calibration.result import Calibration
from gridrel.report.canvas import known_indices
from gridrel.report.fault_charts import worst_rows
from gridrel.report.wording import MISSING, Wording
from gridrel.results.indices import exceeds
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE

MOST_ROWS = 10
MOST_FEEDERS = 30
_MINUTES_PER_HOUR = 60


class Column(NamedTuple):
    name: str
    unit: str
    cells: list[str]
    is_number: bool = True
    broken: tuple[int, ...] = ()  # the rows that break a limit
    notes: Sequence[str] = ()  # a second line for each cell
    on_map: str = ""  # the kinds of element that the cells' ids lead to on the map, if any
    notes_on_map: str = ""


class Headline(NamedTuple):
    label: Label
    value: str
    limit: str | None = None
    is_broken: bool = False
    chance: str | None = None  # that one year breaks the limit
    basis: str | None = None  # the guesses that it rests on


def headlines(
    result: FmeaResult, simulation: SimulationResult | None, say: Wording
) -> list[Headline]:
    """An index with a limit is always shown, even where the data to work it out are missing."""
    system, limits, broken = result.system, result._verdict.limits, result._verdict.broken
    usual = [*HEADLINE, "caidi", "asai", "interruption_cost"]
    shown = known_indices(result, usual + ["maifi_e"] * bool(system["maifi_e"] > 0))
    found = []
    for index in dict.fromkeys((*limits, *shown)):
        value, limit = system[index], limits.get(index)
        guessed = guessed_basis(result.assumptions, index)
        basis = guessed.worded(say.lang) if guessed else None
        line = Headline(say.label(index), index_text(say, index, value, limit), basis=basis)
        if limit is not None:
            line = line._replace(limit=f"≤\u00a0{say.shortest(limit)}", is_broken=index in broken)
            if simulation is not None and pd.notna(value):
                line = line._replace(chance=say.percent(simulation.chance_above(index, limit)))
        found.append(line)
        if index == "saidi" and say("beside_saidi") == "tiu" and pd.notna(value):
            found.append(
                Headline(say.label("tiu"), say.number(value * _MINUTES_PER_HOUR), basis=basis)
            )
    return found


def feeders(result: FmeaResult, say: Wording) -> list[Column]:
    """Those that break a limit come first, then the worst."""
    limits, table = result._verdict.limits, result.feeders
    indices = known_indices(result, dict.fromkeys((*HEADLINE, *limits)))
    table = table.sort_values(["saidi", "ttik", "ens_kwh"], ascending=False)
    is_broken = feeders_breaking(result).reindex(table.index)
    table = pd.concat([table[is_broken], table[~is_broken]]).head(MOST_FEEDERS)
    columns = [names(say("feeder"), table.index)]
    columns += numbers(table, ["customers"] * bool(table["customers"].any()), say)
    return columns + held_to_limits(table, indices, limits, say)


def feeders_breaking(result: FmeaResult) -> pd.Series:
    limits, table = result._verdict.limits, result.feeders
    found = [not Verdict(row, limits).is_met for _, row in table.iterrows()]
    return pd.Series(found, table.index, dtype=bool)


def worst_loads(result: FmeaResult, say: Wording) -> tuple[list[Column], int]:
    """The table, and how many loads beyond it are served as badly as its last."""
    arrays = arrays_of(result.network)
    loads = result.loads.assign(
        customers=arrays.tables["loads"]["customers"].fillna(0), average_kw=arrays.average_kw
    )
    # A load that serves nobody is only a point of measurement.
    serves = arrays.weights.any(axis=1)
    loads = loads[serves if serves.any() else arrays.is_supplied]
    ranking = ["unavailability_h", "customers", "average_kw"]
    loads = loads.round({"unavailability_h": 9})
    worst = loads.nlargest(MOST_ROWS, ranking)
    as_bad = loads["unavailability_h"] >= worst["unavailability_h"].min()
    wanted = ["unavailability_h", "failure_rate", "outage_h"]
    wanted += [name for name in ("momentary_rate", "ens_kwh", "customers") if loads[name].any()]
    columns = [names(say.label("load").name, worst.index), *_feeder_column(result, worst, say)]
    return columns + numbers(worst, wanted, say), int(as_bad.sum()) - len(worst)


def weak_zones(result: FmeaResult, index: str, say: Wording) -> list[Column]:
    worst = worst_rows(result.zones, index, MOST_ROWS).rename(
        columns={"failure_rate": "fault_rate"}
    )
    wanted = ["length_km", "customers", "fault_rate", "saifi_share", "saidi_share", "ens_share"]
    kinds = [say.label(kind).name for kind in worst["kind"]]
    return [
        names(say.label("zone").name, worst.index)._replace(notes=kinds),
        *_feeder_column(result, worst, say),
        *numbers(worst, [name for name in wanted if worst[name].any()], say),
    ]


def breakdown(result: FmeaResult, say: Wording) -> list[Column]:
    """The indices by voltage level and kind of section."""
    parts = result.breakdown.head(MOST_ROWS)
    sources = int((result.network.sources["failure_rate"] > 0).sum())
    kinds = [
        Message(f"term_{kind}", count=int(count) or sources).worded(say.lang)
        for kind, count in zip(parts["kind"], parts["sections"], strict=True)
    ]
    wanted = ["length_km", "saifi", "saidi", "saidi_share", "ens_kwh"]
    return [
        names(say("faults_on"), kinds),
        Column(say("voltage"), "kV", [say.shortest(kv) for kv in parts["kv"]]),
        *numbers(parts, [name for name in wanted if parts[name].any()], say),
    ]


def simulated(result: FmeaResult, simulation: SimulationResult, say: Wording) -> list[Column]:
    limits = result._verdict.limits
    indices = known_indices(simulation, dict.fromkeys((*HEADLINE, *limits)))
    spread = simulation.confidence.join(simulation.percentiles)
    table = spread.assign(expected=result.system, mean=simulation.system).loc[indices]

    def texts(column: str) -> list[str]:
        return [index_text(say, index, value) for index, value in table[column].items()]

    intervals = [
        MISSING if low == MISSING else f"{low} – {high}"
        for low, high in zip(texts("low"), texts("high"), strict=True)
    ]
    columns = [
        names(say("index"), map(say.heading, indices)),
        Column(say("expected"), "", texts("expected")),
        Column(say("simulated_mean"), "", texts("mean")),
        Column(say("interval_of_mean"), "", intervals),
        Column(say("median_year"), "", texts("p50")),
        Column(say("percentile_90"), "", texts("p90")),
        Column(say("percentile_99"), "", texts("p99")),
    ]
    if limits:
        chances = {
            index: say.percent(simulation.chance_above(index, limit))
            for index, limit in limits.items()
        }
        heading = say("years_breaking")
        columns.append(Column(heading, "", [chances.get(index, "") for index in indices]))
    return columns


def ties(study: TieStudy, say: Wording) -> list[Column]:
    table = study.ties
    kinds = {False: say("existing"), True: say("candidate")}
    savings = [name for name in ("ens_saved_kwh", "saidi_saved") if table[name].notna().any()]

    def capacity(way: str, heading: str) -> Column:
        cells = [say("no_limit") if pd.isna(kw) else say.fixed(kw, 0) for kw in table[f"{way}_kw"]]
        elements = [
            say("state_unsupplied") if name == "no supply" else "" if pd.isna(name) else name
            for name in table[f"{way}_limit"]
        ]
        unit = say("kw_and_limit")
        return Column(heading, unit, cells, notes=elements)

    return [
        names(say("tie"), table.index)._replace(notes=[*table["candidate"].map(kinds)]),
        names(say("node_a"), table["from_node"]),
        names(say("node_b"), table["to_node"]),
        *numbers(table, savings, say),
        capacity("forward", say("capacity_a_to_b")),
        capacity("backward", say("capacity_b_to_a")),
    ]


def skill(calibration: Calibration, say: Wording) -> list[Column]:
    methods = {
        "gridrel": say("this_model"),
        "mean": say("by_utility_mean"),
        "distance": say("distance_from_the_source"),
        "own_past": say("by_own_past"),
    }
    table = calibration.skill
    heading = say("predicted_by")
    return [names(heading, table.index.map(methods)), *numbers(table, table.columns, say)]


def outliers(calibration: Calibration, say: Wording) -> list[Column]:
    table = calibration.outliers.head(MOST_ROWS)
    wanted = ["customers", *table.filter(regex="^(recorded|predicted)_")]
    return [names(say.label("load").name, table.index), *numbers(table, wanted, say)]


def names(heading: str, values: Iterable[object], on_map: str = "") -> Column:
    cells = [MISSING if value is None else str(value) for value in values]
    return Column(heading, "", cells, is_number=False, on_map=on_map)


def numbers(table: pd.DataFrame, keys: Iterable[str], say: Wording) -> list[Column]:
    columns = []
    for key in keys:
        values, label = table[key].astype(float), say.label(key)
        if key.endswith("_share") or key == "irr":
            cells = [say.percent(value) for value in values]
        elif key == "customers":
            cells = [say.shortest(round(value, 1)) for value in values]
        else:
            cells = [say.number(value, values.abs().max()) for value in values]
        columns.append(Column(label.name, label.unit, cells))
    return columns


def held_to_limits(
    table: pd.DataFrame, indices: list[str], limits: Mapping[str, float], say: Wording
) -> list[Column]:
    columns, verdicts = [], [Verdict(row, limits) for _, row in table.iterrows()]
    for index, column in zip(indices, numbers(table, indices, say), strict=True):
        if index in limits:
            limit, values = limits[index], table[index]
            rows = tuple(row for row, verdict in enumerate(verdicts) if index in verdict.broken)
            cells = [index_text(say, index, value, limit) for value in values]
            column = column._replace(cells=cells, broken=rows)
        columns.append(column)
    return columns


def _feeder_column(result: FmeaResult, table: pd.DataFrame, say: Wording) -> list[Column]:
    return [names(say("feeder"), table["feeder"])] * (len(result.feeders) > 1)


def index_text(say: Wording, index: str, value: float, limit: float | None = None) -> str:
    """With as many decimals as it takes to show the value on its own side of a limit."""
    if pd.isna(value):
        return MISSING
    decimals = 6 if index == "asai" else decimals_for(value)
    while limit is not None and exceeds(round(value, decimals), limit) != exceeds(value, limit):
        decimals += 1
    return say.fixed(value, decimals)
