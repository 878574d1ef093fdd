"""The first stage of a simulation: the weather, the faults and the planned work are sampled.

The faults of all the elements together are one Poisson stream, whose rate changes with the
weather. The number of faults is drawn first, and they are spread evenly at random over the
expected number so far, which each spell turns into a time. Each fault then draws its element and
scenario, in proportion to their rates in that weather. A guide table makes that draw take constant
time, so the cost follows the number of faults and not the size of the network.

Nothing here depends on the crews, so runs with one seed and different crews meet the same faults.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Records, kernel, record_type
from gridrel.contingency.outages import PERMANENT, PLANNED
from gridrel.contingency.solver import ContingencySolver
from gridrel.montecarlo.events import EVENT
from gridrel.montecarlo.options import Options
from gridrel.montecarlo.spells import NORMAL, Spells, sample_spells
from gridrel.tables.schema import HOURS_PER_YEAR, SECTION_KINDS
from gridrel.tables.weather import mean_repair_factor, rate_factors, repair_factors, weather_of
from gridrel.topology.adjacency import spans
from gridrel.topology.arrays import running_totals

# One scenario of one element, in one weather.
_CAUSE = record_type(
    share_up_to=np.float64,  # of that weather's events: this cause and those before it
    fixing_h=np.float64,  # the mean of repair_h - switching_h in that weather
    mean_fixing_h=np.float64,  # and over all weather
    element=np.int32,
    scenario=np.int32,
)
_GUIDES_PER_CAUSE, _FEWEST_GUIDES = 4, 4096
# The purposes, other than faults, that have their own random numbers.
_WEATHER, _WORK, OVERLAPS = range(1, 4)


class _Stream(NamedTuple):
    """A Poisson stream of events. Each array has a row for each weather."""

    per_year: Floats
    causes: Records
    guide: Ints  # for each equal step of a draw from 0 to 1, the first cause that it may pick


class EventSampler:
    """Samples the events of one network."""

    def __init__(self, solver: ContingencySolver, options: Options) -> None:
        self.weathers = weather_of(solver.settings.weather)
        self._options, self._needs_luck = options, solver.has_uncertain
        if options.repair == "weibull":
            self._weibull_shape = _weibull_shape(options.repair_cv)

        causes, rates = _causes(solver)
        scenarios = solver.outages.scenarios[causes["scenario"]]
        is_work = scenarios["kind"] == PLANNED
        self.events_per_year = float(rates.sum())
        self.jobs_per_year = float(rates[is_work].sum())
        self.scenario_rates = np.bincount(causes["scenario"], rates, len(solver.outages.scenarios))
        rate_factor, repair_factor = self._weather_factors(solver, causes["element"])
        by_weather = np.tile(causes, (len(rate_factor), 1))
        by_weather["fixing_h"] *= repair_factor
        self._faults = _stream(by_weather[:, ~is_work], (rates * rate_factor)[:, ~is_work])
        self._work = _stream(causes[None, is_work], rates[None, is_work])

    def sample(self, block: int, years: int) -> tuple[Spells, Records, Records]:
        """The weather, the faults and the requests for planned work of one block of years."""
        spells = steady = Spells(np.array([0.0, years * HOURS_PER_YEAR]), np.array([NORMAL]))
        if self.weathers:
            spells = sample_spells(self.weathers, self.random(block, _WEATHER), years)
        faults = self._draw(self._faults, spells, self.random(block))
        if not self._work.per_year.any():
            return spells, faults, faults[:0]
        return spells, faults, self._draw(self._work, steady, self.random(block, _WORK))

    def random(self, block: int, *purpose: int) -> np.random.Generator:
        """Each block and purpose has its own random numbers, so that none disturbs another."""
        seeds = np.random.SeedSequence(self._options.seed, spawn_key=(block, *purpose))
        return np.random.default_rng(seeds)

    def _draw(self, stream: _Stream, spells: Spells, random: np.random.Generator) -> Records:
        years = np.diff(spells.bounds_h) / HOURS_PER_YEAR
        expected_before = running_totals(years * stream.per_year[spells.weather])
        count = random.poisson(expected_before[-1])
        gaps = random.standard_exponential(count + 1)
        draws = (
            gaps,
            expected_before[-1] / gaps.sum(),
            random.random(count),
            self._repair_draws(random, count),
        )
        events = np.empty(count, EVENT)
        _place(stream, spells, expected_before, *draws, events)
        if self._needs_luck:
            events["luck"] = random.random(count)
        return events

    def _repair_draws(self, random: np.random.Generator, count: int) -> Floats:
        """Random, with a mean of 1."""
        if self._options.repair == "exponential":
            return random.standard_exponential(count)
        if self._options.repair == "lognormal":
            variance = math.log1p(self._options.repair_cv**2)
            return random.lognormal(-variance / 2, math.sqrt(variance), count)
        if self._options.repair == "weibull":
            shape = self._weibull_shape
            return random.weibull(shape, count) / math.gamma(1 + 1 / shape)
        return np.ones(count)

    def _weather_factors(self, solver: ContingencySolver, element: Ints) -> tuple[Floats, Floats]:
        """[weather, element]: what multiplies the yearly rate, and the mean time to fix."""
        weathers, kinds = self.weathers, [*SECTION_KINDS, "source"]
        if not weathers:
            return np.ones((1, 1)), np.ones((1, 1))
        own = solver.arrays.tables["sections"]["kind"].map(kinds.index).to_numpy(int)
        kind = np.append(own, len(kinds) - 1)[np.minimum(element, len(own))]
        rate = np.array([rate_factors(weathers, name) for name in kinds]).T
        repair = np.array([repair_factors(weathers, name) for name in kinds]).T
        repair /= [mean_repair_factor(weathers, name) for name in kinds]
        return rate[:, kind], repair[:, kind]


def _causes(solver: ContingencySolver) -> tuple[Records, Floats]:
    """Each pair of an element and a scenario of its class, and its yearly rate."""
    outages, scenarios = solver.outages, solver.outages.scenarios
    failing = np.flatnonzero(outages.element_class != NONE)
    first, stop = (
        np.searchsorted(scenarios["outage_class"], outages.element_class[failing], side)
        for side in ("left", "right")
    )
    causes = np.zeros((stop - first).sum(), _CAUSE)
    causes["element"] = np.repeat(failing, stop - first)
    causes["scenario"] = spans(first, stop)
    own = scenarios[causes["scenario"]]
    fixing_h = np.maximum(own["repair_h"] - own["switching_h"], 0) * (own["kind"] == PERMANENT)
    causes["fixing_h"] = causes["mean_fixing_h"] = fixing_h
    return causes, outages.element_rates[causes["element"], own["kind"]] * own["probability"]


def _stream(causes: Records, rates: Floats) -> _Stream:
    causes, up_to = np.ascontiguousarray(causes), running_totals(rates.T).T
    per_year = up_to[:, -1].copy()
    causes["share_up_to"] = up_to[:, 1:] / np.where(per_year > 0, per_year, 1)[:, None]
    steps = np.linspace(
        0, 1, max(_GUIDES_PER_CAUSE * causes.shape[1], _FEWEST_GUIDES), endpoint=False
    )
    guide = [np.searchsorted(shares, steps, "right") for shares in causes["share_up_to"]]
    return _Stream(per_year, causes, np.array(guide, np.int32))


def _weibull_shape(cv: float) -> float:
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(cv**2)

    return float(brentq(excess, 0.1, 1000))


@kernel
def _place(
    stream: _Stream,
    spells: Spells,
    expected_before: Floats,
    gaps: Floats,
    scale: float,
    picks: Floats,
    repair_draws: Floats,
    events: Records,
) -> None:
    """`gaps` times `scale`, and `expected_before`, which is by spell, are in expected events."""
    draw, expected = 0, gaps[0] * scale
    for spell in range(len(spells.weather)):
        weather = spells.weather[spell]
        causes, guide = stream.causes[weather], stream.guide[weather]
        hours_each = HOURS_PER_YEAR / stream.per_year[weather]
        # Rounding may put the last event a hair past the end.
        is_last = expected_before[spell + 1] == expected_before[-1]
        while draw < len(events) and (is_last or expected < expected_before[spell + 1]):
            row = np.uint32(guide[np.uint32(picks[draw] * len(guide))])
            while causes[row].share_up_to <= picks[draw]:
                row = np.uint32(row + 1)
            event, cause = events[draw], causes[row]
            since_h = (expected - expected_before[spell]) * hours_each
            event.start_h, event.wait_h, event.luck = spells.bounds_h[spell] + since_h, 0.0, 0.0
            event.overrun_h = cause.fixing_h * repair_draws[draw] - cause.mean_fixing_h
            event.element, event.spell = cause.element, NONE if weather == NORMAL else spell
            event.scenario = event.outcome = cause.scenario
            draw += 1
            expected += gaps[draw] * scale
