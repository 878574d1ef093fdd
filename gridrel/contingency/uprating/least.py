"""Among the radial states that restore everything, the one that needs the least uprating.

Closing an open device makes a loop, and opening another device on that loop gives the next state.
Its flows are the old ones plus the loop flow that cancels the flow in the device that is opened,
so one such *branch exchange* is a pivot, as in the network simplex method. The states are searched
best first. Where they are few, every one is met.

The matrix-tree theorem counts them. Among many, only the best state for each set of open runs of
devices in series is followed, until several in a row bring no gain. The cost of a state is its
added kW × km, in which a transformer, source or switch counts as 1 km.
"""

import heapq
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.contingency.area import Area
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.supply import Isolation, Supply
from gridrel.topology.adjacency import search

_MOST_STATES_LISTED = 300
_PATIENCE = 12  # among more, the search ends after so many states in a row that are no better
_LEAST_GAIN = 1e-6  # kW km


class Limits(NamedTuple):
    """What an area's elements may carry, and what it takes to raise that."""

    rating_kw: Floats
    allowed_kw: Floats  # [element, hour]: the rating, or an overload that was there already
    length_km: Floats

    def of(self, elements: Ints) -> "Limits":
        """Those of some elements."""
        return Limits(*(figures[elements] for figures in self))

    def uprating_kw_km(self, flows_kw: Floats) -> Floats:
        """The sum of length × added kW, for flows by [..., element, hour]."""
        size_kw = np.abs(flows_kw)
        added_kw = (size_kw - self.rating_kw[:, None]).clip(min=0)
        added_kw *= size_kw > self.allowed_kw + 2 * SLACK_KW
        return np.asarray(added_kw.max(axis=-1) @ self.length_km)


def movable_devices(area: Area, isolation: Isolation, ideal: Supply) -> Flags:
    """Those that one full restoration may close, and another leave open."""
    fed = ideal.live | ideal.transferred
    is_between = area.touches(ideal.transferred) & fed[area.near] & fed[area.far]
    return np.asarray(isolation.operable & ~isolation.held_open & is_between)


class FullRestorations:
    """The radial states that feed all that an ideal transfer does, at one stage of an outage.

    Attributes:
        start: The devices that conduct in one of them.
    """

    def __init__(self, area: Area, isolation: Isolation, ideal: Supply) -> None:
        self._area, loading = area, area.loading
        cut_off, movable = ideal.transferred, movable_devices(area, isolation, ideal)
        self.start = ideal.conducting & ~movable
        # Crossing movable devices last opens each closed loop at one of them.
        via = search(area.adjacency, ideal.conducting, np.flatnonzero(ideal.live), movable).via
        self.start[via[via >= 0]] = True
        # In the order of their ids, so that the order of rows decides nothing.
        self._devices = devices = loading.device_order[movable[loading.device_order]]
        self._edges = edges = loading.section_count + devices
        self._open = np.flatnonzero(~self.start[devices])

        # A kW drawn at each cut-off vertex tells which way each device feeds.
        drawn_kw = np.zeros((len(loading.vertices), 2))
        drawn_kw[:, 0] = cut_off[loading.zone_of]
        self._feeding = loading.model.solve_parts(self.start, drawn_kw, isolation.lost)[:, :1]
        ends = loading.adjacency.ends[edges[self._open]]
        shares = loading.model.respond(self.start, drawn_kw[:, 1], ends.ravel(), isolation.lost)[1]
        self._loops = (shares[:, 1::2] - shares[:, 2::2]).T.round(12)  # [open device, element]
        self._loops[np.arange(len(ends)), edges[self._open]] = 1

    def least(self, flows_kw: Floats, limits: Limits) -> Flags:
        """The devices that conduct in the best state, given the flows of `start` by hour."""
        loading, on_loop = self._area.loading, np.asarray(self._loops.any(axis=0))
        is_narrow = np.zeros(len(on_loop), bool)
        is_narrow[: len(loading.feeds)] = ~loading.feeds.all(axis=1)
        rated = np.flatnonzero(on_loop & np.isfinite(limits.rating_kw))
        narrow = np.flatnonzero(on_loop & is_narrow)
        places = np.union1d(np.flatnonzero(on_loop[self._edges]), self._open)
        elements = np.concatenate((self._edges[places], rated, narrow))
        exchanges = _Exchanges(
            np.column_stack((flows_kw, self._feeding))[elements],
            self._loops[:, elements],
            np.searchsorted(places, self._open),
            limits.of(rated),
            loading.feeds[narrow],
        )
        conducting = self.start.copy()
        conducting[self._devices[places]] = True
        conducting[self._devices[places[exchanges.best()]]] = False
        return conducting


class _Exchanges:
    """The search. Its elements are the movable devices, the rated ones, then those short of phases.

    A state is the devices that are open. Flows have a column for each hour, and a last one that
    tells the direction of supply.
    """

    def __init__(
        self, flows_kw: Floats, loops: Floats, start: Ints, limits: Limits, feeds: Flags
    ) -> None:
        self._flows_kw, self._loops, self._start = flows_kw, loops, start
        self._limits, self._feeds = limits, feeds
        self._first_narrow = len(flows_kw) - len(feeds)
        self._device_count = self._first_narrow - len(limits.rating_kw)

    def best(self) -> Ints:
        """The open devices of the best state that is met."""
        of_devices = self._loops[:, : self._device_count]
        # The matrix-tree theorem counts the states.
        are_few = np.linalg.slogdet(of_devices @ of_devices.T)[1] < np.log(_MOST_STATES_LISTED + 1)
        # Among many, states that differ only along runs of devices in series are of one kind, and
        # only the best so far of each kind is followed.
        run = np.arange(self._device_count)
        if not are_few:
            run = np.unique(np.abs(of_devices), axis=1, return_inverse=True)[1].ravel()
        runs = run.tolist()

        def kind(state: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(sorted(runs[device] for device in state))

        best = tuple(self._start.tolist())
        least = float(self._cost(self._flows_kw, np.arange(len(self._flows_kw))))
        queue, least_by_kind, idle = [(least, best)], {kind(best): least}, 0
        while queue and least > 0 and (are_few or idle < _PATIENCE):
            cost, state = heapq.heappop(queue)
            if cost > least_by_kind[kind(state)]:
                continue
            idle += 1
            for cost, other in self._neighbours(state):
                if cost < least_by_kind.get(its := kind(other), np.inf) - _LEAST_GAIN:
                    least_by_kind[its] = cost
                    heapq.heappush(queue, (cost, other))
                    if cost < least - _LEAST_GAIN or cost == 0:
                        best, least, idle = other, cost, 0
        return np.array(best, np.int64)

    def _neighbours(self, state: tuple[int, ...]) -> list[tuple[float, tuple[int, ...]]]:
        """The states that are one exchange away, each after its cost."""
        opened, found, narrow = list(state), [], slice(self._first_narrow, None)
        loops = np.linalg.solve(self._loops[:, opened], self._loops).round(9)
        flows_kw = self._flows_kw - loops.T @ self._flows_kw[opened]
        total = self._cost(flows_kw, np.arange(len(flows_kw)))
        for place, loop in enumerate(loops):
            on_loop = np.flatnonzero(loop)
            devices = on_loop[on_loop < self._device_count]
            moved_kw = flows_kw[devices] / loop[devices, None]
            after_kw = flows_kw[on_loop] - loop[on_loop, None] * moved_kw[:, None]
            costs = total - self._cost(flows_kw[on_loop], on_loop) + self._cost(after_kw, on_loop)
            costs[costs < _LEAST_GAIN] = 0
            if len(self._feeds):
                fed = flows_kw[narrow, -1] - np.outer(moved_kw[:, -1], loop[narrow])
                costs[self._lacks_phases(fed)] = np.inf
            kept = opened[:place] + opened[place + 1 :]
            for cost, device in zip(costs.tolist(), devices.tolist(), strict=True):
                found.append((cost, tuple(sorted((*kept, device)))))
        return found

    def _cost(self, flows_kw: Floats, elements: Ints) -> Floats:
        """What these elements cost, with flows by [..., element, column]."""
        first, stop = np.searchsorted(elements, (self._device_count, self._first_narrow))
        limits = self._limits.of(elements[first:stop] - self._device_count)
        return limits.uprating_kw_km(flows_kw[..., first:stop, :-1])

    def _lacks_phases(self, fed: Floats) -> Flags:
        """By state: whether a device feeds an end for which it has too few phases."""
        is_wrong = ((fed < -0.5) & ~self._feeds[:, 0]) | ((fed > 0.5) & ~self._feeds[:, 1])
        return np.asarray(is_wrong.any(axis=1))
