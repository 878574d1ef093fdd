"""Keeps when each zone can have supply again, and gives it the state with the fewest hours."""

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Record, Records, joined
from gridrel.contingency import intervals as kinds
from gridrel.contingency.area import Area
from gridrel.contingency.intervals import BEFOREHAND, CREW, FIXED, INTERVAL, REPAIR, SAME_TIME_H
from gridrel.contingency.islands import Island
from gridrel.contingency.outages import PERMANENT, PLANNED, TEMPORARY, waits_for_crew
from gridrel.contingency.supply import Clearing, Supply


class Timeline:
    """The stages of one outage's restoration so far."""

    def __init__(self, area: Area, outage: Record, clearing: Clearing) -> None:
        self._area, self._outage, self._interrupted = area, outage, clearing.interrupted
        self._kind, self._transfer_h = int(outage["kind"]), float(outage["transfer_h"])
        self._repair_h = np.inf if self._kind == TEMPORARY else float(outage["repair_h"])
        # By zone: the stage from which a source reaches it, and that from which a tie does.
        self._restored_h, self._tied_h = np.full((2, len(area.zones)), np.inf)
        self.stages: list[tuple[float, Supply]] = []
        self.closed_ties = np.zeros(len(area.devices), bool)
        self.transferred: Flags | None = None  # at the last stage

    def restore(self, now_h: float, live: Flags) -> None:
        """Note the zones that a source reaches with no tie."""
        self._restored_h[live & (self._restored_h > now_h)] = now_h

    def gains_by_transfer(self, now_h: float) -> bool:
        """Whether a transfer begun now would shorten the outage."""
        pays = kinds.transfer_pays(
            now_h, self._transfer_h, self._outage["return_h"], self._repair_h
        )
        return self._kind != TEMPORARY and bool(pays)

    def transfer(self, now_h: float, supply: Supply) -> None:
        """Note a stage's switching state. A zone that it drops waits for a later one."""
        self._tied_h[~(supply.live | supply.transferred)] = np.inf
        self._tied_h[supply.transferred & (self._tied_h > now_h)] = now_h
        self.closed_ties |= supply.conducting & self._area.is_tie
        self.transferred = supply.transferred if supply.transferred.any() else None
        self.stages.append((now_h, supply))

    @property
    def waiting(self) -> Flags:
        """The interrupted zones that no switching has brought back."""
        return np.asarray(self._interrupted & np.isinf(self._restored_h) & np.isinf(self._tied_h))

    @property
    def repaired_h(self) -> float:
        """When the repair ends, which a crew that transfers load first puts off."""
        return self._repair_h + self._transfer_h * self._repair_waits(self._shortest()[1])

    def intervals(self, islands: list[Island]) -> Records:
        """Each zone's first interruption, and then the second ones."""
        area, outage = self._area, self._outage
        restored, transferred = self._shortest()
        waits = self._repair_waits(transferred)
        repaired_h = self._repair_h + self._transfer_h * waits
        state = np.where(self._interrupted, kinds.WAITING if waits else kinds.ISOLATED, NONE)
        end_h, anchor = np.full(len(state), repaired_h), np.full(len(state), REPAIR)

        def give(zones: Flags | Ints, new: int, stage_h: Floats | float, more_h: float) -> None:
            state[zones], end_h[zones] = new, stage_h + more_h
            is_crews = waits_for_crew(outage, stage_h)
            anchor[zones] = BEFOREHAND if self._kind == PLANNED else np.where(is_crews, CREW, FIXED)

        give(restored, kinds.RESTORED, self._restored_h[restored], 0.0)
        give(transferred, kinds.TRANSFERRED, self._tied_h[transferred], self._transfer_h)
        for island in islands:
            zones = np.searchsorted(area.zones, island.zones)
            give(zones, kinds.ISLANDED, island.isolated_h, island.start_h - island.isolated_h)
        if (blink := outage["blink"]) != NONE:
            under = (area.zones >= blink) & (area.zones < area.arrays.zones.records["end"][blink])
            blinks = under & ((state == NONE) | (self._kind == TEMPORARY))
            state[blinks], end_h[blinks], anchor[blinks] = kinds.NORMAL, 0.0, FIXED

        out = state != NONE
        parts = [first := _runs(area.zones[out], state[out], end_h[out], anchor[out])]
        if outage["return_h"] > 0:
            back = first[first["state"] == kinds.TRANSFERRED]
            times_h = repaired_h, repaired_h + outage["return_h"]
            parts.append(_second(back, kinds.SWITCHED_BACK, *times_h, REPAIR))
        for island in islands:
            if (empty_h := island.start_h + island.lasts_h) < repaired_h - SAME_TIME_H:
                zones = np.searchsorted(area.zones, island.zones)
                runs = _runs(island.zones, state[zones], end_h[zones], anchor[zones])
                parts.append(_second(runs, kinds.EXHAUSTED, empty_h, repaired_h, anchor[zones[0]]))
        return joined(parts) if len(parts) > 1 else first

    def _shortest(self) -> tuple[Flags, Flags]:
        """The zones best restored from upstream, and those best transferred. R wins a draw."""
        by_tie_h = self._tied_h + self._transfer_h + self._outage["return_h"]
        otherwise_h = np.minimum(by_tie_h, self._repair_h)
        restored = self._interrupted & (self._restored_h < otherwise_h + SAME_TIME_H)
        return restored, self._interrupted & ~restored & (by_tie_h < np.inf)

    def _repair_waits(self, transferred: Flags) -> bool:
        if not self._area.settings.repair_waits_for_transfer or self._kind != PERMANENT:
            return False
        before, zones = self._area.arrays.loads_before, self._area.zones[transferred]
        return bool(np.any(before[zones + 1] > before[zones]))


def _runs(zones: Ints, state: Ints, end_h: Floats, anchor: Ints) -> Records:
    """One interval for each run of consecutive zones that fare alike."""
    breaks = np.ones(len(zones) + 1, bool)
    breaks[1:-1] = (zones[1:] != zones[:-1] + 1) | (state[1:] != state[:-1])
    breaks[1:-1] |= (end_h[1:] != end_h[:-1]) | (anchor[1:] != anchor[:-1])
    bounds = np.flatnonzero(breaks)
    runs, first = np.zeros(len(bounds) - 1, INTERVAL), bounds[:-1]
    runs["first"], runs["stop"] = zones[first], zones[bounds[1:] - 1] + 1
    runs["state"], runs["end_h"], runs["end_anchor"] = state[first], end_h[first], anchor[first]
    return runs


def _second(runs: Records, state: int, start_h: float, end_h: float, start_anchor: int) -> Records:
    runs["state"], runs["start_h"], runs["end_h"] = state, start_h, end_h
    runs["start_anchor"], runs["end_anchor"] = start_anchor, REPAIR
    return runs
