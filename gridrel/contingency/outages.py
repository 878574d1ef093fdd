"""Lists the outages that a network can have, and the ways in which protection clears each.

An *element* is a thing that can be out: the sections, then the sources. Sections that share a zone
and their times have the same outages, and form one *class*. A *scenario* is one kind of outage of
one class, with one device clearing it.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import (
    NONE,
    Floats,
    Ints,
    Record,
    Records,
    add_to,
    kernel,
    record_type,
    subroutine,
)
from gridrel.errors import InputError, suggestion
from gridrel.topology.arrays import REPAIR_H, RETURN_H, SWITCHING_H, TRANSFER_H, NetworkArrays
from gridrel.topology.graph import FUSE, RECLOSER

PERMANENT, TEMPORARY, PLANNED = range(3)  # the columns of `NetworkArrays.outage_rates`

# Outcomes rarer than this cannot show in a sum of doubles.
NEGLIGIBLE = 1e-16

SCENARIO = record_type(
    probability=np.float64,  # given an outage of its class and kind
    switching_h=np.float64,
    repair_h=np.float64,  # or the duration of planned work, whose other times are 0
    transfer_h=np.float64,
    return_h=np.float64,
    outage_class=np.int32,
    zone=np.int32,
    trip=np.int32,  # the zone whose head opens, or where the fault enters a closed loop
    blink=np.int32,  # the zone of a recloser that opens for a moment, or NONE
    source=np.int32,  # the row of a source that is lost, or NONE
    kind=np.int8,
    meets_loop=np.bool_,  # a closed loop bears on what it interrupts, or on what ties can reach
)

# A zone rarely has more kinds of section; looking further back would cost linear time.
_CLASSES_COMPARED = 8
# Columns added to the times: the first where there is planned work, and both for a patrol.
_PLANNED_H, _PATROL_H = RETURN_H + 1, RETURN_H + 2


class Outages(NamedTuple):
    """Scenarios come class by class and kind by kind, with the nearest clearing device first."""

    scenarios: Records
    element_class: Ints  # NONE for an element that is never out, or has no supply
    element_rates: Floats  # [element, kind]: outages a year
    class_rates: Floats


def element_ids(arrays: NetworkArrays) -> pd.Index:
    """The ids of the sections, then of the sources. A source that shares one gets a prefix."""
    sections, sources = arrays.tables["sections"].index, arrays.tables["sources"].index
    ids = sections.append(sources.where(~sources.isin(sections), "source " + sources))
    return ids.rename("section")


def with_permanent_faults(outages: Outages) -> tuple[Ints, Ints]:
    """The elements that have any, and each one's scenario in which the nearest device clears it."""
    rows = np.flatnonzero(
        (outages.element_rates[:, PERMANENT] > 0) & (outages.element_class != NONE)
    )
    return rows, np.searchsorted(outages.scenarios["outage_class"], outages.element_class[rows])


def permanent_fault(arrays: NetworkArrays, outages: Outages, section: str) -> int:
    """That scenario, for the section or source with this id."""
    ids, (rows, scenarios) = element_ids(arrays), with_permanent_faults(outages)
    if section not in ids:
        raise InputError(f"unknown section {section!r}{suggestion(str(section), ids)}")
    if not (is_its := ids[rows] == section).any():
        raise InputError(f"section {section!r} has no permanent faults, or no supply")
    return int(scenarios[is_its][0])


def list_outages(arrays: NetworkArrays) -> Outages:
    """Every outage of a network."""
    zones, count, rates = arrays.zones, len(arrays.failure_rate), arrays.outage_rates
    zone, times_h, live = zones.of_section, arrays.times_h, zones.live_sections
    if arrays.has_planned_work or arrays.has_patrol:
        planned_h = arrays.tables["sections"]["planned_h"].to_numpy(float, na_value=0.0)
        times_h = np.column_stack((times_h, planned_h))
    if arrays.has_patrol:
        times_h = np.column_stack((times_h, arrays.patrol_h))
        live = live[np.lexsort((arrays.search_area[live], zone[live]))]  # so that classes are few
    element_class, examples = np.full(len(rates), NONE, np.int32), np.empty(count, np.int32)
    class_rates = np.zeros(rates.shape)
    class_count = _group_sections(live, zone, times_h, rates, element_class, examples, class_rates)
    examples, class_rates = examples[:class_count], class_rates[:class_count].copy()
    scenarios = np.empty(np.count_nonzero(class_rates) + 1, SCENARIO)
    inputs = (zones.records, zone, times_h, examples, class_rates)
    while (needed := _list_scenarios(*inputs, scenarios)) > len(scenarios):
        scenarios = np.empty(needed, SCENARIO)
    outages = Outages(scenarios[:needed], element_class, rates, class_rates)
    return _with_source_losses(arrays, outages) if arrays.has_failing_sources else outages


def _with_source_losses(arrays: NetworkArrays, outages: Outages) -> Outages:
    """Each source that can fail is a class of its own, with one permanent scenario."""
    sources = arrays.tables["sources"]
    rows = np.flatnonzero(sources["failure_rate"] > 0)
    losses, elements = np.zeros(len(rows), SCENARIO), len(arrays.failure_rate) + rows
    losses["probability"], losses["blink"], losses["source"] = 1, NONE, rows
    losses["zone"] = losses["trip"] = arrays.zones.of_vertex[arrays.graph.source_vertex[rows]]
    losses["meets_loop"] = ~arrays.zones.records["radial"][losses["zone"]]
    for time in ("switching_h", "repair_h"):
        losses[time] = sources[time].to_numpy()[rows]
    classes = len(outages.class_rates) + np.arange(len(rows))
    losses["outage_class"] = outages.element_class[elements] = classes
    return outages._replace(
        scenarios=np.concatenate((outages.scenarios, losses), dtype=SCENARIO),
        class_rates=np.concatenate((outages.class_rates, outages.element_rates[elements])),
    )


@kernel
def _group_sections(
    live_sections: Ints,
    section_zone: Ints,
    times_h: Floats,
    rates: Floats,
    section_class: Ints,
    examples: Ints,
    class_rates: Floats,
) -> int:
    """Give each section its class, and each class an example. Returns how many there are."""
    count, zone, first_of_zone = 0, NONE, 0
    for section in live_sections:
        if section_zone[section] != zone:
            zone, first_of_zone = section_zone[section], count
        own = rates[section, PERMANENT], rates[section, TEMPORARY], rates[section, PLANNED]
        if own[PERMANENT] + own[TEMPORARY] + own[PLANNED] == 0:
            continue
        match, oldest = count - 1, max(first_of_zone, count - _CLASSES_COMPARED)
        while match >= oldest and not _have_same_times(times_h, section, examples[match]):
            match -= 1
        if match < oldest:
            match, examples[count], count = count, section, count + 1
        section_class[section] = match
        add_to(class_rates[match], 0, own)
    return count


@subroutine
def _have_same_times(times_h: Floats, one: int, other: int) -> bool:
    same = True
    for time in range(times_h.shape[1]):
        same &= times_h[one, time] == times_h[other, time]
    return same


@kernel
def _list_scenarios(
    zones: Records,
    section_zone: Ints,
    times_h: Floats,
    examples: Ints,
    class_rates: Floats,
    scenarios: Records,
) -> int:
    """Climb from each class through the protective devices, for as long as they may fail.

    Returns how many scenarios there are, which may be more than there was room to write.
    """
    count = 0
    for outage_class in range(len(examples)):
        section = examples[outage_class]
        zone = section_zone[section]
        for kind in range(3):
            clearing = zone if kind == PLANNED else zones[zone].protector
            uncleared = 1.0 if class_rates[outage_class, kind] > 0 else 0.0
            while uncleared > NEGLIGIBLE:
                head = zones[clearing]
                success = head.success if head.radial and kind == PERMANENT else 1.0
                if success > 0:
                    scenario = scenarios[min(count, len(scenarios) - 1)]
                    scenario.probability, scenario.kind = uncleared * success, kind
                    scenario.outage_class, scenario.zone = outage_class, zone
                    _describe(scenario, zones, clearing, times_h[section])
                    count += 1
                uncleared *= 1 - success
                if success < 1:
                    clearing = zones[head.parent].protector
    return count


@subroutine
def _describe(scenario: Record, zones: Records, clearing: int, times_h: Floats) -> None:
    """Fill in its times, and what trips or blinks when the head of `clearing` acts."""
    head, sectionalizer = zones[clearing], zones[scenario.zone].sectionalizer
    scenario.trip, scenario.blink, scenario.source = clearing, NONE, NONE
    scenario.switching_h, scenario.repair_h = times_h[SWITCHING_H], times_h[REPAIR_H]
    scenario.transfer_h, scenario.return_h = times_h[TRANSFER_H], times_h[RETURN_H]
    if scenario.kind == PERMANENT and len(times_h) > _PATROL_H:
        scenario.switching_h += times_h[_PATROL_H]
        scenario.repair_h += times_h[_PATROL_H]
    if scenario.kind == PLANNED:
        scenario.switching_h = scenario.transfer_h = scenario.return_h = 0.0
        scenario.repair_h = times_h[_PLANNED_H]
    elif head.radial:
        below = sectionalizer if sectionalizer > clearing else NONE
        acting = trip_and_blink(scenario.kind, head.kind, clearing, below, head.saver)
        scenario.trip, scenario.blink = acting
    trip = zones[scenario.trip]
    has_tied_loop = trip.has_loop and trip.has_tie and scenario.kind != TEMPORARY
    scenario.meets_loop = has_tied_loop or not head.radial


@subroutine
def waits_for_crew(outage: Record, stage_h: Any) -> Any:
    """Whether what is switched at this time of an outage is done later if its crew is late."""
    return (stage_h == outage["switching_h"]) & (outage["kind"] == PERMANENT)


@subroutine
def trip_and_blink(
    fault_kind: int, device_kind: int, clearing: int, sectionalizer: int, saver: int
) -> tuple[int, int]:
    """On a radial path: the device that trips, and the recloser that opens for a moment or NONE.

    `clearing` is the protective device that acts, `sectionalizer` the nearest one to the fault
    between them, and `saver` the recloser that would save a fuse there. Any numbering will do.
    """
    if device_kind == FUSE:
        return clearing, saver
    if device_kind == RECLOSER and fault_kind == TEMPORARY:
        return clearing, clearing
    if device_kind == RECLOSER and sectionalizer != NONE:
        return sectionalizer, clearing
    return clearing, NONE
