"""Each load's demand through the year, and the hours that an outage's restoration must last out.

A *window* is the hours from an outage's first transfer or island until its mean repair ends. An
hour that another tops in every profile cannot be the one that breaks a limit, so a window comes
down to its few *hardest* hours. Load levels take the place of hours, and a window is one of them.

Under `ac`, 12 hours are chosen by farthest-point sampling from the heaviest, and each hour of the
year takes the load of the nearest.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.contingency.supply import Demand
from gridrel.powerflow.dc import split_by_profile
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import NetworkArrays

_MOST_FIGURES_KEPT = 5_000_000


class Windows(NamedTuple):
    """Window i is `length[i]` hours of the profiles' period, from hour `first[i]` on."""

    first: Ints
    length: Ints


class Starts(NamedTuple):
    """The times at which an outage can start, in spans that each lead to one window."""

    time_h: Floats  # the middle of the span
    chance: Floats
    windows: Windows
    heaviest: Ints  # the hour of its window in which the network has the most load


class Year:
    """The demand of a network, by its profiles or load levels. With neither, it has one hour.

    Hours with the same demand share a number, and "hour" means that number unless it is said to be
    of the period.

    Attributes:
        shapes: [profile, hour]: demand as a share of the load's own peak. The last row is 1, for
            the loads that have no profile.
        profile: Each load's row of `shapes`.
        hour_of: The hour that stands for each hour of the period, or for each load level.
        least_shares: The least of each row of `shapes`.
        total_kw: The whole network's demand in each hour.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        counts_generation: bool,
        *,
        steps: int | None = None,
        most_hours: int | None = None,
    ) -> None:
        """`steps` rounds each profile up to so many values; `most_hours` keeps only so many."""
        self._arrays, self._counts_generation = arrays, counts_generation
        if (levels := arrays.levels) is not None:
            shapes = np.array([levels.share, np.ones(len(levels.share))])
            self.profile: Ints = np.zeros_like(arrays.load_profile)
        else:
            shapes = arrays.peak_shapes if arrays.follows_profiles else np.ones((1, 1))
            self.profile = arrays.load_profile % len(shapes)
        shapes = shapes / shapes.max(axis=1, keepdims=True)
        for shape in shapes:
            if steps and len(np.unique(shape)) > steps:
                shape[:] = np.ceil(shape * steps - 1e-9) / steps
        peak_kw = np.bincount(self.profile, arrays.demand_kw * arrays.is_supplied, len(shapes))
        shapes, self.hour_of = _distinct_hours(shapes, peak_kw.astype(float))
        self.is_represented = most_hours is not None and shapes.shape[1] > most_hours
        if most_hours is not None and self.is_represented:
            kept, nearest = _representatives(shapes * peak_kw[:, None], most_hours)
            shapes, self.hour_of = shapes[:, kept], nearest[self.hour_of]
        self.shapes: Floats = np.ascontiguousarray(shapes)
        self.total_kw: Floats = peak_kw @ shapes
        self.least_shares: Floats = shapes.min(axis=1)
        self.hours = np.arange(shapes.shape[1])
        self.period = len(self.hour_of)
        self._demands: dict[tuple[tuple[int, ...], int], Demand] = {}
        self._starts: dict[tuple[float, float], Starts] = {}

    def windows(self, start_h: Floats, first_h: Floats | float, end_h: Floats | float) -> Windows:
        """Those of outages that begin at `start_h`. The other times count from there."""
        if (levels := self._arrays.levels) is not None:
            return Windows(levels.met_at(start_h), np.ones(len(start_h), np.int64))
        first = (start_h + first_h).astype(np.int64)
        count = np.clip(np.ceil(start_h + end_h).astype(np.int64) - first, 1, self.period)
        return Windows(first * (count < self.period) % self.period, count)

    def starts(self, first_h: float, end_h: float) -> Starts:
        """Every start of an outage whose window runs between these of its times."""
        if (first_h, end_h) not in self._starts:
            if len(self._starts) * self.period > _MOST_FIGURES_KEPT:
                self._starts.clear()
            if (levels := self._arrays.levels) is not None:
                chance = levels.chance
                time_h = (np.cumsum(chance) - chance / 2) * HOURS_PER_YEAR
            else:
                # Within an hour, the window changes when either of its ends passes a whole hour.
                bounds = np.sort([0.0, -first_h % 1, -end_h % 1, 1.0])
                is_span = np.diff(bounds) > SAME_TIME_H
                middles = ((bounds[1:] + bounds[:-1]) / 2)[is_span]
                time_h = np.add.outer(np.arange(self.period), middles).ravel()
                chance = np.tile(np.diff(bounds)[is_span] / self.period, self.period)
            windows = self.windows(time_h, first_h, end_h)
            # Hours are numbered from the lightest.
            heaviest = self.highest(self.hours, windows)
            self._starts[first_h, end_h] = Starts(time_h, chance, windows, heaviest)
        return self._starts[first_h, end_h]

    def highest(self, by_hour: np.ndarray, windows: Windows) -> np.ndarray:
        """The highest value that each window meets."""
        highest = np.empty(len(windows.first), by_hour.dtype)
        ahead, length = by_hour[self.hour_of], 1  # the highest of so many hours from each one on
        for count in range(windows.length.min(), windows.length.max() + 1):
            if (these := windows.length == count).any():
                while length < count:
                    step = min(length, count - length)
                    later = np.concatenate((ahead[step:], ahead[:step]))
                    ahead, length = np.maximum(ahead, later), length + step
                highest[these] = ahead[windows.first[these]]
        return highest

    def hours_in(self, first: int, count: int) -> Ints:
        """The hours of one window."""
        return np.asarray(self.hour_of[(first + np.arange(count)) % self.period])

    def hours_met(self, windows: Windows) -> Ints:
        """The hours that are in any of these windows, in rising order."""
        edges = np.bincount(windows.first, minlength=2 * self.period + 1)
        edges -= np.bincount(windows.first + windows.length, minlength=len(edges))
        is_met = np.zeros(len(self.total_kw), bool)
        is_met[self.hour_of[np.cumsum(edges)[:-1].reshape(2, -1).any(axis=0)]] = True
        return np.flatnonzero(is_met)

    def hardest(self, hours: Ints) -> tuple[int, ...]:
        """Those that no other tops in every profile, heaviest first.

        Where generation counts, it can overload a line at light load, so the lightest follow.
        """
        hardest = []
        for sign in (1, -1) if self._counts_generation else (1,):
            left, shapes = hours, sign * self.shapes[:, hours]
            while len(left):
                top = int((sign * left).argmax())
                hardest.append(int(left[top]))
                is_above = (shapes > shapes[:, top, None]).any(axis=0)
                left, shapes = left[is_above], shapes[:, is_above]
        return tuple(dict.fromkeys(hardest))

    def demand(self, hours: tuple[int, ...], heaviest: int = NONE) -> Demand:
        """Each load's kW in these hours. Its kW in `heaviest`, or else the first, rank plans."""
        key = hours, NONE if heaviest == hours[0] else heaviest
        if key not in self._demands:
            if len(self._demands) * len(self.profile) > _MOST_FIGURES_KEPT:
                self._demands.clear()
            ranked_kw = None if key[1] == NONE else self._load_kw(self.shapes[:, [heaviest]])[0]
            self._demands[key] = Demand(self._load_kw(self.shapes[:, list(hours)]), ranked_kw)
        return self._demands[key]

    @cached_property
    def lightest(self) -> Demand:
        """Each load at its least. No plan restores more than the one for this demand."""
        if self.is_represented:
            return self.demand((0,))
        return Demand(self._load_kw(self.least_shares[:, None]))

    @cached_property
    def by_profile(self) -> Demand:
        """A level for each profile, with its loads at their peak; and last, with no profile's.

        Every level has the loads with no profile.
        """
        alone = np.eye(len(self.shapes))
        alone[-1] = 1
        return Demand(self._load_kw(alone))

    def parts_kw(self, by_vertex: Callable[[Floats], Floats]) -> Floats:
        """[vertex, profile]: `by_vertex` of the loads' peaks, split so that `shapes` weigh it."""
        return split_by_profile(map(by_vertex, self.by_profile.load_kw))

    def excess_energy_h(self, starts: Starts, chance: Floats, times_h: Floats) -> Floats:
        """[time, profile]: the energy that a load of 1 kW on average uses beyond 1 kWh an hour.

        It counts from the start until each time, and is summed over the starts by their `chance`.
        """
        met = np.flatnonzero(chance)
        if (levels := self._arrays.levels) is not None:
            return np.outer(times_h, [chance[met] @ (levels.energy_share[met] - 1), 0.0])
        before = self._excess_before_h
        if 2 * len(met) > len(chance):  # all starts together have none, so take the few others
            chance = chance - starts.chance * np.median(chance / starts.chance)
            met = np.flatnonzero(chance)
        hour, part = np.divmod(np.add.outer(np.append(0.0, times_h), starts.time_h[met]), 1)
        hour = hour.astype(np.int64) % self.period
        sums = np.array(
            [
                (chance[met] * (1 - past)) @ before[at] + (chance[met] * past) @ before[at + 1]
                for at, past in zip(hour, part, strict=True)
            ]
        )
        return np.asarray(sums[1:] - sums[0])

    @cached_property
    def _excess_before_h(self) -> Floats:
        """[hour of the period, profile]: running totals of each profile less its mean."""
        excess = self._arrays.shapes.T - 1
        return np.vstack((np.zeros(excess.shape[1]), excess.cumsum(axis=0)))

    def _load_kw(self, shares: Floats) -> Floats:
        return np.asarray(shares.T[:, self.profile] * self._arrays.demand_kw)


def _distinct_hours(shapes: Floats, peak_kw: Floats) -> tuple[Floats, Ints]:
    """The distinct columns, from the lightest to the heaviest, and which of them each column is."""
    total_kw = (shapes * peak_kw[:, None]).sum(axis=0)
    order = np.argsort(total_kw, kind="stable")
    if len(np.unique(total_kw)) < len(order):
        order = np.lexsort((*shapes, total_kw))
    ordered = shapes[:, order]
    is_new = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
    hour_of = np.empty(len(order), np.int64)
    hour_of[order] = np.cumsum(is_new) - 1
    return ordered[:, is_new], hour_of


def _representatives(profile_kw: Floats, count: int) -> tuple[Ints, Ints]:
    """So many hours to stand for all, in rising order, and the place of each hour's nearest.

    They are chosen by farthest-point sampling, from the heaviest hour on. Limits bind at heavy
    load, so distances there count for more.
    """
    weight = profile_kw.sum(axis=0) ** 2
    kept = [profile_kw.shape[1] - 1]
    distances_kw = []
    while True:
        distances_kw.append(np.abs(profile_kw - profile_kw[:, kept[-1], None]).sum(axis=0))
        farthest = np.min(distances_kw, axis=0) * weight
        if len(kept) == count or not farthest.any():
            break
        kept.append(int(farthest.argmax()))
    order = np.argsort(kept)
    return np.array(kept)[order], np.array(distances_kw)[order].argmin(axis=0)
