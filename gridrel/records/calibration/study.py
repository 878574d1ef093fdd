"""`calibrate`: from a network and its record to fitted settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import analyse
from gridrel.compiled import Floats
from gridrel.io.downloads import with_layout
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.caveats import by_impact
from gridrel.messages.message import Message
from gridrel.model.building import with_settings
from gridrel.model.network import (
    Network,
    arrays_of,
    findings_so_far,
    readmitted,
    snapshot,
    tables_of,
)
from gridrel.model.settings import Settings
from gridrel.records.calibration import result as tables
from gridrel.records.calibration.exposure import Exposure, Factors, Model
from gridrel.records.calibration.fitting import fit
from gridrel.records.calibration.load_record import OneRecord, by_load, read_record
from gridrel.records.calibration.result import Calibration
from gridrel.records.calibration.skill import Skill, measure_skill, patrol_verdict
from gridrel.records.calibration.writing import fitted_settings, fitted_tables
from gridrel.tables.validation import fold_other_forms, typed_tables

# What these say of guessed rates and times no longer holds once they are fitted.
_OUTDATED = ("rate_guessed", "time_guessed", "bdgd_recorded_indices")
# Of the fitted SAIDI over the recorded one, which it meets unless the times reach their floor.
_MOST_EXCESS = 1.05


def calibrate(
    source: Any,
    record: OneRecord | Sequence[OneRecord] | None = None,
    *,
    transfer: str = "dc",
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    settings: SettingsSource = None,
) -> Calibration:
    """Fit a network's failure rates and times to what its loads lived through, and test the fit.

    It fits a rate and a repair time for each kind of section, a switching time, and outages of the
    sources. A feeder departs from those rates only as far as its own record supports. A patrol
    speed is tried too, and kept if it predicts the hours that were left out of the fit better.

    Args:
        source: A network, or anything that `read` takes.
        record: A CSV file, workbook or DataFrame with `load_id`, `interruptions`, `hours` and
            perhaps `year`; a BDGD of any year; or a list of those. A BDGD source brings its own.
        transfer: What limits a transfer: "ideal", "dc" or "ac". Use the same in later studies.
        columns: The record's header for each column that gridrel does not recognise.
        sheet: The sheet of a workbook that holds the record.
        settings: A `Settings`, a mapping, or the path of a TOML file. The result's carry them on.

    Returns:
        The fitted figures and settings, their skill on parts of the record that were left out of
        the fit, and the loads whose record is far worse than predicted.

    Raises:
        InputError: There is no record, it cannot be read, or it has no interruption of a load of
            this network.

    Example:
        >>> predicted = gridrel.fmea(network).loads[["failure_rate", "unavailability_h"]]
        >>> record = (2 * predicted).set_axis(["interruptions", "hours"], axis=1)
        >>> fitted = gridrel.calibrate(network, record.rename_axis("load_id"))
        >>> print(fitted.kinds.loc["overhead", "failure_rate"].round(3), fitted.has_skill)
        0.13 True
    """
    network = read(source, settings=settings)
    network = with_headers = snapshot(network)
    if columns is not None or sheet is not None:  # they are this record's, so are not written
        with_headers = with_settings(network, with_layout(network.settings, columns, sheet))
    notes = list[Message]()
    arrays, rows = arrays_of(network), read_record(with_headers, record, notes)
    model = Model(network, notes)
    exposure, recorded = Exposure.of(model, transfer), by_load(rows)

    def fit_and_test(with_patrol: bool) -> tuple[Factors, Skill]:
        def predict(known: pd.DataFrame) -> Floats:
            return exposure.predicted(fit(model, exposure, known, with_patrol))[:, arrays.load_zone]

        return fit(model, exposure, recorded, with_patrol), measure_skill(arrays, rows, predict)

    factors, skill = fit_and_test(with_patrol=False)
    if model.tries_patrol and len(rows) > 1:
        patrolled, its_skill = fit_and_test(with_patrol=True)
        if patrolled.patrol_h_per_km:
            is_better, note = patrol_verdict(skill, its_skill, 1 / patrolled.patrol_h_per_km)
            notes.append(note)
            if is_better:
                factors, skill = patrolled, its_skill
    data = fitted_tables(model, factors)
    fitted = _fitted_network(network, data, fitted_settings(model, factors, data))
    result = analyse(fitted, transfer)
    loads = tables.loads_table(recorded, result)
    feeders = tables.mean_indices(loads, loads["feeder"])
    feeders["rate_factor"] = pd.Series(factors.feeders, arrays.feeder_ids)
    pooled = fitted_tables(model, factors._replace(feeders=np.ones(len(factors.feeders))))
    notes.append(Message("fit_covers_all_causes"))
    if model.tries_sources:
        notes.append(Message("sources_fitted" if factors.rates[-1] else "sources_not_needed"))
    system = _system(loads, tables.loads_table(recorded, analyse(network, transfer)))
    saidi = {side: float(system.at["saidi", side]) for side in ("recorded", "predicted")}
    if arrays.has_patrol and saidi["predicted"] > _MOST_EXCESS * saidi["recorded"]:
        notes.append(Message("patrol_longer_than_recorded", **saidi))
    return Calibration(
        settings=fitted.settings,
        assumptions=by_impact([*notes, *result.assumptions]),
        skill=skill.table,
        left_out=skill.left_out,
        has_skill=skill.has_skill,
        verdict=skill.verdict,
        kinds=tables.kinds_table(model, pooled),
        system=system,
        feeders=feeders,
        loads=loads,
        outliers=tables.outliers_table(loads),
        fmea=result,
        network=fitted,
        warnings=result.warnings,
    )


def _fitted_network(network: Network, data: dict[str, pd.DataFrame], settings: Settings) -> Network:
    findings = findings_so_far(network)
    findings.assumptions = [note for note in findings.assumptions if note.code not in _OUTDATED]
    typed = typed_tables(tables_of(network) | data, findings)
    fold_other_forms(typed, findings)
    return readmitted(network, typed, findings, settings)


def _system(after: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    now, then = (
        tables.mean_indices(loads, np.zeros(len(loads))).iloc[0] for loads in (after, before)
    )
    sides = {
        "recorded": (now, "recorded"),
        "before": (then, "predicted"),
        "predicted": (now, "predicted"),
    }
    indices = pd.Index(["saifi", "saidi"], name="index")
    columns = {name: [row[f"{side}_{i}"] for i in indices] for name, (row, side) in sides.items()}
    return pd.DataFrame(columns, indices)
