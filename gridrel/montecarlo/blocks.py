"""Simulates one block of years. Blocks are independent, and each has its own random stream."""

import threading
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.analytic.expectation import momentary_limit_h
from gridrel.compiled import Floats, Records, joined
from gridrel.contingency.effects import Effects, EffectSolver
from gridrel.contingency.faults import SAME_TIME_H, TRANSFERRED
from gridrel.errors import InputError
from gridrel.model.schema import HOURS_PER_YEAR
from gridrel.montecarlo.book import EffectBook
from gridrel.montecarlo.histories import OVERLAP, PERMANENT, RETURN, Histories
from gridrel.montecarlo.ledger import JOIN_H, book_events, group_loads, moments_of
from gridrel.montecarlo.options import Options
from gridrel.montecarlo.overlaps import Outage, Overlaps
from gridrel.results.indices import ratio
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, INSTALLED_KVA

# The size of a block follows from the network alone, so the number of workers changes nothing.
_FAULTS_PER_BLOCK = 30_000
_BLOCK_YEARS = (10, 20_000)
_MOST_FAULTS_PER_YEAR = 1_000_000


class Block(NamedTuple):
    years: Floats
    moments: Floats  # the sums of the products of the years' columns; last, of the columns
    groups: Floats
    sections: Floats
    log: pd.DataFrame | None
    unproven: frozenset[int]


class Simulator:
    """Threads may share one."""

    def __init__(self, solver: EffectSolver, options: Options) -> None:
        self.solver, self.options = solver, options
        self._histories = Histories(solver.arrays, solver.faults, options.repair, options.repair_cv)
        if (rate := self._histories.faults_per_year) > _MOST_FAULTS_PER_YEAR:
            raise InputError(
                f"the sections fail {rate:.3g} times a year in all, and a simulation takes at "
                f"most {_MOST_FAULTS_PER_YEAR:,}; check the rates and their units"
            )
        years = _FAULTS_PER_BLOCK / max(self._histories.faults_per_year, 1e-9)
        self._block_years = int(np.clip(years, *_BLOCK_YEARS))
        self.block_count = -(-options.years // self._block_years)
        thresholds = np.array(options.cemi, float), np.array(options.celid_h) - SAME_TIME_H
        self.groups = group_loads(solver.arrays, *thresholds, momentary_limit_h(solver.settings))
        self._book = EffectBook(solver)
        self._overlaps = Overlaps(solver, self._book)
        self._returns = solver.may_transfer & (solver.faults.scenarios["return_h"] > 0)
        self._lock = threading.Lock()

    def simulate(self, number: int) -> Block:
        first_year = number * self._block_years
        years = min(self._block_years, self.options.years - first_year)
        random = np.random.default_rng(
            np.random.SeedSequence(self.options.seed, spawn_key=[number])
        )
        faults = self._histories.draw(random, years)
        clusters = self._overlaps.clusters(faults)
        with self._lock:
            effects = self._book.assign(faults, random)
            outages = [
                out for cluster in clusters for out in self._overlaps.outages(faults, cluster)
            ]
            unproven = frozenset(self.solver.unproven)

        later = joined(
            [self._return_events(faults, effects), _overlap_events(faults, outages, effects)]
        )
        effects = effects.extended([(0, 1.0, outage.pieces) for outage in outages])
        events, order = faults, np.arange(len(faults))
        if len(later):
            events, by_time = joined([faults, later]), np.argsort(later["start_h"], kind="stable")
            places = np.searchsorted(faults["start_h"], later["start_h"][by_time], "right")
            order = np.insert(order, places, len(faults) + by_time)

        scenarios, section_count = (
            self.solver.faults.scenarios,
            len(self.solver.faults.section_class),
        )
        book = partial(
            book_events,
            self.groups,
            scenarios,
            effects,
            events,
            order,
            years=years,
            section_count=section_count,
        )
        books, log_rows = book()
        log = None
        if self.options.events:  # the first pass has counted the log's rows
            entries = book(log_room=log_rows)[0].log
            log = self._log(events, entries, first_year)
        return Block(
            books.years, moments_of(books.years), books.groups, books.sections, log, unproven
        )

    def _return_events(self, faults: Records, effects: Effects) -> Records:
        if not self._returns.any():
            return faults[:0]
        events = faults.take(np.flatnonzero(self._returns[faults["scenario"]]))
        # A repair may be drawn shorter than the planned transfer, which still comes first.
        hours = np.append(effects.pieces["hours"] * (effects.pieces["state"] == TRANSFERRED), 0)
        bounds = np.column_stack((effects.first, effects.last)).ravel()
        transferred_h = np.maximum.reduceat(hours, bounds)[::2]
        repair_h = (
            self.solver.faults.scenarios["repair_h"][events["scenario"]] + events["overrun_h"]
        )
        events["start_h"] += np.maximum(repair_h, transferred_h[events["effect"]] + 2 * JOIN_H)
        events["kind"] = RETURN
        return events

    def _log(self, events: Records, entries: Records, first_year: int) -> pd.DataFrame:
        """One row for each step in which an event's loads come back. Times are in hours."""
        weights = self.groups.weights[entries["group"]]
        mean_shape = np.nan_to_num(ratio(entries["energy_h"], entries["length_h"]), nan=1.0)
        steps = pd.DataFrame(
            {
                "row": entries["event"],
                "length_h": entries["length_h"],
                "customers": weights[:, CUSTOMERS],
                "kva": weights[:, INSTALLED_KVA],
                "kw": weights[:, AVERAGE_KW] * mean_shape,
            }
        )
        steps = steps.groupby(["row", "length_h"], as_index=False).sum()
        event = events.take(steps.pop("row"))
        fault = events.take(event["fault"])
        return steps.assign(
            fault_h=fault["start_h"] + first_year * HOURS_PER_YEAR,
            start_h=event["start_h"] + first_year * HOURS_PER_YEAR,
            section=fault["section"],
            permanent=fault["kind"] == PERMANENT,
        )


def _overlap_events(faults: Records, outages: list[Outage], effects: Effects) -> Records:
    events = faults.take([outage.fault for outage in outages])
    events["start_h"] = [outage.start_h for outage in outages]
    events["effect"] = len(effects.first) + np.arange(len(outages))
    events["kind"] = OVERLAP
    return events
