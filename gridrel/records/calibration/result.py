"""What `gridrel.calibrate` gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.caveats import notebook_html
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of
from gridrel.records.calibration.exposure import PATROL, SOURCE, TIMES, Model
from gridrel.records.calibration.load_record import MEASURES
from gridrel.records.placing import Fitted
from gridrel.results.indices import ratio
from gridrel.results.plain_data import as_plain, assumptions_table, caveat_tables, caveats
from gridrel.results.tables import Result
from gridrel.tables.validation import yearly_rate

# A record is far worse than predicted if it is this many times it, and this rare by chance.
_FAR_WORSE, _RARE = 2.0, 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Fitted):
    """A network fitted to the record of its loads, and how well it then predicts.

    Attributes:
        skill: For `gridrel`, the `mean`, `distance` from the source and each load's `own_past`:
            the error for a customer and year, and the rank correlation over loads, of both
            interruptions and hours. Each predicts parts of the record that it was not fitted to.
        left_out: What those parts are: "years", "feeders", or the "branches" of a lone feeder.
        has_skill: Whether the fit predicts interruptions clearly better than the mean does.
        verdict: What `skill` shows, in sentences.
        kinds: The fitted failure rate, `per` km or unit, and times of each kind of section, and
            of the sources. They are means, where the sections of a kind differ. With a patrol
            there is `patrol_km_per_h`, and the times are without it.
        system: SAIFI and SAIDI of the loads with a record: `recorded`, `before` and `predicted`.
        feeders: Each feeder's recorded and predicted indices, and the `rate_factor` by which it
            departs from the pooled rates.
        loads: Each load's recorded and predicted interruptions and hours in a mean year.
        outliers: The loads whose record is far worse than predicted, with the `chance` of such a
            record. Those that cost the most customers come first.
        fmea: The FMEA of the fitted network.
        network: The fitted network, ready for any study.
        settings: The settings that were given, with the fitted figures added.
        warnings: What looks wrong in the network. A fit hides such faults, so mend them first.
        assumptions: Every guess behind the fit.

    Example:
        >>> record = gridrel.fmea(network).loads.rename_axis("load_id")
        >>> columns = {"interruptions": "failure_rate", "hours": "unavailability_h"}
        >>> gridrel.calibrate(network, record, columns=columns).skill.index.tolist()
        ['gridrel', 'mean', 'distance']
    """

    skill: pd.DataFrame
    left_out: str
    has_skill: bool
    verdict: list[Message]
    kinds: pd.DataFrame
    system: pd.DataFrame
    feeders: pd.DataFrame
    loads: pd.DataFrame
    outliers: pd.DataFrame
    fmea: FmeaResult
    network: Network
    warnings: list[Finding]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `gridrel calibrate --tables` saves.

        Returns:
            Its own tables by name, the fitted network's verdict on any `limits`, the `warnings`,
            and the `assumptions` with the verdict on skill first.

        Example:
            >>> record = gridrel.fmea(network).loads.rename_axis("load_id")
            >>> columns = {"interruptions": "failure_rate", "hours": "unavailability_h"}
            >>> list(gridrel.calibrate(network, record, columns=columns).tables())[:3]
            ['skill', 'kinds', 'system']
        """
        notes = assumptions_table([*self.verdict, *self.assumptions])
        return self._parts() | caveat_tables(self) | {"assumptions": notes}

    def to_dict(self) -> dict[str, Any]:
        """What `gridrel calibrate --json` prints.

        Returns:
            Plain values, lists and dicts, with None for a missing number.

        Example:
            >>> record = gridrel.fmea(network).loads.rename_axis("load_id")
            >>> columns = {"interruptions": "failure_rate", "hours": "unavailability_h"}
            >>> gridrel.calibrate(network, record, columns=columns).to_dict()["left_out"]
            'feeders'
        """
        words = {name: getattr(self, name) for name in ("left_out", "has_skill", "verdict")}
        return dict(as_plain(self._parts() | words | caveats(self)))

    def _parts(self) -> dict[str, pd.DataFrame]:
        names = ("skill", "kinds", "system", "feeders", "outliers", "loads")
        return {name: getattr(self, name) for name in names} | self.fmea._verdict.tables()

    def __repr__(self) -> str:
        ours, mean = self.skill.loc[["gridrel", "mean"], "interruptions_error"]
        return f"<Calibration: error {ours:.3g} interruptions, the mean's {mean:.3g}>"

    def _repr_html_(self) -> str:
        verdict = pd.DataFrame({"": self.verdict}).to_html(index=False, header=False, border=0)
        tables = [table.to_html(float_format="{:.4g}".format) for table in (self.skill, self.kinds)]
        return notebook_html("Calibration", verdict + "".join(tables), self)


def loads_table(record: pd.DataFrame, result: Result) -> pd.DataFrame:
    """The loads that have a record, beside what `result` predicts for them."""
    predicted = result.loads.iloc[record.index]
    table = record.set_axis(predicted.index).rename(columns={m: f"recorded_{m}" for m in MEASURES})
    table = table.assign(
        feeder=predicted["feeder"],
        predicted_interruptions=predicted["failure_rate"],
        predicted_hours=predicted["unavailability_h"],
    )
    figures = [f"{side}_{measure}" for measure in MEASURES for side in ("recorded", "predicted")]
    return table[["feeder", "customers", "years", *figures]]


def mean_indices(loads: pd.DataFrame, groups: pd.Series | np.ndarray) -> pd.DataFrame:
    """The customers, and the recorded and predicted SAIFI and SAIDI, of groups of those loads."""
    totals = loads.filter(regex="^(recorded|predicted)_").mul(loads["customers"], axis=0)
    customers = loads["customers"].groupby(groups).sum()
    means = totals.groupby(groups).sum().div(customers.where(customers > 0), axis=0)
    means.columns = means.columns.str.replace("interruptions", "saifi").str.replace(
        "hours", "saidi"
    )
    return customers.to_frame().join(means)


def outliers_table(loads: pd.DataFrame) -> pd.DataFrame:
    """Chances are for faults at random times, with exponential durations."""
    from scipy.special import chndtr, gammainc

    count, expected, hours, expected_h = (
        loads[f"{side}_{measure}"].to_numpy() * loads["years"].to_numpy()
        for measure in MEASURES
        for side in ("recorded", "predicted")
    )
    of_count = np.where(count > _FAR_WORSE * expected, gammainc(np.maximum(count, 1), expected), 1)
    # The tail of a Poisson sum of exponentials is a non-central chi-square's distribution.
    tail = chndtr(2 * expected, 2, 2 * np.nan_to_num(ratio(hours * expected, expected_h)))
    of_hours = np.where(hours > _FAR_WORSE * expected_h, tail, 1)
    found = loads.assign(chance=np.fmin(of_count, of_hours))
    excess = found["customers"].clip(lower=1) * np.maximum(count - expected, 0)
    found = found.iloc[np.lexsort((found["chance"], -excess))]
    return found[found["chance"] < _RARE]


def kinds_table(model: Model, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The mean rate and times of what can fail and has supply, by kind."""
    sections, sources = tables["sections"], tables["sources"]
    is_live = arrays_of(model.network).section_feeder >= 0
    circuits = sections["parallel"].fillna(1)
    per_km = (sections["failure_rate_per_km"] > 0) & (sections["length_km"] > 0)
    rows = {}
    for kind in model.kinds[:-1]:
        own = model.section_kind.eq(kind) & is_live
        by_length = per_km[own].any()
        size = (circuits * sections["length_km"] if by_length else circuits)[own].sum()
        faults = yearly_rate(sections[own], "failure_rate")
        rows[kind] = _kind_row("km" if by_length else "unit", size, faults, sections[own])
    rows[SOURCE] = _kind_row("unit", len(sources), sources["failure_rate"].fillna(0), sources)
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("kind")
    if sections[PATROL].notna().any():
        table[PATROL] = sections[PATROL].groupby(model.section_kind).mean()
    return table


def _kind_row(per: str, size: float, faults: pd.Series, table: pd.DataFrame) -> dict[str, object]:
    times = {time: float(ratio((faults * table[time]).sum(), faults.sum())) for time in TIMES}
    return {
        "per": per,
        "size": float(size),
        "failure_rate": float(ratio(faults.sum(), size)),
        **times,
    }
