"""Draws the operate, fail and repair history of every section."""

import math
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats, Ints, Records, kernel, record_type
from gridrel.contingency.faults import Faults
from gridrel.model.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import NetworkArrays, running_totals

# A fault; or what follows from one: switching back, or an outage that only an overlap causes.
PERMANENT, TEMPORARY, RETURN, OVERLAP = range(4)

EVENT = record_type(
    start_h=np.float64,
    overrun_h=np.float64,  # of the sampled repair over the mean one
    longest_h=np.float64,  # of the sustained interruptions that it starts
    section=np.int32,
    scenario=np.int32,
    effect=np.int32,
    fault=np.int32,  # the event that it follows from
    kind=np.int8,
)


class _Causes(NamedTuple):
    """Each pair of a section and one of its scenarios."""

    section: Ints
    scenario: Ints
    share_up_to: Floats
    guide: Ints  # where to start looking for a draw


class Histories:
    """All sections' faults as one Poisson stream, less those that hit a section under repair."""

    def __init__(
        self, arrays: NetworkArrays, faults: Faults, repair: str, repair_cv: float
    ) -> None:
        self._scenarios = scenarios = faults.scenarios
        self._section_count = len(faults.section_class)
        failing = np.flatnonzero(faults.section_class >= 0)
        first = np.searchsorted(scenarios["fault_class"], faults.section_class[failing])
        counts = np.bincount(scenarios["fault_class"])[faults.section_class[failing]]
        section = np.repeat(failing, counts)
        scenario = np.repeat(first - running_totals(counts)[:-1], counts) + np.arange(len(section))
        temporary = scenarios["temporary"][scenario]
        rates = np.where(temporary, arrays.temporary_rate[section], arrays.failure_rate[section])
        up_to = np.cumsum(rates * scenarios["probability"][scenario])
        self.faults_per_year = float(up_to[-1]) if len(up_to) else 0.0
        up_to /= self.faults_per_year or 1
        guide = np.searchsorted(up_to, np.arange(4 * len(up_to)) / (4 * len(up_to)), "right")
        self._causes = _Causes(section, scenario, up_to, guide)
        self._repair, self._repair_cv = repair, repair_cv
        self._weibull_shape = _weibull_shape(repair_cv) if repair == "weibull" else math.nan

    def draw(self, random: np.random.Generator, years: int) -> Records:
        """The faults of so many years, in order of time."""
        count = random.poisson(self.faults_per_year * years)
        gaps_h = random.standard_exponential(count + 1)
        gaps_h *= years * HOURS_PER_YEAR / gaps_h.sum()
        draws = gaps_h, random.random(count), self._repair_factors(random, count)
        events, repaired_h = np.empty(count, EVENT), np.zeros(self._section_count)
        return events[: _place(self._causes, self._scenarios, *draws, repaired_h, events)]

    def _repair_factors(self, random: np.random.Generator, count: int) -> Floats:
        """Random, with a mean of 1."""
        if self._repair == "exponential":
            return random.standard_exponential(count)
        if self._repair == "lognormal":
            variance = math.log1p(self._repair_cv**2)
            return random.lognormal(-variance / 2, math.sqrt(variance), count)
        if self._repair == "weibull":
            shape = self._weibull_shape
            return random.weibull(shape, count) / math.gamma(1 + 1 / shape)
        return np.ones(count)


def _weibull_shape(cv: float) -> float:
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(cv**2)

    return float(brentq(excess, 0.1, 1000))


@kernel
def _place(
    causes: _Causes,
    scenarios: Records,
    gaps_h: Floats,
    picks: Floats,
    repair_factors: Floats,
    repaired_h: Floats,
    events: Records,
) -> int:
    now_h, count = 0.0, 0
    for draw in range(len(picks)):
        now_h += gaps_h[draw]
        cause = causes.guide[int(picks[draw] * len(causes.guide))]
        while causes.share_up_to[cause] <= picks[draw]:
            cause += 1
        section, scenario = causes.section[cause], scenarios[causes.scenario[cause]]
        if now_h < repaired_h[section]:
            continue
        event = events[count]
        event.start_h, event.section, event.fault = now_h, section, count
        event.scenario = event.effect = causes.scenario[cause]
        event.kind, event.overrun_h, event.longest_h = TEMPORARY, 0.0, 0.0
        if not scenario.temporary:
            fixing_h = max(scenario.repair_h - scenario.switching_h, 0.0)
            event.kind, event.overrun_h = PERMANENT, fixing_h * (repair_factors[draw] - 1)
            repaired_h[section] = now_h + scenario.repair_h + event.overrun_h
        count += 1
    return count
