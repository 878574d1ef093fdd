"""Puts the switching of one outage in the order in which an operator would do it."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Record
from gridrel.contingency.area import Area
from gridrel.contingency.definition import Contingency, clear, isolate, resupply, stages_h
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.contingency.redundant_ties import without_redundant_ties
from gridrel.powerflow.ac_check import Switching
from gridrel.topology.adjacency import Tree


class Operation(NamedTuple):
    """One thing that happens to a device, or to a generator if it is a start."""

    time_h: float
    action: str
    row: int


class Operations:
    """The switching that follows a permanent fault. Flags follow the order of its area.

    Attributes:
        steps: What is done, in order.
        tripped: By device, what clears the fault.
        state: The state that the last step leaves.
    """

    def __init__(self, area: Area, fault: Record, found: Contingency) -> None:
        self.area, self._fault, planned = area, fault, dict(found.stages)
        clearing = clear(area, fault)
        self._lost, self.tripped = area.sources == fault["source"], clearing.tripped
        self.steps: list[Operation] = []
        self._conducting = area.closed.copy()
        self._operate(0.0, "trip", np.flatnonzero(self.tripped).tolist())

        transferred = np.zeros(len(area.zones), bool)
        for now_h in stages_h(area, fault, clearing).tolist():
            if now_h > fault["repair_h"] + SAME_TIME_H:
                break
            if (supply := planned.get(now_h)) is None:  # it is too late for a transfer to pay
                untied = isolate(area, fault, clearing, now_h).holding_open(area.is_tie)
                restored = resupply(area, untied, None).conducting
                wanted = np.where(area.touches(transferred), self._conducting, restored)
            else:
                wanted, transferred = supply.conducting, supply.transferred
            self._switch_to(self._fewest_operations(wanted), now_h)
        for island in sorted(found.islands, key=lambda island: island.start_h):
            inside = np.isin(area.zones, island.zones)[area.adjacency.ends]
            bounds = self._conducting & (inside[:, 0] != inside[:, 1])
            self._operate(island.isolated_h, "open", np.flatnonzero(bounds).tolist())
            joins = inside.all(axis=1) & area.closed & ~self._conducting
            self._operate(island.isolated_h, "close", np.flatnonzero(joins).tolist())
            self.steps += [Operation(island.start_h, "start", row) for row in island.generators]
        self.steps.sort(key=lambda step: step.time_h)
        islands = [(island.generators, island.zones) for island in found.islands]
        self.state = Switching(self._conducting, self._lost, islands)

    def _operate(self, time_h: float, action: str, devices: list[int]) -> None:
        self._conducting[devices] = action == "close"
        self.steps += [
            Operation(time_h, action, row) for row in self.area.devices[devices].tolist()
        ]

    def _switch_to(self, wanted: Flags, now_h: float) -> None:
        """Isolate, close again what tripped, move live load without a break, and then pick up."""
        ends, is_tie, fed = self.area.adjacency.ends, self.area.is_tie, self._fed(wanted)
        stays_fed = self._fed(self._conducting).reached & fed.reached
        stays_live = stays_fed[ends[:, 0]] & stays_fed[ends[:, 1]]
        to_open = self._conducting & ~wanted
        self._operate(now_h, "open", np.flatnonzero(to_open & ~stays_live).tolist())
        parting = np.flatnonzero(to_open & stays_live).tolist()
        # From the source outward, so that each device is closed from a live side.
        distance = np.zeros(len(self.area.zones), int)
        distance[fed.order] = np.arange(len(fed.order))
        closing = np.flatnonzero(wanted & ~self._conducting)
        closing = closing[np.lexsort((distance[ends[closing]].max(axis=1), ~stays_live[closing]))]
        needs_tie = stays_live | is_tie | (fed.last_deferred[ends] >= 0).any(axis=1)
        self._operate(now_h, "close", closing[~needs_tie[closing]].tolist())
        tied_h = now_h + float(self._fault["transfer_h"])
        for device in closing[needs_tie[closing]].tolist():
            self._operate(tied_h, "close", [device])
            if opener := [other for other in parting if self._is_spare(other)][:1]:
                self._operate(tied_h, "open", opener)
                parting.remove(opener[0])
        self._operate(tied_h, "open", parting)

    def _is_spare(self, device: int) -> bool:
        """Whether a closed device can be opened with no loss of supply."""
        without = self._conducting & (np.arange(len(self._conducting)) != device)
        return len(self._fed(without).order) == len(self._fed(self._conducting).order)

    def _fed(self, conducting: Flags) -> Tree:
        return self.area.search(self.area.starts(self._lost), conducting)

    def _fewest_operations(self, conducting: Flags) -> Flags:
        """Leave open the ties that restore no load, and closed what would only have parted them."""
        area = self.area
        needed = without_redundant_ties(area, conducting, self._lost)
        live = self._fed(needed).reached
        idle = area.touches(self._fed(conducting).reached & ~live)
        faulted = area.search(np.flatnonzero(area.zones == self._fault["zone"]), needed).reached
        return np.asarray(needed | (area.closed & idle & ~area.touches(live | faulted)))
