"""Scales a network's rates and times until its predicted indices are the recorded ones.

The settings carry the history's momentary limit. One total of customers is shared among the feeders
in proportion to their customers in the network.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, readmitted, tables_of
from gridrel.model.settings import Settings
from gridrel.records.own_faults import own_rows
from gridrel.records.placing import (
    Fitted,
    positions_in,
    record_of_network,
    with_elements,
)
from gridrel.records.record import Record
from gridrel.results.indices import ratio
from gridrel.tables.cells import Findings
from gridrel.tables.schema import TABLES

_RATE_COLUMNS = ["failure_rate", "failure_rate_per_km", "temporary_rate", "temporary_rate_per_km"]
_TIME_COLUMNS = ["switching_h", "repair_h", "transfer_h", "return_h"]
_TOLERANCE = 1e-9
_MOST_STEPS = 300
_LARGEST_FACTOR = 1e4
_WHOLE = "(all)"


@dataclass(frozen=True)
class Scaling(Fitted):
    """A network scaled, feeder by feeder, to the indices of an outage log.

    Attributes:
        feeders: Each feeder's two factors, its indices as recorded, before and after, and whether
            it meets its record.
        settings: The scaled rates and times as settings, which `write` saves.
        assumptions: Every guess that was made.

    Example:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"date": ["2023-03-10"], "duration_h": 2, "customers": 50})
        >>> scaled = gridrel.history(log, customers=100).calibrate(network)
        >>> gridrel.fmea(network, settings=scaled.settings).system["saidi"].round(6).item()
        1.0
    """

    feeders: pd.DataFrame

    def _repr_html_(self) -> str:
        return str(self.feeders.to_html())


@dataclass(frozen=True)
class _Model:
    """A network whose sections and loads are in groups, each with its own two factors."""

    network: Network
    settings: Settings
    transfer: str
    section_group: np.ndarray  # -1 for none
    load_group: np.ndarray
    load_customers: np.ndarray
    group_count: int

    def sections(self, factors: np.ndarray) -> pd.DataFrame:
        rate, time = np.vstack([factors, [1.0, 1.0]])[self.section_group].T
        sections = tables_of(self.network)["sections"].copy()
        sections[_RATE_COLUMNS] = sections[_RATE_COLUMNS].mul(rate, axis=0)
        sections[_TIME_COLUMNS] = sections[_TIME_COLUMNS].mul(time, axis=0)
        return sections

    def summed(self, by_load: np.ndarray) -> np.ndarray:
        return np.bincount(self.load_group + 1, by_load, self.group_count + 1)[1:]

    def predicted(self, factors: np.ndarray) -> np.ndarray:
        """SAIFI and SAIDI of each group."""
        from gridrel.studies import fmea  # it loads the compiler

        tables = tables_of(self.network) | {"sections": self.sections(factors)}
        tables |= {name: tables[name].rename_axis("id").reset_index() for name in TABLES}
        scaled = readmitted(self.network, tables, Findings(), self.settings)
        loads = fmea(scaled, transfer=self.transfer).loads
        totals = [
            self.summed(loads[column].fillna(0).to_numpy() * self.load_customers)
            for column in ("failure_rate", "unavailability_h")
        ]
        return ratio(totals, self.summed(self.load_customers)).T


def scale(record: Record, network: Network, transfer: str) -> Scaling:
    from gridrel.topology.arrays import CUSTOMERS  # it loads the compiler

    record = record_of_network(record, network)
    notes, arrays = list(record.assumptions), arrays_of(network)
    settings = replace(network.settings, momentary_minutes=record.settings.momentary_minutes)
    labels, row_group = arrays.feeder_ids, _row_feeders(record, network, notes)
    section_group, load_group = arrays.section_feeder, arrays.load_feeder
    if row_group is None:
        labels, row_group = pd.Index([_WHOLE]), np.zeros(len(record.rows), int)
        section_group, load_group = np.zeros_like(section_group), np.zeros_like(load_group)
    model = _Model(
        network,
        settings,
        transfer,
        section_group,
        load_group,
        arrays.weights[:, CUSTOMERS],
        len(labels),
    )
    modelled = model.summed(model.load_customers)
    customers = _recorded_customers(record, labels, modelled, notes)
    placed = replace(record, rows=record.rows[row_group >= 0])
    recorded = placed.indices_by(
        row_group[row_group >= 0], labels, years=record.period.years, served=(customers, np.nan)
    )[["saifi", "saidi"]].to_numpy()

    before = model.predicted(np.ones((len(labels), 2)))
    wanted = (recorded > 0).all(axis=1)
    factors, after, met = _solved(model, recorded, wanted & (before > 0).all(axis=1))
    table = pd.DataFrame(
        np.hstack([factors, recorded, before, after]),
        index=labels.rename("feeder"),
        columns=[
            "rate_factor",
            "time_factor",
            *(
                f"{i}_{when}"
                for when in ("recorded", "before", "after")
                for i in ("saifi", "saidi")
            ),
        ],
    ).assign(met=met)
    notes += _outcome_notes(record, labels[(modelled > 0) & ~wanted], labels[wanted & ~met])
    if count := len(record.rows) - len(own_rows(record.rows, network, [])):
        notes.append(Message("foreign_rows_scaled", count=count))
    scaled = np.append(met, False)[section_group]
    values = _section_values(model.sections(factors), scaled)
    return Scaling(with_elements(settings, values), notes, table[(modelled > 0) | wanted])


def _solved(
    model: _Model, recorded: np.ndarray, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factors, the indices that they give, and the groups that meet their record.

    One step would do, but for what does not scale: remote control, the momentary limit, and
    faults outside the feeder. A group that cannot meet its record is left as it was.
    """
    while True:
        factors = np.ones_like(recorded)
        for _ in range(_MOST_STEPS):
            predicted = model.predicted(factors)
            miss = np.where(active[:, None], ratio(recorded, predicted), 1.0)
            unmet = ~(np.abs(miss - 1) < _TOLERANCE).all(axis=1)
            if not unmet.any():
                return factors, predicted, active
            # Rates follow SAIFI, and times follow CAIDI.
            factors *= np.column_stack([miss[:, 0], miss[:, 1] / miss[:, 0]])
            if (lost := ~(np.abs(np.log(factors)) < np.log(_LARGEST_FACTOR)).all(axis=1)).any():
                unmet = lost
                break
        active = active & ~unmet


def _row_feeders(record: Record, network: Network, notes: list[Message]) -> np.ndarray | None:
    """The feeder of each row, by its name, section or device. None if the log tells of none."""
    arrays, tables, rows = arrays_of(network), tables_of(network), record.rows
    section_ids = tables["sections"].index
    feeder_of_section = np.append(arrays.section_feeder, -1)
    device_sections = section_ids.get_indexer(tables["devices"]["section"])
    feeder = positions_in(arrays.feeder_ids, rows, "feeder")
    for column, ids, feeder_of in (
        ("section", section_ids, feeder_of_section),
        ("device", tables["devices"].index, feeder_of_section[np.append(device_sections, -1)]),
    ):
        open_rows = feeder < 0
        feeder[open_rows] = feeder_of[positions_in(ids, rows[open_rows], column)]
    count = int((feeder < 0).sum())
    if count == len(rows):
        notes.append(Message("scaled_as_one"))
        return None
    if count:
        notes.append(Message("log_rows_without_feeder", count=count))
    return feeder


def _recorded_customers(
    record: Record, labels: pd.Index, modelled: np.ndarray, notes: list[Message]
) -> np.ndarray:
    """The customers over which each group's record is taken."""
    served = record.customers
    if served.by_feeder is not None and labels[0] != _WHOLE:
        names = [name if name in labels else name.lower() for name in served.by_feeder.index]
        by_feeder = served.by_feeder.groupby(names).sum().reindex(labels).to_numpy()
        if not np.isnan(by_feeder[modelled > 0]).any():
            return np.asarray(by_feeder)
    if not np.isclose(served.total, modelled.sum()):
        counts = {"logged": served.total, "modelled": float(modelled.sum())}
        notes.append(Message("log_customers_differ", **counts))
    return ratio(modelled * served.total, modelled.sum())


def _outcome_notes(record: Record, quiet: pd.Index, unmet: pd.Index) -> list[Message]:
    left = {"feeders_unscaled_quiet": quiet, "feeders_unscaled_unmet": unmet}
    notes = [Message(code, names=names.tolist()) for code, names in left.items() if len(names)]
    if "planned" in record.rows and (count := int(record.rows["planned"].sum())):
        notes.append(Message("planned_rows_scaled", count=count))
    return notes


def _section_values(sections: pd.DataFrame, scaled: np.ndarray) -> dict[str, dict[str, float]]:
    """The rates and times of each scaled section that can fail."""
    values = sections[[*_RATE_COLUMNS, *_TIME_COLUMNS]]
    values = values[scaled & (values[_RATE_COLUMNS] > 0).any(axis=1)]
    return {
        id_: {column: value for column, value in row.items() if not np.isnan(value)}
        for id_, row in values.to_dict("index").items()
    }
