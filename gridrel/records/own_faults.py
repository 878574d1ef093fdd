"""Tells the faults of the lines being fitted from rows of other voltages and outside causes.

The levels are low (up to 1 kV), medium (up to 36 kV) and high. In a log with no medium level, `HV`
or `AT` means the distribution voltage, as in Britain. A log that is all at one level is fitted
whole, unless the network states another. A row with no voltage is kept, and so is a transformer's
at low voltage.
"""

import re

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.records.vocabulary import OUTSIDE_CAUSE, VOLTAGE_LEVELS
from gridrel.tables.columns import plain
from gridrel.tables.schema import LINE_KINDS, LOW_VOLTAGE_KV

_LOW, _MEDIUM, _HIGH, _EXTRA_HIGH = range(len(VOLTAGE_LEVELS))
_HIGHEST_MEDIUM_KV = 36.0
_FIGURE = re.compile(r"(?<![a-z\d])(\d+(?:[.,]\d+)?)([.,]\d+)*[\d.,/ ]*(k?v)?", re.IGNORECASE)
_EXPONENT = re.compile(r"\d+([.,]\d+)?[eE][-+]?\d\d?")
_LEAST_VOLTS = 100  # a bare number below this is in kV


def own_rows(rows: pd.DataFrame, network: Network | None, notes: list[Message]) -> pd.DataFrame:
    """The rows that stand for faults or work on these lines. Those left out are counted.

    A row that names its section is on the network, whatever its voltage.
    """
    causes = _outside_causes(rows)
    outside = _whole_events(rows, causes.notna().to_numpy())
    if outside.any():
        found = causes.value_counts().index.tolist()
        notes.append(Message("supply_losses_not_fitted", count=int(outside.sum()), causes=found))
    rows = rows[~outside]
    if "voltage" not in rows:
        return rows
    voltages = rows["voltage"]
    level, kv = _levels(voltages)
    lines_kv = np.zeros(0) if network is None else _lines_kv(network)
    own_levels = np.unique(_level_of(lines_kv)) if len(lines_kv) else np.array([_MEDIUM])
    logged = np.unique(level[~np.isnan(level)])
    if not len(lines_kv) and len(logged) == 1 and logged[0] != _MEDIUM:
        own_levels = logged
        notes.append(Message("log_of_one_voltage_level", voltages=_commonest(voltages)))
    other = ~np.isnan(level) & ~np.isin(level, own_levels) | _is_beside(kv, lines_kv)
    if "section_kind" in rows:  # a transformer's fault may be logged at its secondary
        other &= ~(rows["section_kind"].eq("transformer").to_numpy() & (level == _LOW))
    if network is not None and "section" in rows:
        other &= rows["section"].isna().to_numpy()
    other |= _whole_events(rows, other & (level > own_levels.max()))
    if other.any():
        values = {"count": int(other.sum()), "kept": int((~other).sum())}
        found = _commonest(voltages[other])
        notes.append(Message("other_voltages_not_fitted", voltages=found, **values))
    if count := int((np.isnan(level) & ~other).sum()):
        notes.append(Message("log_rows_without_voltage", count=count))
    return rows[~other]


def _commonest(labels: pd.Series) -> list[str]:
    return list(labels.value_counts().index)


def _outside_causes(rows: pd.DataFrame) -> pd.Series:
    """Each row's origin or cause, where that lies outside the network."""
    found = np.full(len(rows), None, object)
    for _, labels in rows.filter(["cause", "origin"]).items():
        outside = [one for one in labels.dropna().unique() if OUTSIDE_CAUSE.search(plain(one))]
        found = np.where(labels.isin(outside), labels, found)
    return pd.Series(found, dtype=object)


def _whole_events(rows: pd.DataFrame, marked: np.ndarray) -> np.ndarray:
    """The marked rows, and the other steps of their events where the log's ids tell those."""
    named = rows["event_id"].notna().to_numpy()
    return np.asarray(marked | rows["event"].isin(rows["event"][marked & named]).to_numpy())


def _levels(voltages: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The level of each row, and its kV where that is a figure. NaN for unknown."""
    row, labels = pd.factorize(voltages)
    kv = np.array([*map(_kv_in, labels), np.nan])
    named = np.array([*map(_level_named, labels), np.nan])
    level = np.where(np.isnan(kv), named, _level_of(kv))
    if _MEDIUM not in level:  # as in Britain and Chile, "high" is then the distribution level
        level[np.isnan(kv) & (named == _HIGH)] = _MEDIUM
    return level[row], kv[row]


def _level_named(label: str) -> float:
    words = f"_{plain(label)}_"
    found = [
        at for at, names in enumerate(VOLTAGE_LEVELS) for name in names if f"_{name}_" in words
    ]
    # "Extra high" holds "high", and "MV/LV" is a transformer on the medium-voltage line.
    return max(found, default=np.nan)


def _kv_in(label: str) -> float:
    """13.8, 13,8 kV, 13800 and 13.800 V are all 13.8. A bare 138 or 230 is taken as volts."""
    if _EXPONENT.fullmatch(label):
        label = f"{float(label.replace(',', '.')):.6f}"
    if not (found := _FIGURE.search(label)):
        return np.nan
    value, unit = float(found[1].replace(",", ".")), (found[3] or "").lower()
    if not unit and re.search(r"[^\W\d]", label):  # such as "Level 2"
        return np.nan
    has_thousands = re.fullmatch(r"[1-9]\d*[.,]\d{3}", found[1])
    in_volts = unit != "kv" and not has_thousands and (unit == "v" or value >= _LEAST_VOLTS)
    return value / (1000 if in_volts else 1) or np.nan


def _level_of(kv: np.ndarray) -> np.ndarray:
    return np.searchsorted([LOW_VOLTAGE_KV, _HIGHEST_MEDIUM_KV], kv).astype(float)


def _lines_kv(network: Network) -> np.ndarray:
    """The voltages of the network's lines, as far as it states them."""
    from gridrel.topology.voltages import section_kv  # it loads the compiler

    is_line = tables_of(network)["sections"]["kind"].isin(LINE_KINDS).to_numpy()
    kv = section_kv(arrays_of(network).graph)[is_line]
    return np.unique(kv[kv > 0])


def _is_beside(kv: np.ndarray, lines_kv: np.ndarray) -> np.ndarray:
    """The rows at a medium voltage that the network lacks, in a log that has its own too."""
    from gridrel.topology.voltages import are_one_level

    is_medium = _level_of(kv) == _MEDIUM
    # A single-phase line may be logged at its voltage to earth.
    is_own = are_one_level(kv[:, None], np.append(lines_kv, lines_kv / np.sqrt(3))).any(axis=1)
    return np.asarray(is_medium & ~is_own & (is_medium & is_own).any())
