"""Failure rates and mean times, fitted to the faults in a log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem, suggestion
from gridrel.messages.message import Message
from gridrel.model.defaults import section_defaults
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.model.settings import Settings
from gridrel.records.own_faults import own_rows
from gridrel.records.placing import (
    Fitted,
    positions_in,
    record_of_network,
    with_elements,
)
from gridrel.records.planned_fit import fit_planned_work, with_planned_work
from gridrel.records.record import Record
from gridrel.records.schema import LOG
from gridrel.records.stage_times import fault_stages
from gridrel.records.storm_fit import fit_storms
from gridrel.records.vocabulary import FAULT_KINDS
from gridrel.results.indices import ratio
from gridrel.tables.columns import plain
from gridrel.tables.schema import LINE_KINDS, SECTIONS
from gridrel.tables.validation import STAGES, yearly_rate
from gridrel.tables.weather import mean_repair_factor, weather_of

_RATES = ("failure_rate", "temporary_rate")
_TIMES = ("switching_h", "repair_h")


@dataclass(frozen=True)
class FittedRates(Fitted):
    """Failure rates and mean times that were fitted to an outage log.

    Attributes:
        kinds: A row for each kind of section. Rates are a year, and `per` km or unit.
        storms: The figures of the weather that was fitted; empty if the log shows no storms.
        settings: The fitted figures as settings, which `write` saves.
        assumptions: Every guess that was made.

    Example:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"date": ["2023-03-10"], "duration_h": 2, "customers": 50})
        >>> fitted = gridrel.history(log, customers=100).fit_rates(length_km=4)
        >>> fitted.kinds["failure_rate"].tolist()
        [0.25]
    """

    kinds: pd.DataFrame
    storms: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))

    def _repr_html_(self) -> str:
        return str(self.kinds.to_html())


def fit_rates(
    record: Record,
    network: Network | None,
    length_km: float | Mapping[str, float] | None,
    units: Mapping[str, float] | None,
    confidence: float,
    major_days: pd.Index,
) -> FittedRates:
    if (network is None) == (length_km is None and units is None):
        raise InputError("give either the network, or `length_km` and `units`")
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}")
    if network is not None:
        record = record_of_network(record, network)
    notes = list(record.assumptions)
    rows = own_rows(record.rows, network, notes)
    kinds = rows["section_kind"] if "section_kind" in rows else pd.Series(None, rows.index, object)
    if network is None:
        sizes = _given_sizes(length_km, units)
    else:
        sizes = _network_sizes(network)
        sections = tables_of(network)["sections"]
        positions = positions_in(sections.index, rows, "section")
        kinds = kinds.mask(positions >= 0, sections["kind"].to_numpy()[positions])
    rows = rows.assign(kind=kinds)
    is_planned = rows.get("planned", pd.Series(False, rows.index))
    faults = _faults(rows[~is_planned], notes)
    sizes = _assign_kinds(faults, sizes, notes)

    table = _rate_table(faults, sizes, record.period.years, confidence)
    if faultless := table.index[table["permanent_faults"] == 0].tolist():
        notes.append(Message("kinds_without_faults", kinds=", ".join(faultless)))
    if stepless := table.index[table["switching_h"].isna() & table["repair_h"].notna()].tolist():
        notes.append(Message("kinds_without_steps", kinds=", ".join(stepless)))
    base = record.settings if network is None else network.settings
    base = replace(base, momentary_minutes=record.settings.momentary_minutes)
    switching_h = _switching_h(table, base, network)
    faults["fixing_h"] = faults["repair_h"] - faults["kind"].map(switching_h)
    storms = fit_storms(faults, major_days, record.period.years)
    notes += storms.notes
    base = replace(base, weather={"storm": storms.weather}) if storms.weather else base
    # The log's mean is over all weather, and the settings hold the time in normal weather.
    factors = [mean_repair_factor(weather_of(base.weather), kind) for kind in table.index]
    slower_h = (table["repair_h"] - switching_h).clip(lower=0) * (1 - 1 / np.array(factors))
    in_normal_weather = table.assign(repair_h=table["repair_h"] - slower_h)
    settings = _as_settings(
        _less_patrol(in_normal_weather, base, network, notes), base, network, notes
    )
    if is_planned.any():
        work = fit_planned_work(rows[is_planned], sizes, record.period.years, notes)
        if work is not None:
            table, sections = table.join(work), network and tables_of(network)["sections"]
            settings = with_planned_work(settings, table, sections, notes)
    return FittedRates(settings, notes, table)


def _switching_h(table: pd.DataFrame, base: Settings, network: Network | None) -> pd.Series:
    """By kind: the fitted time, or else the one that the settings will leave in force."""
    given = {kind: base.defaults.get(kind, {}).get("switching_h", 1.0) for kind in table.index}
    if network is not None:
        own = tables_of(network)["sections"].groupby("kind")["switching_h"].mean()
        given |= own.dropna().to_dict()
    return table["switching_h"].fillna(given)


def _less_patrol(
    table: pd.DataFrame, base: Settings, network: Network | None, notes: list[Message]
) -> pd.DataFrame:
    """The log's times hold the search for the fault, which a patrol speed would add again."""
    if network is None:
        given = (*base.defaults.values(), *base.elements.values())
        given += tuple(rule.get("set", {}) for rule in base.rules)
        if any("patrol_km_per_h" in values for values in given):
            notes.append(Message("fitted_times_hold_patrol"))
        return table
    arrays = arrays_of(network)
    if not arrays.has_patrol:
        return table
    sections = tables_of(network)["sections"]
    kinds = sections["kind"]
    kinds = kinds.mask(kinds.isin(LINE_KINDS) & ~kinds.isin(table.index), "line")
    is_by_length = kinds.map(table["per"]).eq("km")
    size = sections["parallel"].fillna(1) * sections["length_km"].where(is_by_length, 1)
    patrol_h = (size * arrays.patrol_h).groupby(kinds).sum() / size.groupby(kinds).sum()
    times = table[list(_TIMES)].sub(patrol_h.reindex(table.index).fillna(0), axis=0)
    notes.append(Message("fitted_times_less_patrol"))
    if too_slow := table.index[(times < 0).any(axis=1)].tolist():
        notes.append(Message("patrol_longer_than_logged", kinds=", ".join(too_slow)))
    return table.assign(**times.clip(lower=0))


def poisson_interval(count: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """Garwood's exact interval for the mean of a count."""
    from scipy.special import gammaincinv

    tail = (1 - confidence) / 2
    low = np.where(count > 0, gammaincinv(np.maximum(count, 1), tail), 0.0)
    return low, gammaincinv(count + 1, 1 - tail)


def _given_sizes(
    length_km: float | Mapping[str, float] | None, units: Mapping[str, float] | None
) -> pd.DataFrame:
    """By kind: its size, and whether that is in km or units."""
    if length_km is not None and not isinstance(length_km, Mapping):
        length_km = {"line": length_km}
    if units is not None and not isinstance(units, Mapping):
        raise InputError("units must give a count by kind, such as {'transformer': 420}")
    words = SECTIONS.by_name["kind"].choice_by_word
    sizes: dict[str, tuple[str, float]] = {}
    for option, per, given in (("length_km", "km", length_km), ("units", "unit", units)):
        for word, size in (given or {}).items():
            kind = words.get(plain(str(word)))
            if kind is None:
                raise InputError(f"{option}: unknown kind {word!r}{suggestion(str(word), words)}")
            if kind in sizes:
                raise InputError(f"{option}: the kind {kind} is given twice")
            if not isinstance(size, Real) or not 0 < float(size) < math.inf:
                raise InputError(f"{option} must be a finite number above 0, not {size!r}")
            sizes[kind] = (per, float(size))
    if not sizes:
        raise InputError("length_km and units are both empty")
    return pd.DataFrame.from_dict(sizes, "index", columns=["per", "size"])


def _network_sizes(network: Network) -> pd.DataFrame:
    sections = tables_of(network)["sections"]
    circuits = sections["parallel"].fillna(1)
    amounts = pd.DataFrame({"km": sections["length_km"] * circuits, "unit": circuits})
    amounts = amounts.groupby(sections["kind"]).sum()
    by_length = amounts.index.isin(LINE_KINDS) & (amounts["km"] > 0)
    size = amounts["km"].where(by_length, amounts["unit"])
    return pd.DataFrame({"per": np.where(by_length, "km", "unit"), "size": size})


def _faults(rows: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """A row for each event: its kind of section, whether it was temporary, and its times."""
    meanings = {plain(w): kind for kind, words in FAULT_KINDS.items() for w in (kind, *words)}
    causes = rows["cause"] if "cause" in rows else pd.Series(None, rows.index, object)
    told = {cause: meanings.get(plain(cause)) for cause in causes.dropna().unique()}
    event = rows["event"].to_numpy()
    sustained_h = rows["hours"].where(rows["sustained"])
    # Those restored by switching were out from the start, unlike those switched back later.
    from_start = rows["start"] == rows["start"].groupby(event).transform("min")
    longest_h = sustained_h.groupby(event).max()
    first_h = sustained_h.where(from_start).groupby(event).min()
    label = causes.map(told).groupby(event).first()
    temporary = label.eq("temporary") | (label.isna() & longest_h.isna())
    if count := int(label.isna().sum()):
        notes.append(Message("events_unmarked", count=count))
    stages = fault_stages(rows, longest_h.where(~temporary), notes)
    # The repair may end after the last customer is back.
    fixed_h = stages["found_h"] + stages.get("fix_h", np.nan)
    return pd.DataFrame(
        {
            "kind": rows["kind"].groupby(event).first(),
            "temporary": temporary,
            "day": rows["day"].groupby(event).first(),
            "start_h": (rows["start"].dt.as_unit("s").astype("int64") / 3600).groupby(event).min(),
            "switching_h": first_h.where(~temporary & (first_h < longest_h)),
            "repair_h": np.fmax(longest_h.where(~temporary), fixed_h),
        }
    ).join(stages)


def _assign_kinds(faults: pd.DataFrame, sizes: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """Give each fault a kind that has a size, and return the sizes of the kinds to fit."""
    lines = sizes[sizes["per"] == "km"]
    unplaced = faults["kind"].isna()
    if len(faults) and unplaced.all() and len(lines):  # nothing tells the kinds apart
        sizes = lines = pd.DataFrame({"per": "km", "size": lines["size"].sum()}, index=["line"])
    if "line" in lines.index:
        faults.loc[faults["kind"].isin(LINE_KINDS) & ~faults["kind"].isin(sizes.index), "kind"] = (
            "line"
        )
    if count := int(unplaced.sum()):
        largest = (lines if len(lines) else sizes)["size"].idxmax()
        faults.loc[unplaced, "kind"] = largest
        notes.append(Message("faults_unplaced", count=count, kind=largest))
    if sizeless := sorted(set(faults["kind"]) - set(sizes.index)):
        cause = f"there are faults on {', '.join(sizeless)}, whose length or count is not given"
        raise InputError(Problem(cause, LOG.name, None, "section_kind"))
    return sizes


def _rate_table(
    faults: pd.DataFrame, sizes: pd.DataFrame, years: float, confidence: float
) -> pd.DataFrame:
    table = sizes.rename_axis("kind")
    exposure = table["size"] * years
    for name, rate, of_type in (
        ("permanent_faults", "failure_rate", ~faults["temporary"]),
        ("temporary_faults", "temporary_rate", faults["temporary"]),
    ):
        count = faults["kind"][of_type].value_counts().reindex(table.index, fill_value=0)
        low, high = poisson_interval(count.to_numpy(), confidence)
        table[name], table[rate] = count, count / exposure
        table[f"{rate}_low"], table[f"{rate}_high"] = low / exposure, high / exposure
    all_faults = table["permanent_faults"] + table["temporary_faults"]
    table["temporary_share"] = ratio(table["temporary_faults"], all_faults)
    times = [*_TIMES, *faults.columns.intersection(STAGES), "found_h"]
    table = table.join(faults.groupby("kind")[times].mean())
    switching_h = table.pop("found_h").fillna(table["switching_h"])
    # Only some events show a switching time, and they may be the slow ones.
    table["switching_h"] = switching_h.clip(upper=table["repair_h"])
    return table


def _as_settings(
    table: pd.DataFrame, base: Settings, network: Network | None, notes: list[Message]
) -> Settings:
    """Defaults by kind. They fill empty cells only, so a network's sections are named too."""
    fitted = {}
    for kind, row in table.iterrows():
        suffix = "_per_km" if row["per"] == "km" else ""
        fitted[kind] = {f"{rate}{suffix}": float(row[rate]) for rate in _RATES}
        fitted[kind] |= {time: float(row[time]) for time in _TIMES if not math.isnan(row[time])}
    if "line" in fitted:  # it stands for the kinds of line that were not told apart
        fitted = (
            dict.fromkeys((k for k in LINE_KINDS if k in base.defaults), fitted["line"]) | fitted
        )
    defaults = dict(base.defaults)
    if network is not None and tables_of(network)["sections"][list(_TIMES)].notna().all(axis=None):
        notes = []  # no section will take an assumed time
    for kind, values in fitted.items():
        kept = {c: v for c, v in defaults.get(kind, {}).items() if not c.startswith(_RATES)}
        defaults[kind] = kept | values | _missing_times(kind, kept | values, base, notes)
    settings = replace(base, defaults=defaults)
    if network is None:
        return settings
    sections = tables_of(network)["sections"]
    fails = yearly_rate(sections, "failure_rate") + yearly_rate(sections, "temporary_rate") > 0
    elements = {}
    for id_, kind, length_km, can_fail, switching_h in zip(
        sections.index,
        sections["kind"],
        sections["length_km"],
        fails,
        sections["switching_h"],
        strict=True,
    ):
        values = fitted.get(kind, fitted.get("line", {}) if kind in LINE_KINDS else {})
        if "failure_rate_per_km" in values and math.isnan(length_km):
            values = dict.fromkeys(_RATES, 0.0) if can_fail else {}
        if "switching_h" not in values and values.get("repair_h", math.inf) < switching_h:
            values = values | {"switching_h": values["repair_h"]}
        if values:
            elements[id_] = values
    return with_elements(settings, elements)


def _missing_times(
    kind: str, values: Mapping[str, float], base: Settings, notes: list[Message]
) -> dict[str, float]:
    """The times that a section needs in order to fail at these rates, and that the log lacks."""
    permanent, temporary = (values.get(r, 0) + values.get(f"{r}_per_km", 0) > 0 for r in _RATES)
    usual = section_defaults(kind, base, guess=True) | dict(values)
    times = {}
    if permanent and "repair_h" not in values:
        times["repair_h"] = usual["repair_h"]
        notes.append(Message("repair_time_not_fitted", kind=kind, hours=times["repair_h"]))
    if permanent or temporary:
        times["switching_h"] = min(usual["switching_h"], usual["repair_h"])
        if "switching_h" not in values:
            notes.append(
                Message("switching_time_not_fitted", kind=kind, hours=times["switching_h"])
            )
    return times
