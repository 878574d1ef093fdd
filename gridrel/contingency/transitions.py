"""Goes from one switching state to another, one safe step at a time.

Load that is on supply is moved make-before-break, and then load that is off is picked up, from the
source outward. A step is taken only if the state that it leaves is within limits.

The choice is greedy. It tries, in this order, openings that cut off no load; a closing between two
live points, with the openings that make the state radial again; and a closing that picks up load.
If none is within limits, it closes between live points and leaves them in parallel, as when two
feeders swap load or a ring is too heavy for one side. Where they are out of step it opens first,
and says that this needs a break.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.contingency.area import Area
from gridrel.contingency.paralleling import may_parallel
from gridrel.topology.adjacency import Tree, paths_to


class Switch(NamedTuple):
    """One device that is opened or closed."""

    device: int  # in the area's numbers
    closes: bool
    needs_break: bool = False  # it cuts off live load, which cannot be moved in parallel


class Transition:
    """The way to `wanted`. Flags follow the order of the area."""

    def __init__(
        self,
        area: Area,
        conducting: Flags,
        wanted: Flags,
        lost: Flags,
        operable: Flags,
        has_load: Flags,
        holds: Callable[[Flags], bool],
    ) -> None:
        """`lost` is by source. `holds` tells whether a state is within limits."""
        self._area, self._now, self._wanted = area, conducting.copy(), wanted
        self._starts, self._holds = area.starts(lost), holds
        self._goal, self._operable = self._fed(wanted), operable
        self._stays_on = has_load & self._goal.reached
        # Without these, what is picked up step by step is a part of a state that holds.
        self._is_delicate = area.has_limits and (
            area.settings.count_generation or area.loading.model.has_loops
        )

    def switches(self) -> list[Switch]:
        """Every step, in order."""
        found: list[Switch] = []
        while np.any(self._now != self._wanted):
            for switch in self._next():
                self._now[switch.device] = switch.closes
                found.append(switch)
        return found

    def _fed(self, conducting: Flags) -> Tree:
        return self._area.search(self._starts, conducting)

    def _next(self) -> list[Switch]:
        """The first safe thing to do, or else the least unsafe."""
        area, fed = self._area, self._fed(self._now)
        closing, is_on = self._closings(fed), fed.reached
        is_move = is_on[area.near[closing]] & is_on[area.far[closing]]
        has_openings = np.any(self._now & ~self._wanted)
        if len(closing) and not (has_openings or self._is_delicate):
            return [Switch(int(closing[0]), True)]
        in_step = [d for d in closing[is_move].tolist() if may_parallel(area, fed, d)]
        for switches in self._choices(in_step, closing[~is_move].tolist()):
            after = self._now.copy()
            after[[switch.device for switch in switches]] = [switch.closes for switch in switches]
            if self._holds(after):
                return switches
        if in_step:  # feeders that swap load stay in parallel until each has shed its part
            return [Switch(in_step[0], True)]
        for device in closing[is_move].tolist():
            if parting := self._spare(self._with(device)):
                return [Switch(other, False, other == parting[-1]) for other in parting]
        if len(closing):
            return [Switch(int(closing[0]), True)]
        rest = np.flatnonzero(self._now != self._wanted).tolist()
        return sorted((Switch(d, bool(self._wanted[d])) for d in rest), key=lambda s: s.closes)

    def _choices(self, moves: list[int], pick_ups: list[int]) -> Iterator[list[Switch]]:
        """Openings that cut off no load; then moves, each with its openings; then pick-ups."""
        if spare := self._spare(self._now):
            yield [Switch(device, False) for device in spare]
        for device in moves:
            in_parallel = self._with(device)
            partners = [d for d in self._openings(in_parallel) if self._is_spare(in_parallel, d)]
            for first in partners or [NONE]:
                opened = self._spare(in_parallel, first)
                yield [Switch(device, True), *(Switch(other, False) for other in opened)]
        for device in pick_ups:
            yield [Switch(device, True)]
        for device in pick_ups:
            for split in self._splits(device):
                yield [Switch(split, False), Switch(device, True)]

    def _splits(self, device: int) -> Iterator[int]:
        """Where to open a dead ring that is too much for one side, until both sides feed it."""
        is_picked = self._fed(self._with(device)).reached & ~self._fed(self._now).reached
        inside = self._now & self._wanted & self._operable & ~self._area.touches(~is_picked)
        for split in in_order_of_ids(self._area, inside).tolist():
            parted = self._wanted & (np.arange(len(inside)) != split)
            if len(self._fed(parted).order) == len(self._goal.order) and self._holds(parted):
                yield split

    def _closings(self, fed: Tree) -> Ints:
        """The devices to close whose supply side is live: first those on the way to live load."""
        area, goal = self._area, self._goal
        rank = np.full(len(area.zones), len(area.zones))
        rank[goal.order] = np.arange(len(goal.order))
        devices = in_order_of_ids(self._area, self._wanted & ~self._now)
        near, far = area.near[devices], area.far[devices]
        above = np.where(rank[near] < rank[far], near, far)
        below = near + far - above
        leads_to_live = np.zeros(len(rank), bool)
        leads_to_live[paths_to(goal, np.flatnonzero(fed.reached & goal.reached)).order] = True
        order = np.lexsort((rank[below], ~leads_to_live[below]))
        return np.asarray(devices[order[fed.reached[above[order]]]])

    def _openings(self, conducting: Flags) -> list[int]:
        """The devices to open that a source feeds. One inside an island waits for that."""
        is_fed = self._area.touches(self._fed(conducting).reached)
        return [
            int(device)
            for device in in_order_of_ids(self._area, conducting & ~self._wanted & is_fed)
        ]

    def _spare(self, conducting: Flags, first: int = NONE) -> list[int]:
        """Devices to open that can be, one after another, with no load losing its supply."""
        conducting, opened = conducting.copy(), []
        for device in sorted(self._openings(conducting), key=lambda device: device != first):
            if self._is_spare(conducting, device):
                conducting[device] = False
                opened.append(device)
        return opened

    def _is_spare(self, conducting: Flags, device: int) -> bool:
        without = conducting & (np.arange(len(conducting)) != device)
        loses = self._fed(conducting).reached & ~self._fed(without).reached
        return not np.any(loses & self._stays_on)

    def _with(self, device: int) -> Flags:
        return np.asarray(self._now | (np.arange(len(self._now)) == device))


def in_order_of_ids(area: Area, devices: Flags) -> Ints:
    """The flagged devices, in an order that the rows of the table have no bearing on."""
    found = np.flatnonzero(devices)
    return found[np.argsort(area.arrays.graph.device_rank[area.devices[found]])]
