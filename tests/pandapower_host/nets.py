"""Nets and checks that the pandapower tests share."""

import copy
from functools import cache

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridrel

OVERHEAD = "94-AL1/15-ST1A 20.0"
NO_GUESSED_PROTECTION = gridrel.Settings(guess_feeder_breakers=False, guess_transformer_fuses=False)


@cache
def _built(make, **options):
    return make(**options)


def shipped(name, **options):
    return copy.deepcopy(_built(getattr(pn, name), **options))


def empty_net():
    return copy.deepcopy(_built(pp.create_empty_network))


def _two_feeders():
    net = empty_net()
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 0, 3, 2], [1, 2, 3, 4, 4], [2.0, 3.0, 1.0, 4.0, 5.0], OVERHEAD)
    pp.create_switches(
        net,
        [0, 1, 0, 3, 4],
        [0, 1, 2, 3, 4],
        "l",
        closed=[True, True, True, True, False],
        type=["CB", "LBS", "CB", "LBS", "LBS"],
    )
    pp.create_loads(net, [1, 2, 3, 4], [1.0, 0.5, 0.8, 0.2], [0.3, 0.2, 0.1, 0.1])
    return net


def two_feeders():
    """Switch N is on line N.

    bus 0 -CB- line 0, 2 km - bus 1 -LBS- line 1, 3 km - bus 2 - line 4, 5 km -+
    bus 0 -CB- line 2, 1 km - bus 3 -LBS- line 3, 4 km - bus 4 ---- open LBS --+
    """
    return copy.deepcopy(_built(_two_feeders))


def add_service_transformer(net, bus):
    low = pp.create_bus(net, 0.4)
    pp.create_load(net, low, 0.1)
    return pp.create_transformer(net, bus, low, "0.4 MVA 20/0.4 kV")


def problems_of(source, **options):
    """The table, row and column of each problem."""
    with pytest.raises(gridrel.InputError) as error:
        gridrel.read(source, **options)
    return {(problem.table, problem.row, problem.column) for problem in error.value.problems}


def assumed(study, *words):
    """The one assumption with all these words."""
    (found,) = [line for line in study.assumptions if all(word in line for word in words)]
    return found


def assert_same_loads(first, second):
    columns = ["failure_rate", "unavailability_h", "momentary_rate", "ens_kwh"]
    pd.testing.assert_frame_equal(first.loads[columns], second.loads[columns], rtol=1e-10)
    pd.testing.assert_series_equal(first.system, second.system, rtol=1e-10)


def two_lines(load_mw, km=(1, 1), ohm_per_km=(0.2, 0.1), max_i_ka=0.4):
    """One load on cable 0, with cable 1 on standby behind the open switch 3."""
    net = empty_net()
    source, far = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, source)
    for closed, length_km in zip((True, False), km, strict=True):
        line = pp.create_line_from_parameters(
            net, source, far, length_km, *ohm_per_km, 0, max_i_ka, type="cs"
        )
        pp.create_switch(net, source, line, "l", type="CB")
        pp.create_switch(net, far, line, "l", type="LBS", closed=closed)
    pp.create_load(net, far, load_mw)
    return net


def noted(study, code):
    """The elements that the assumptions with this code name."""
    return [id_ for note in study.assumptions if note.code == code for id_ in note.values["names"]]


def warned(study, code):
    (found,) = [finding for finding in study.warnings if finding.code == code]
    return found
