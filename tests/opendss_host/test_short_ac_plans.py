"""Under `ac`, load is shed at a few switches, and not service by service."""

import random

import gridrel
from opendss_host.circuits import read

SPANS, SERVICES = 5, 40


def fused_trunk(order):
    """A trunk with a switch on each span, and a weak tie at its end. Its services have fuses."""
    rng, lines = random.Random(1), []
    for span in range(SPANS):
        above = f"t{span - 1}" if span else "a"
        lines.append(f"New Line.sw{span} bus1={above} bus2=t{span} switch=yes faultrate=0")
        for name in (f"n{span}_{number}" for number in range(SERVICES)):
            lines.append(
                f"New Line.{name} bus1=t{span} bus2={name} length=0.01 units=km faultrate=0\n"
                f"New Fuse.{name} monitoredobj=Line.{name} ratedcurrent=100\n"
                f"New Load.{name} bus1={name} kv=12.47 kw={rng.uniform(5, 30):.1f} vminpu=0.5"
            )
    random.Random(order).shuffle(lines)
    return (
        "\n".join(lines)
        + f"""
    New Line.other bus1=src bus2=d length=30 units=km r1=0.2 x1=0.3 r0=0.2 x0=0.3 faultrate=0
    New Line.tie bus1=d bus2=t{SPANS - 1} switch=yes enabled=no faultrate=0
    Set voltagebases=[12.47]
    Calcv"""
    )


def test_a_voltage_limit_is_met_by_opening_the_trunk(tmp_path):
    network = read(tmp_path, fused_trunk(order=0))
    plan = gridrel.fmea(network, transfer="ac").switching_plan("line.head")
    assert len(plan.steps) <= 12
    assert plan.waiting and "low voltage" in plan.limit
    assert 0.9 <= plan.lowest_voltage_pu < 0.905  # so next to no load is given up
    shuffled = gridrel.fmea(read(tmp_path, fused_trunk(order=1)), transfer="ac")
    assert shuffled.switching_plan("line.head").steps == plan.steps
