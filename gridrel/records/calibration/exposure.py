"""What each kind of section adds to each zone's interruptions and hours.

Both are linear in the failure rates, and the hours nearly so in the times. So a few runs of FMEA
predict any set of fitted figures.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import expected_means
from gridrel.compiled import Floats, Ints
from gridrel.messages.message import Message
from gridrel.model.defaults import RBTS_FIGURES
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.results.accumulator import HOURS, INTERRUPTIONS
from gridrel.tables.schema import LINE_KINDS
from gridrel.tables.validation import yearly_rate

SOURCE = "source"
RATES = ["failure_rate", "failure_rate_per_km", "temporary_rate", "temporary_rate_per_km"]
TIMES = ["switching_h", "repair_h"]
PATROL = "patrol_km_per_h"
# Sources that have no failure data are tried with these, which the fit then scales.
_TRIAL_SOURCE = {"failure_rate": 1.0, "switching_h": 1.0, "repair_h": 1.0}
_TRIAL_PATROL_H_PER_KM = 0.1  # any would do, since the hours are linear in it


class Factors(NamedTuple):
    """What the network's own figures are multiplied by."""

    rates: Floats  # by kind
    switching: float  # for every section
    fixing: Floats  # by kind: the time from switching until the repair; a source's whole times
    feeders: Floats  # the rates of each feeder's sections, on top of their kind's
    patrol_h_per_km: float = 0.0  # no factor, but the pace of a patrol that the network lacks


class Model:
    """A network's failure data, by the kinds that can fail. Sources are the last kind."""

    def __init__(self, network: Network, notes: list[Message]) -> None:
        self.network, tables = network, tables_of(network)
        self.sections = _with_starting_rates(tables["sections"], notes)
        self.tries_sources = not (tables["sources"]["failure_rate"] > 0).any()
        self.sources = tables["sources"].assign(**_TRIAL_SOURCE if self.tries_sources else {})
        kinds = self.sections["kind"]
        if kinds.eq("overhead").any():  # rules cannot tell a plain line from an overhead one
            kinds = kinds.replace("line", "overhead")
        self.section_kind = kinds.where(can_fail(self.sections))
        self.kinds = [*self.section_kind.dropna().unique(), SOURCE]
        self._kind_number: Ints = pd.Index(self.kinds).get_indexer(self.section_kind)
        # A speed that the user gave stays, like a device's own time.
        self.tries_patrol = bool(self.sections[PATROL].isna().all())
        self.is_patrolled = self.sections["kind"].isin(LINE_KINDS) & self.tries_patrol
        self.tries_patrol &= bool((self.sections["length_km"][self.is_patrolled] > 0).any())

    def scaled(self, factors: Factors) -> dict[str, pd.DataFrame]:
        """The tables of sections and sources under these factors."""
        sections, sources = self.sections.copy(), self.sources.copy()
        kind, feeder = self._kind_number, arrays_of(self.network).section_feeder
        rate = factors.rates[kind] * np.append(factors.feeders, 1)[feeder]
        sections[RATES] = sections[RATES].mul(np.where(kind < 0, 1, rate), axis=0)
        switching_h, repair_h = sections[TIMES].to_numpy().T
        first_h = np.fmin(switching_h, repair_h)
        new_repair_h = factors.switching * first_h + factors.fixing[kind] * (repair_h - first_h)
        sections["repair_h"] = np.where(kind < 0, repair_h, new_repair_h)
        sections["switching_h"] = np.where(kind < 0, 1, factors.switching) * switching_h
        if factors.patrol_h_per_km:
            sections[PATROL] = np.where(self.is_patrolled, 1 / factors.patrol_h_per_km, np.nan)
        if self.tries_sources and not factors.rates[-1]:
            return {"sections": sections, "sources": tables_of(self.network)["sources"]}
        sources["failure_rate"] *= factors.rates[-1]
        sources[TIMES] *= factors.fixing[-1]
        return {"sections": sections, "sources": sources}

    def zone_means(self, factors: Factors, transfer: str) -> Floats:
        """[interruptions or hours, zone] a year, by FMEA."""
        means = expected_means(self.network.replace(**self.scaled(factors)), transfer)
        return np.asarray(means.zones[:, [INTERRUPTIONS, HOURS]].T)


@dataclass(frozen=True)
class Exposure:
    """A year's figures by zone, at the network's own rates and times."""

    unfitted: Floats  # [interruptions or hours, zone]: planned work
    interruptions: Floats  # [kind, zone]
    switching_h: Floats  # [kind, zone]: the hours that grow with the switching time
    fixing_h: Floats  # the same for the rest of the repair
    other_h: Floats  # those that do neither, such as the wait for remote control
    patrol_h: Floats  # what a patrol of 1 km an hour would add
    zone_feeder: Ints

    @classmethod
    def of(cls, model: Model, transfer: str) -> "Exposure":
        arrays, ones = arrays_of(model.network), np.ones(len(model.kinds))

        def run(rates: Floats, switching: float = 1, fixing: float = 1, pace: float = 0) -> Floats:
            feeders = np.ones(len(arrays.feeder_ids))
            factors = Factors(rates, switching, fixing * ones, feeders, pace)
            return model.zone_means(factors, transfer)

        unfitted, parts = run(0 * ones), []
        for alone in np.eye(len(ones)):
            interruptions, hours = run(alone) - unfitted
            slower = run(alone, switching=2), run(alone, fixing=2)
            switching_h, fixing_h = (np.maximum(one[1] - unfitted[1] - hours, 0) for one in slower)
            other_h, patrol_h = hours - switching_h - fixing_h, np.zeros(len(hours))
            if model.tries_patrol and not alone[-1]:
                added_h = run(alone, pace=_TRIAL_PATROL_H_PER_KM)[1] - unfitted[1] - hours
                patrol_h = np.maximum(added_h, 0) / _TRIAL_PATROL_H_PER_KM
            parts.append([interruptions, switching_h, fixing_h, other_h, patrol_h])
        zone_feeder = np.full(arrays.zones.count, -1)
        zone_feeder[arrays.zones.of_vertex] = arrays.vertex_feeder
        zone_feeder[arrays.load_zone] = arrays.load_feeder
        interruptions, switching_h, fixing_h, other_h, patrol_h = np.swapaxes(parts, 0, 1)
        return cls(unfitted, interruptions, switching_h, fixing_h, other_h, patrol_h, zone_feeder)

    def rate_factors(self, factors: Factors) -> Floats:
        """[kind, zone]: all that multiplies the rate of the faults that a zone sees."""
        by_zone = np.outer(factors.rates, np.append(factors.feeders, 1)[self.zone_feeder])
        by_zone[-1] = factors.rates[-1]
        return by_zone

    def predicted(self, factors: Factors) -> Floats:
        """[interruptions or hours, zone]"""
        hours = factors.switching * self.switching_h + factors.fixing[:, None] * self.fixing_h
        hours += factors.patrol_h_per_km * self.patrol_h
        both = np.array([self.interruptions, hours + self.other_h])
        return np.asarray(self.unfitted + (both * self.rate_factors(factors)).sum(axis=1))


def can_fail(sections: pd.DataFrame) -> pd.Series:
    return yearly_rate(sections, "failure_rate") + yearly_rate(sections, "temporary_rate") > 0


def _with_starting_rates(sections: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """Lines with no rate start from the RBTS figures, as do transformers if nothing has a rate."""
    sections = sections.copy()
    kinds = LINE_KINDS if can_fail(sections).any() else (*LINE_KINDS, "transformer")
    blank = sections[RATES[:2]].isna().all(axis=1) & sections["kind"].isin(kinds)
    blank &= sections["kind"].eq("transformer") | (sections["length_km"] > 0)
    for kind in kinds:
        for column, value in RBTS_FIGURES[kind].items():
            rows = blank & sections["kind"].eq(kind) & sections[column].isna()
            sections.loc[rows, column] = value
    if blank.any():
        notes.append(Message("fit_starts_from_rbts", count=int(blank.sum())))
    return sections
