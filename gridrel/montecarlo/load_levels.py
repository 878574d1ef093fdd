"""The load levels that a transfer meets between its start and the planned end of the repair.

A transfer must hold at every hour of that window. An hour that another tops in every profile
cannot be the one that breaks a limit, so a window comes down to its few hardest hours. Windows with
the same hardest hours are one level, and share their switching plans.
"""

import numpy as np

from gridrel.compiled import NONE, Floats, Ints
from gridrel.contingency.supply import Demand
from gridrel.topology.arrays import NetworkArrays

# A profile with more distinct values is rounded up to this many steps, so that plans recur.
_STEPS = 100


class LoadLevels:
    """Numbers the levels of one network, as they are met."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self._arrays = arrays
        self._shapes = shapes = arrays.peak_shapes[:-1].copy()
        for shape in shapes:
            if len(np.unique(shape)) > _STEPS:
                shape[:] = np.ceil(shape / shape.max() * _STEPS - 1e-9) * (shape.max() / _STEPS)
        self._period_h = shapes.shape[1]
        shaped = arrays.load_profile != NONE
        scale_kw = np.bincount(arrays.load_profile[shaped], arrays.average_kw[shaped], len(shapes))
        self._total_kw = scale_kw @ shapes
        # Hours with the same values go by the first of them.
        _, first, alike = np.unique(shapes, axis=1, return_index=True, return_inverse=True)
        self._first_alike = first[alike.ravel()]
        self._by_window: dict[int, int] = {}
        self._by_hours: dict[tuple[int, ...], int] = {}
        self._hours: list[tuple[int, ...]] = []
        self._demands: dict[int, Demand] = {}

    def windows(self, start_h: Floats, end_h: Floats) -> Ints:
        """A number for each span of time, which tells the hours of the profile that it touches."""
        first = start_h.astype(np.int64)
        length = np.clip(np.ceil(end_h).astype(np.int64) - first, 1, self._period_h)
        first *= length < self._period_h
        return np.asarray((length - 1) * self._period_h + first % self._period_h)

    def level(self, window: int) -> int:
        """The level of one of the `windows`."""
        if window not in self._by_window:
            more_hours, first = divmod(window, self._period_h)
            hardest = self._hardest((first + np.arange(more_hours + 1)) % self._period_h)
            if hardest not in self._by_hours:
                self._by_hours[hardest] = len(self._hours)
                self._hours.append(hardest)
            self._by_window[window] = self._by_hours[hardest]
        return self._by_window[window]

    def demand(self, level: int) -> Demand:
        """Each load's kW at each of a level's hours."""
        if level not in self._demands:
            arrays, hours = self._arrays, list(self._hours[level])
            shaped_kw = self._shapes[:, hours].T[:, arrays.load_profile] * arrays.average_kw
            load_kw = np.where(arrays.load_profile == NONE, arrays.demand_kw, shaped_kw)
            self._demands[level] = Demand(load_kw)
        return self._demands[level]

    def _hardest(self, hours: Ints) -> tuple[int, ...]:
        """The hours that no other tops in every profile, heaviest first."""
        hardest = []
        while len(hours):
            hour = self._first_alike[hours[self._total_kw[hours].argmax()]]
            hardest.append(int(hour))
            hours = hours[(self._shapes[:, hours] > self._shapes[:, hour, None]).any(axis=0)]
        return tuple(hardest)
