"""Sums the effects of faults into yearly means, by zone and by section."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Record, Records, kernel, subroutine
from gridrel.contingency.effects import Effects
from gridrel.contingency.faults import SAME_TIME_H, TRANSFERRED, Faults
from gridrel.model.settings import Settings
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, NetworkArrays

# The columns of `Means.zones`.
INTERRUPTIONS, HOURS, MOMENTARIES = range(3)


class Means(NamedTuple):
    zones: Floats  # a year's interruptions, hours out and momentary events
    sections: Floats  # a year's customer interruptions, customer hours and kWh lost


def momentary_limit_h(settings: Settings) -> float:
    return settings.momentary_minutes / 60 + SAME_TIME_H


def expected(arrays: NetworkArrays, faults: Faults, effects: Effects, settings: Settings) -> Means:
    zones = np.zeros((arrays.zones.count + 1, 3))
    depths = np.zeros((arrays.zones.count + 1, 3), np.int64)
    per_fault = np.zeros((len(faults.class_rates), 2, 3))
    sections = np.zeros((len(faults.section_class), 3))
    limit_h = momentary_limit_h(settings)
    _spread(faults, effects, limit_h, arrays.weights_before, zones, depths, per_fault)
    _share(faults.section_class, arrays.failure_rate, arrays.temporary_rate, per_fault, sections)
    return Means(zones[:-1], sections)


@subroutine
def tally(piece: Record, return_h: float, limit_h: float) -> tuple[float, float, float]:
    """The interruptions, hours and momentary events that a piece gives each of its loads."""
    sustained = piece.hours > limit_h
    count, hours, momentary = 1.0 * sustained, piece.hours * sustained, 1.0 - sustained
    if piece.state != TRANSFERRED or return_h == 0:
        return count, hours, momentary
    if return_h > limit_h:
        return count + 1, hours + return_h, momentary
    return count, hours, momentary + 1


@kernel
def _spread(
    faults: Faults,
    effects: Effects,
    limit_h: float,
    weights_before: Floats,
    zones: Floats,
    depths: Ints,
    per_fault: Floats,
) -> None:
    """Add each piece at its start and take it off at its stop, then sum along the zones."""
    for outcome in range(len(effects.scenario)):
        fault = faults.scenarios[effects.scenario[outcome]]
        chance = fault.probability * effects.chance[outcome]
        rate = chance * faults.class_rates[fault.fault_class, int(fault.temporary)]
        caused = per_fault[fault.fault_class, int(fault.temporary)]
        for piece in effects.pieces[effects.first[outcome] : effects.last[outcome]]:
            amounts = tally(piece, fault.return_h, limit_h)
            for column in range(3):
                if amounts[column] > 0:
                    zones[piece.start, column] += rate * amounts[column]
                    zones[piece.stop, column] -= rate * amounts[column]
                    depths[piece.start, column] += 1
                    depths[piece.stop, column] -= 1
            before, after = weights_before[piece.start], weights_before[piece.stop]
            customers = chance * (after[CUSTOMERS] - before[CUSTOMERS])
            caused[0] += amounts[INTERRUPTIONS] * customers
            caused[1] += amounts[HOURS] * customers
            caused[2] += amounts[HOURS] * chance * (after[AVERAGE_KW] - before[AVERAGE_KW])
    for zone in range(1, len(zones)):
        for column in range(3):
            depths[zone, column] += depths[zone - 1, column]
            # Where no piece reaches, the sum is exactly 0, whatever rounding left behind.
            total = zones[zone, column] + zones[zone - 1, column]
            zones[zone, column] = total if depths[zone, column] else 0.0


@kernel
def _share(
    section_class: Ints,
    failure_rate: Floats,
    temporary_rate: Floats,
    per_fault: Floats,
    sections: Floats,
) -> None:
    for section in range(len(section_class)):
        if section_class[section] != NONE:
            caused = per_fault[section_class[section]]
            for column in range(3):
                sections[section, column] = (
                    failure_rate[section] * caused[0, column]
                    + temporary_rate[section] * caused[1, column]
                )


def amounts_by_zone(pieces: Records, return_h: float, limit_h: float, zone_count: int) -> Floats:
    """The effect of one fault, in the columns of `Means.zones`."""
    amounts = np.zeros((zone_count, 3))
    _tally_zones(pieces, return_h, limit_h, amounts)
    return amounts


@kernel
def _tally_zones(pieces: Records, return_h: float, limit_h: float, amounts: Floats) -> None:
    for piece in pieces:
        for zone in range(piece.start, piece.stop):
            amounts[zone, 0], amounts[zone, 1], amounts[zone, 2] = tally(piece, return_h, limit_h)
