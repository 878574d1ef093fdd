"""Clearing and restoring by graph search: for closed loops, limits and several faults at once."""

import copy
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Record, Records, kernel
from gridrel.contingency.faults import (
    ISOLATED,
    NORMAL,
    PIECE,
    RESTORED,
    SAME_TIME_H,
    TRANSFERRED,
)
from gridrel.contingency.radial import is_shorter, wait_for_transfer
from gridrel.contingency.transfer import Demand, LimitedTransfer, Supply
from gridrel.topology.adjacency import search
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.graph import RECLOSER


class Clearing(NamedTuple):
    tripped: Flags  # by device
    reached: Flags  # by zone
    interrupted: Flags


class Restoration(NamedTuple):
    pieces: Records
    ties: Flags  # by device: closed at some stage
    final: Supply | None
    proven: bool = True
    limited: bool = False


class Restorer:
    def __init__(
        self, arrays: NetworkArrays, repair_waits: bool, transfer: LimitedTransfer | None
    ) -> None:
        self._arrays, self._repair_waits, self._transfer = arrays, repair_waits, transfer
        self._zones = zones = arrays.zones
        self._closed = ~zones.is_tie
        self._near, self._far = np.ascontiguousarray(zones.adjacency.ends.T)
        self._is_supplied = np.arange(zones.count) < zones.supplied_count
        self._is_remote = np.isfinite(zones.operate_h)

    def without(self, zone: int) -> "Restorer":
        """For the network with this zone isolated. Its ties must be passed as not working."""
        rest = copy.copy(self)
        rest._closed = self._closed & (self._near != zone) & (self._far != zone)
        rest._is_supplied = rest.reach(self._zones.sources, rest._closed)
        return rest

    def reach(self, starts: Ints, passable: Flags, blocked: Flags | None = None) -> Flags:
        return search(self._zones.adjacency, passable, starts, self._zones.is_tie, blocked).reached

    def operable_h(self, fault: Record) -> Floats:
        """By device."""
        return np.where(self._is_remote, self._zones.operate_h, float(fault["switching_h"]))

    def clear(self, fault: Record) -> Clearing:
        zones, records = self._zones, self._zones.records
        passes = self._closed & ~zones.is_protective
        # The scenario says how far up the fault gets: past devices that failed, and no further.
        trip, below = records[fault["trip"]], records[fault["trip"] + 1 : fault["zone"] + 1]
        passes[below["device"][below["end"] > fault["zone"]]] = True
        if trip["radial"] and trip["device"] != NONE:
            passes[trip["device"]] = False
        reached = self.reach(np.array([fault["zone"]], np.int64), passes)
        live = self.reach(zones.sources, self._closed, reached)
        faces = (reached[self._near] & live[self._far]) | (live[self._near] & reached[self._far])
        return Clearing(self._closed & faces, reached, self._is_supplied & ~live)

    def stages_h(self, fault: Record, clearing: Clearing) -> Floats:
        """The times at which devices that may matter turn operable."""
        concerned = clearing.interrupted | clearing.reached | ~self._is_supplied
        return np.unique(self.operable_h(fault)[concerned[self._near] | concerned[self._far]])

    def dead_zone(self, fault: Record, tripped: Flags, operable: Flags) -> Flags:
        return self.reach(np.array([fault["zone"]], np.int64), self._closed & ~(tripped | operable))

    def supply(
        self,
        dead: Flags,
        held_open: Flags,
        operable: Flags,
        demand: Demand | None,
        kept: Flags | None = None,
    ) -> Supply:
        """Feed what can be fed. With no `demand` the transfer is ideal."""
        zones = self._zones
        passable = (self._closed | operable) & ~held_open
        tree = search(zones.adjacency, passable, zones.sources, zones.is_tie, dead)
        fed_by = tree.last_late
        conducting = passable & self._closed & (fed_by[self._near] == fed_by[self._far])
        conducting[fed_by[fed_by >= 0]] = True
        ideal = Supply(fed_by == NONE, fed_by >= 0, conducting)
        if self._transfer is None or demand is None or not ideal.transferred.any():
            return ideal
        return self._transfer.limit(ideal, operable & ~held_open, demand, kept)

    def restore(self, fault: Record, working: Flags, demand: Demand | None) -> Restoration:
        """Ties that are not `working` never close."""
        clearing = self.clear(fault)
        restored_h, transferred_h = np.full((2, self._zones.count), np.inf)
        ties, supply, proven, limited = np.zeros(len(self._closed), bool), None, True, False
        if fault["temporary"]:
            self._reset(fault, clearing, restored_h)
            return Restoration(self._pieces(fault, clearing, restored_h, transferred_h), ties, None)

        operable_h = self.operable_h(fault)
        kept = None
        for now_h in self.stages_h(fault, clearing).tolist():
            if now_h > fault["repair_h"] + SAME_TIME_H:
                break
            operable = operable_h <= now_h
            done_h = now_h + fault["transfer_h"]
            pays = done_h + fault["return_h"] < fault["repair_h"] - SAME_TIME_H
            usable = self._closed | (working & pays)
            dead = self.dead_zone(fault, clearing.tripped, operable)
            state = self.supply(dead, clearing.tripped & ~operable, operable & usable, demand, kept)
            restored_h[state.live & (restored_h > now_h)] = now_h
            if pays:
                transferred_h[~(state.live | state.transferred)] = np.inf
                transferred_h[state.transferred & (transferred_h > done_h)] = done_h
                ties |= state.conducting & self._zones.is_tie
                proven &= state.proven
                limited |= state.limit is not None
                kept = state.transferred if state.transferred.any() else None
            if pays or kept is None:
                supply = state
        pieces = self._pieces(fault, clearing, restored_h, transferred_h)
        return Restoration(pieces, ties, supply, proven, limited)

    def reset_h(self, fault: Record) -> Floats:
        """By device: how long it stays open if a temporary fault trips it."""
        zones = self._zones
        manual_h = np.where(np.isnan(zones.reset_h), fault["switching_h"], zones.reset_h)
        return np.where(zones.kind == RECLOSER, 0.0, manual_h)

    def _reset(self, fault: Record, clearing: Clearing, restored_h: Floats) -> None:
        reset_h, sources = self.reset_h(fault), self._zones.sources
        for now_h in np.unique(np.append(reset_h[clearing.tripped], fault["switching_h"])):
            # A source that the fault reached is back when the crew arrives.
            starts = sources[~clearing.reached[sources] | (now_h >= fault["switching_h"])]
            live = self.reach(starts, self._closed & ~(clearing.tripped & (reset_h > now_h)))
            restored_h[live & (restored_h > now_h)] = now_h

    def _pieces(
        self, fault: Record, clearing: Clearing, restored_h: Floats, transferred_h: Floats
    ) -> Records:
        blink = int(fault["blink"])
        blink_end = blink if blink == NONE else int(self._zones.records["end"][blink])
        pieces = np.empty(self._zones.count, PIECE)
        repair_h = np.inf if fault["temporary"] else float(fault["repair_h"])
        times_h = (restored_h, transferred_h, repair_h, float(fault["return_h"]))
        pieces = pieces[: _runs(clearing.interrupted, *times_h, blink, blink_end, pieces)].copy()
        if self._repair_waits:
            wait_for_transfer(pieces, self._arrays.loads_before, float(fault["transfer_h"]))
        return pieces


@kernel
def _runs(
    interrupted: Flags,
    restored_h: Floats,
    transferred_h: Floats,
    repair_h: float,
    return_h: float,
    blink: int,
    blink_end: int,
    pieces: Records,
) -> int:
    """Give each zone its shortest state, and gather runs of like zones into pieces."""
    count = 0
    for zone in range(len(interrupted)):
        state, hours = NORMAL, 0.0
        if interrupted[zone]:
            state, hours = ISOLATED, repair_h
            if is_shorter(TRANSFERRED, transferred_h[zone], state, hours, return_h):
                state, hours = TRANSFERRED, transferred_h[zone]
            if is_shorter(RESTORED, restored_h[zone], state, hours, return_h):
                state, hours = RESTORED, restored_h[zone]
        elif not blink <= zone < blink_end:
            continue
        last = pieces[max(count - 1, 0)]
        if count and last.stop == zone and last.state == state and last.hours == hours:
            last.stop += 1
        else:
            piece, count = pieces[count], count + 1
            piece.start, piece.stop, piece.state, piece.hours = zone, zone + 1, state, hours
    return count
