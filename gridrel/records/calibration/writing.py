"""Puts fitted figures into settings.

They go in as rules by kind and feeder wherever they can, so that the settings also suit the same
network in a later year, when it has other sections.

A section that had twice its kind's rate keeps twice the fitted rate, and is named under `elements`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.building import with_settings
from gridrel.model.network import arrays_of, tables_of
from gridrel.model.rule_syntax import Rule
from gridrel.model.settings import Settings
from gridrel.records.calibration.exposure import PATROL, RATES, SOURCE, TIMES, Factors, Model
from gridrel.records.placing import with_elements

_FIGURES = 6


def fitted_tables(model: Model, factors: Factors) -> dict[str, pd.DataFrame]:
    """The scaled sections and sources, with their figures as the settings will hold them."""
    tables = {name: table.copy() for name, table in model.scaled(factors).items()}
    for name, rows in (("sections", model.section_kind.notna()), ("sources", slice(None))):
        for column in tables[name].columns.intersection([*RATES, *TIMES]):
            cells = tables[name].loc[rows, column]
            short = {value: float(f"{value:.{_FIGURES}g}") for value in cells.dropna().unique()}
            tables[name].loc[rows, column] = cells.map(short).astype(float)
    if factors.patrol_h_per_km:
        tables["sections"].loc[model.is_patrolled, PATROL] = _patrol_km_per_h(factors)
    return tables


def _patrol_km_per_h(factors: Factors) -> float:
    return float(f"{1 / factors.patrol_h_per_km:.{_FIGURES}g}")


def fitted_settings(model: Model, factors: Factors, tables: dict[str, pd.DataFrame]) -> Settings:
    """The network's settings, with all that gives it these tables."""
    network, arrays = model.network, arrays_of(model.network)
    feeder_ids, rules = np.append(arrays.feeder_ids, ""), list[Rule]()
    pooled = fitted_tables(model, factors._replace(feeders=np.ones(len(factors.feeders))))
    for kind in model.kinds[:-1]:
        rows = model.section_kind.eq(kind).to_numpy()
        where = {"kind": "overhead" if kind == "line" else kind}  # in a rule, line is any line
        rules.append({"where": where, "set": _commonest(pooled["sections"][rows], RATES + TIMES)})
        feeders = tables["sections"][rows].groupby(arrays.section_feeder[rows])
        rules += [
            {"where": where | {"feeder": feeder_ids[number]}, "set": _commonest(sections, RATES)}
            for number, sections in feeders
            if number >= 0 and factors.feeders[number] != 1
        ]
    if len(failing := tables["sources"][tables["sources"]["failure_rate"] > 0]):
        rules.append({"where": {"kind": SOURCE}, "set": _commonest(failing, RATES + TIMES)})
    if factors.patrol_h_per_km:
        rules.append({"where": {"kind": "line"}, "set": {PATROL: _patrol_km_per_h(factors)}})
    settings = replace(network.settings, rules=(*network.settings.rules, *rules))

    by_rules, elements = tables_of(with_settings(network, settings)), dict[str, Any]()
    for name, table in tables.items():
        wanted = table[table.columns.intersection([*RATES, *TIMES])]
        found = by_rules[name][wanted.columns]
        # A rate that is empty stays 0, whatever a rule would give it. An empty time may be filled.
        is_rate = wanted.columns.isin(RATES)
        wanted = wanted.mask(wanted.isna() & (found > 0) & is_rate, 0.0)
        differs = (wanted.notna() & (wanted != found)).any(axis=1)
        for id_, row in wanted[differs].iterrows():
            elements[id_] = row.dropna().to_dict()
    return with_elements(settings, elements)


def _commonest(table: pd.DataFrame, columns: list[str]) -> dict[str, float]:
    """The values that most rows have together."""
    values = table[table.columns.intersection(columns)]
    alike = values.groupby(list(values), dropna=False).ngroup().to_numpy()
    row = values.iloc[np.argmax(np.bincount(alike)[alike])].dropna()
    return {column: float(value) for column, value in row.items()}
