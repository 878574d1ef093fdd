"""The ways in which a fault can be cleared, and the form that its effect takes."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Records, kernel, record_type
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.graph import FUSE, RECLOSER

NORMAL, RESTORED, TRANSFERRED, ISOLATED, WAITING = range(5)
STATE_LETTERS = "NRTIW"

# Times closer than this are equal, whatever the rounding of their sums.
SAME_TIME_H = 1e-9
# Outcomes rarer than this cannot show in a sum of doubles.
NEGLIGIBLE = 1e-16

# One way in which the faults of a class unfold. A class is the sections that share a zone and
# their times, and so the effects of their faults.
SCENARIO = record_type(
    probability=np.float64,
    switching_h=np.float64,
    repair_h=np.float64,
    transfer_h=np.float64,
    return_h=np.float64,
    fault_class=np.int32,
    zone=np.int32,
    trip=np.int32,  # the zone whose head opens, or where the fault enters a closed loop
    blink=np.int32,  # the zone of a recloser that opens for a moment, or NONE
    temporary=np.bool_,
    needs_search=np.bool_,  # closed loops make ranges of zones unfit to describe it
)

# The zones in range(start, stop) are out for `hours`. A NORMAL piece is a momentary event.
PIECE = record_type(hours=np.float64, start=np.int32, stop=np.int32, state=np.int8)

# A zone rarely has more kinds of section; looking further back would cost linear time.
_CLASSES_COMPARED = 8


class Faults(NamedTuple):
    """Scenarios come class by class: permanent ones, likeliest trip first, then the temporary."""

    scenarios: Records
    section_class: Ints  # NONE for a section that cannot fail or is dead
    class_rates: Floats  # permanent and temporary faults a year


def list_faults(arrays: NetworkArrays) -> Faults:
    zones, count = arrays.zones, len(arrays.failure_rate)
    section_class, examples = np.full(count, NONE, np.int32), np.empty(count, np.int32)
    class_rates = np.zeros((count, 2))
    class_count = _group_sections(
        zones.live_sections,
        zones.of_section,
        arrays.times_h,
        arrays.failure_rate,
        arrays.temporary_rate,
        section_class,
        examples,
        class_rates,
    )
    examples, class_rates = examples[:class_count], class_rates[:class_count].copy()
    scenarios = np.empty(np.count_nonzero(class_rates) + 1, SCENARIO)
    inputs = (zones.records, zones.of_section, arrays.times_h, examples, class_rates)
    while (needed := _list_scenarios(*inputs, scenarios)) > len(scenarios):
        scenarios = np.empty(needed, SCENARIO)
    return Faults(scenarios[:needed], section_class, class_rates)


@kernel
def _group_sections(
    live_sections: Ints,
    section_zone: Ints,
    times_h: Floats,
    failure_rate: Floats,
    temporary_rate: Floats,
    section_class: Ints,
    examples: Ints,
    class_rates: Floats,
) -> int:
    count, zone, first_of_zone = 0, NONE, 0
    for section in live_sections:
        if section_zone[section] != zone:
            zone, first_of_zone = section_zone[section], count
        if failure_rate[section] + temporary_rate[section] == 0:
            continue
        match = count
        for candidate in range(max(first_of_zone, count - _CLASSES_COMPARED), count):
            alike = True
            for time in range(times_h.shape[1]):
                alike &= times_h[section, time] == times_h[examples[candidate], time]
            match = candidate if alike else match
        if match == count:
            examples[match], count = section, count + 1
        section_class[section] = match
        class_rates[match, 0] += failure_rate[section]
        class_rates[match, 1] += temporary_rate[section]
    return count


@kernel
def _list_scenarios(
    zones: Records,
    section_zone: Ints,
    times_h: Floats,
    examples: Ints,
    class_rates: Floats,
    scenarios: Records,
) -> int:
    """Returns how many there are, which may be more than were written."""
    count = 0
    for fault_class in range(len(examples)):
        section = examples[fault_class]
        zone = section_zone[section]
        for temporary in range(2):
            clearing = zones[zone].protector
            uncleared = 1.0 if class_rates[fault_class, temporary] > 0 else 0.0
            while uncleared > NEGLIGIBLE:
                head = zones[clearing]
                success = head.success if head.radial and not temporary else 1.0
                trip, blink = clearing, NONE
                if head.kind == FUSE and head.radial:
                    blink = head.saver
                elif head.kind == RECLOSER and head.radial:
                    if temporary:
                        blink = clearing
                    elif zones[zone].sectionalizer > clearing:
                        trip, blink = zones[zone].sectionalizer, clearing
                if success > 0:
                    scenario = scenarios[min(count, len(scenarios) - 1)]
                    scenario.probability, scenario.temporary = uncleared * success, temporary
                    scenario.fault_class, scenario.zone = fault_class, zone
                    scenario.trip, scenario.blink = trip, blink
                    scenario.switching_h = times_h[section, 0]
                    scenario.repair_h = times_h[section, 1]
                    scenario.transfer_h = times_h[section, 2]
                    scenario.return_h = times_h[section, 3]
                    tangled = zones[trip].has_loop and zones[trip].has_tie and not temporary
                    scenario.needs_search = tangled or not head.radial
                    count += 1
                uncleared *= 1 - success
                if success < 1:
                    clearing = zones[head.parent].protector
    return count
