"""Joins a log to a network: where each row happened, and how figures go back as settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem, suggestion
from gridrel.ids import as_spelled
from gridrel.io.settings_file import write_settings
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of
from gridrel.model.overrides import OTHER_FORMS
from gridrel.model.settings import Settings
from gridrel.records.record import Record, Served
from gridrel.records.schema import LOG

_MOST_SUGGESTIONS = 20


@dataclass(frozen=True)
class Fitted:
    """Figures drawn from a record, as settings with which to read the network again.

    Attributes:
        settings: The settings that were given, with the fitted figures added.
        assumptions: Every guess behind the figures.
    """

    settings: Settings
    assumptions: list[Message]

    def write(self, path: str | Path) -> None:
        """Save `settings` as a file for `gridrel run --settings`.

        Args:
            path: The TOML file to write or replace.

        Raises:
            InputError: The file cannot be written.

        Example:
            >>> import pandas as pd
            >>> log = pd.DataFrame({"date": ["2023-03-10"], "duration_h": 2, "customers": 50})
            >>> gridrel.history(log, customers=100).fit_rates(length_km=4).write("rates.toml")
            >>> gridrel.read(network, settings="rates.toml").settings.defaults["line"]["repair_h"]
            2.0
        """
        write_settings(self.settings, path)


def record_of_network(record: Record, network: Network) -> Record:
    """The part of a record that is on the network's feeders, which may be some of a utility's."""
    if not isinstance(network, Network):
        raise InputError(f"network must come from gridrel.read, not be a {type(network).__name__}")
    rows, served = record.rows, record.customers.by_feeder
    if "feeder" not in rows:
        return record
    ids = arrays_of(network).feeder_ids
    names = rows["feeder"].dropna().unique() if served is None else served.index
    foreign = [name for name in names if as_spelled(name, ids) not in ids]
    if not foreign:
        return record
    if len(foreign) == len(names):
        record = replace(record, rows=rows.drop(columns="feeder"))
        note = Message("log_feeders_all_foreign", names=foreign)
    elif served is None:
        cause = f"the network lacks {', '.join(foreign[:5])}; give customers by feeder to omit them"
        raise InputError(Problem(cause, LOG.name, None, "feeder"))
    else:
        own = served.drop(foreign)
        rows = rows[~rows["feeder"].isin(foreign)]
        record = replace(record, rows=rows, customers=Served(float(own.sum()), own))
        note = Message("log_feeders_foreign", names=foreign)
    return replace(record, assumptions=(*record.assumptions, note))


def positions_in(ids: pd.Index, rows: pd.DataFrame, column: str) -> np.ndarray:
    """Where each row's `column` is among the network's `ids`; -1 where the log has none."""
    if column not in rows:
        return np.full(len(rows), -1)
    names = rows[column]
    positions = ids.get_indexer(names)
    # gridrel's ids for OpenDSS elements are in lower case.
    missed = (positions < 0) & names.notna().to_numpy()
    positions[missed] = ids.get_indexer([name.lower() for name in names[missed]])
    unknown = names[(positions < 0) & missed].drop_duplicates()
    if len(unknown):
        known = ids if len(unknown) <= _MOST_SUGGESTIONS else []
        raise InputError(
            Problem(
                f"the network has no {column} {name!r}{suggestion(name, known)}",
                LOG.name,
                row,
                column,
            )
            for row, name in unknown.items()
        )
    return np.asarray(positions)


def with_elements(settings: Settings, values: Mapping[str, Mapping[str, Any]]) -> Settings:
    """`settings` with these values by section id, in place of any other form of them."""
    elements = {id_: dict(own) for id_, own in settings.elements.items()}
    for id_, own in elements.items():
        for column in values.get(id_) or values.get(id_.lower()) or {}:
            for form in (column, *OTHER_FORMS.get(column, ())):
                own.pop(form, None)
    for id_, new in values.items():
        elements.setdefault(id_, {}).update(new)
    return replace(settings, elements={id_: own for id_, own in elements.items() if own})
