"""The load levels that a transfer meets between its start and the planned end of the repair."""

import numpy as np

from gridrel.compiled import NONE, Ints
from gridrel.contingency.transfer import Demand
from gridrel.topology.arrays import NetworkArrays

# A profile with more distinct values is rounded up to this many steps, so that plans recur.
_STEPS = 100


class Levels:
    """Numbers the distinct sets of hours that a transfer has to hold through."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self._arrays = arrays
        self._shapes = shapes = arrays.peak_shapes[:-1].copy()
        for shape in shapes:
            if len(np.unique(shape)) > _STEPS:
                shape[:] = np.ceil(shape / shape.max() * _STEPS - 1e-9) * (shape.max() / _STEPS)
        self.period_h = shapes.shape[1]
        shaped = arrays.load_profile != NONE
        scale_kw = np.bincount(arrays.load_profile[shaped], arrays.average_kw[shaped], len(shapes))
        self._total_kw = scale_kw @ shapes
        # Hours with the same values go by the first of them.
        _, first, alike = np.unique(shapes, axis=1, return_index=True, return_inverse=True)
        self._first_alike = first[alike.ravel()]
        self._hours: dict[tuple[int, ...], int] = {}
        self._demands: dict[int, Demand] = {}

    def __len__(self) -> int:
        return len(self._hours)

    def by_first_hour(self, length_h: int) -> Ints:
        """The level of a window of this length, for each hour at which it may start."""
        if length_h >= self.period_h:
            return np.full(self.period_h, self._level(np.arange(self.period_h)))
        hours = np.arange(self.period_h + length_h) % self.period_h
        return np.array([self._level(hours[h : h + length_h]) for h in range(self.period_h)])

    def demand(self, level: int) -> Demand:
        if level not in self._demands:
            arrays, hours = self._arrays, list(list(self._hours)[level])
            shaped_kw = self._shapes[:, hours].T[:, arrays.load_profile] * arrays.average_kw
            load_kw = np.where(arrays.load_profile == NONE, arrays.demand_kw, shaped_kw)
            self._demands[level] = Demand(load_kw)
        return self._demands[level]

    def _level(self, hours: Ints) -> int:
        """Keep the hours that no other tops in every profile, heaviest first."""
        hardest = []
        while len(hours):
            hour = self._first_alike[hours[self._total_kw[hours].argmax()]]
            hardest.append(int(hour))
            hours = hours[(self._shapes[:, hours] > self._shapes[:, hour, None]).any(axis=0)]
        return self._hours.setdefault(tuple(hardest), len(self._hours))
