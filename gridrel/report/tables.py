"""The report's tables, as text that is ready to show."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.message import Message
from gridrel.model.network import arrays_of
from gridrel.montecarlo.result import LIMIT_CHANCES, SimulationResult
from gridrel.planning.tie_study import TieStudy
from gridrel.records.calibration.result import Calibration
from gridrel.report.canvas import known_indices
from gridrel.report.fault_charts import worst_rows
from gridrel.report.fuller_study import FullerStudy
from gridrel.report.map_marks import letters
from gridrel.report.wording import MISSING, Wording
from gridrel.results.verdict import Verdict, decimals_to_judge
from gridrel.tables.schema import HEADLINE
from gridrel.tables.weather import NORMAL_WEATHER

MOST_ROWS = 10
MOST_FEEDERS = 30
_MOST_NAMED = 5


class Column(NamedTuple):
    name: str
    unit: str
    cells: list[str]
    is_number: bool = True
    broken: tuple[int, ...] = ()  # the rows that break a limit
    notes: Sequence[str] = ()  # a second line for each cell
    on_map: str = ""  # the kinds of element that the cells' ids lead to on the map, if any
    notes_on_map: str = ""


def feeders(study: FullerStudy, record: pd.DataFrame | None, say: Wording) -> list[Column]:
    """Those that break a limit come first, then the worst. `record` is a calibration's feeders."""
    limits, table = study.verdict.limits, study.result.feeders
    indices = known_indices(study.result, dict.fromkeys((*HEADLINE, *limits)))
    table = table.sort_values(["saidi", "ttik", "ens_kwh"], ascending=False)
    is_broken = feeders_breaking(study).reindex(table.index)
    table = pd.concat([table[is_broken], table[~is_broken]]).head(MOST_FEEDERS)
    columns = [names(say("feeder"), table.index, "feeder")]
    columns += numbers(table, ["customers"] * bool(table["customers"].any()), say)
    indices = [index for index in indices if index in table]
    for index, column in zip(indices, held_to_limits(table, indices, limits, say), strict=True):
        if record is not None and f"recorded_{index}" in record:
            figures = record[f"recorded_{index}"].reindex(table.index).to_frame(index)
            (recorded,) = held_to_limits(figures, [index], limits, say)
            columns.append(recorded._replace(name=say("index_recorded", index=index)))
            column = column._replace(name=say("index_predicted", index=index))
        columns.append(column)
    return columns


def feeders_breaking(study: FullerStudy) -> pd.Series:
    table = study.result.feeders
    found = [not Verdict(row, study.limits).is_met for _, row in table.iterrows()]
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
    columns = [
        names(say.label("load").name, worst.index, "load"),
        *_feeder_column(result, worst, say),
    ]
    return columns + numbers(worst, wanted, say), int(as_bad.sum()) - len(worst)


def weak_spots_index(result: FmeaResult) -> str | None:
    """What the zones are ranked by: SAIDI, or ENS where there are no customers."""
    indices = known_indices(result, ("saidi", "ens_kwh"))
    return indices[0] if indices and result.system[indices[0]] > 0 else None


def weakest_zones(result: FmeaResult) -> pd.DataFrame:
    index = weak_spots_index(result)
    return worst_rows(result.zones, index, MOST_ROWS) if index else result.zones.head(0)


def weak_zones(result: FmeaResult, say: Wording) -> list[Column]:
    worst = weakest_zones(result).rename(columns={"failure_rate": "fault_rate"})
    wanted = ["length_km", "customers", "fault_rate", "saifi_share", "saidi_share", "ens_share"]
    kinds = [say.label(kind).name for kind in worst["kind"]]
    return [
        names(say("map_letter"), letters(len(worst))),
        names(say.label("zone").name, worst.index, "zone")._replace(notes=kinds),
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


def simulated(study: FullerStudy, simulation: SimulationResult, say: Wording) -> list[Column]:
    limits = Verdict(simulation.system, study.limits).limits
    indices = known_indices(simulation, dict.fromkeys((*HEADLINE, *limits)))
    spread = simulation.confidence.join(simulation.percentiles)
    table = spread.assign(expected=study.fmea.system, mean=simulation.system).loc[indices]

    def texts(column: str) -> list[str]:
        return [
            index_text(say, index, value, limits.get(index))
            for index, value in table[column].items()
        ]

    intervals = [
        MISSING if low == MISSING else f"{low} – {high}"
        for low, high in zip(texts("low"), texts("high"), strict=True)
    ]
    columns = [
        names(say("index"), map(say.heading, indices)),
        Column(say("expected"), "", texts("expected")),
        Column(say("simulated_mean"), "", texts("mean")),
        Column(say("interval_of_mean"), "", intervals),
        *_without_major_days(simulation, indices, say),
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


def _without_major_days(
    simulation: SimulationResult, indices: list[str], say: Wording
) -> list[Column]:
    """Only with weather, since it would otherwise take a second simulation."""
    if not simulation.network.settings.weather:
        return []
    means = simulation.without_major_events.system[indices]
    return [Column(say("without_major_days"), "", [index_text(say, *one) for one in means.items()])]


def by_weather(simulation: SimulationResult, say: Wording) -> list[Column]:
    """Each kind of weather's part of the indices; nothing where there is only one."""
    if len(table := simulation.weather) < 2:
        return []
    wanted = ["spells", "faults", "saifi", "saidi", "saidi_share", "ens_kwh"]
    wanted += ["mean_wait_h"] * (simulation.crews is not None) + ["restore_90_h", "restore_all_h"]
    kinds = table.rename({NORMAL_WEATHER: say("normal_weather")}).index
    return [names(say("weather"), kinds), *numbers(table, _known(table, wanted), say)]


def by_crews(simulation: SimulationResult, say: Wording) -> list[Column]:
    """What each number of crews gives; nothing where no two were compared."""
    if len(table := simulation.staffing) < 2:
        return []
    wanted = ["saidi", "saidi_p95", "ens_kwh", "crew_wait_h", "restore_90_h", "saidi_saved"]
    crews = [say("crews", count=count) for count in table.index]
    return [names("", crews), *numbers(table, _known(table, [*wanted, "saidi_saved_margin"]), say)]


def load_limits(simulation: SimulationResult, say: Wording) -> list[Column]:
    """The limits on single loads, which only a simulation can check."""
    limits = {
        n: most for n, most in simulation.network.settings.limits.items() if n in LIMIT_CHANCES
    }
    if not limits:
        return []
    chances = simulation._chances()
    return [
        names(say("limit_on_each_load"), (say.label(name).heading for name in limits)),
        Column(say("limit"), "", [*map(say.at_most, limits.values())]),
        Column(say("customers_years_breaking"), "", [say.percent(chances[n]) for n in limits]),
    ]


def ties(study: TieStudy, say: Wording) -> list[list[Column]]:
    """What each saves and can carry; then, where there is any, what holds it back and its worth."""
    table = study.ties
    kinds = {False: say("existing"), True: say("candidate")}

    def capacity(way: str, heading: str) -> Column:
        cells = [say("no_limit") if pd.isna(kw) else say.fixed(kw, 0) for kw in table[f"{way}_kw"]]
        elements = [
            say("state_unsupplied") if name == "no supply" else "" if pd.isna(name) else name
            for name in table[f"{way}_limit"]
        ]
        unit = say("kw_and_limit")
        return Column(heading, unit, cells, notes=elements, notes_on_map="section source")

    named = names(say("tie"), table.index, "device")._replace(
        notes=[*table["candidate"].map(kinds)]
    )
    saved = [
        named,
        names(say("node_a"), table["from_node"], "node"),
        names(say("node_b"), table["to_node"], "node"),
        *numbers(table, _known(table, ["ens_saved_kwh", "saidi_saved"]), say),
        capacity("forward", say("capacity_a_to_b")),
        capacity("backward", say("capacity_b_to_a")),
    ]
    more = []
    if table["hours_at_risk"].any() or table["bottlenecks"].map(len).any():
        more += numbers(table, ["hours_at_risk"], say)
        more.append(names(say("bottlenecks"), map(some, table["bottlenecks"]), "section source"))
    money = ["yearly_saving", "present_saving", "investment", "npv", "payback_years"]
    more += numbers(table, _known(table, money), say)
    return [saved, [named, *more]] if more else [saved]


def _known(table: pd.DataFrame, wanted: Iterable[str]) -> list[str]:
    return [name for name in wanted if name in table and table[name].notna().any()]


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
    return [names(say.label("load").name, table.index, "load"), *numbers(table, wanted, say)]


def names(heading: str, values: Iterable[object], on_map: str = "") -> Column:
    cells = [MISSING if value is None else str(value) for value in values]
    return Column(heading, "", cells, is_number=False, on_map=on_map)


def some(ids: Sequence[str] | pd.Index) -> str:
    """The first few, for one cell."""
    more = f", … ({len(ids)})" if len(ids) > _MOST_NAMED else ""
    return ", ".join(ids[:_MOST_NAMED]) + more or MISSING


def numbers(table: pd.DataFrame, keys: Iterable[str], say: Wording) -> list[Column]:
    columns = []
    for key in keys:
        values, label = table[key].astype(float), say.label(key)
        if key.endswith("_share") or key == "irr":
            cells = [say.percent(value) for value in values]
        elif key in ("customers", "customers_behind", "hours_at_risk"):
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
    return [names(say("feeder"), table["feeder"], "feeder")] * (len(result.feeders) > 1)


def index_text(say: Wording, index: str, value: float, limit: float | None = None) -> str:
    """With as many decimals as it takes to show the value on its own side of a limit."""
    if pd.isna(value):
        return MISSING
    return say.fixed(value, decimals_to_judge(index, value, limit))
