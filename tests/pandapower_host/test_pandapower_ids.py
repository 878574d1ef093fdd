"""An element named as pandapower does gives what its id gives."""

import numpy as np
import pandapower as pp
import pytest

import gridrel
from gridrel import InputError, plot


@pytest.fixture(scope="module")
def network():
    """Buses 0-1-2 and 0-3-4, with a switch on each line, and an open tie from 2 to 4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 0)
    for line, ends in enumerate([(0, 1), (1, 2), (0, 3), (3, 4), (2, 4)]):
        pp.create_line(net, *ends, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
        kind = "LBS" if ends[0] else "CB"
        pp.create_switch(net, ends[0], line, "l", closed=line < 4, type=kind)
    pp.create_loads(net, [1, 2, 3, 4], 3)
    return gridrel.read(net)


def added_tie(name, one, other):
    line = {"id": "new", "from_node": one, "to_node": other, "length_km": 1}
    switch = {"id": "s", "kind": "disconnector", "section": "new", "end": "to"}
    return {
        "remove": {"devices": name("switch", 1)},
        "add": {"sections": [line], "devices": [switch | {"normally_open": True}]},
        "change": {"sections": {"id": [name("line", 0), name("line", 2)], "repair_h": 2}},
    }


def invested(network, name):
    measures = {
        "recloser": {"place": "recloser", "cost": 1, "sections": name("line", 1)},
        "motor": {"automate": 0.1, "cost": 1, "forbidden": [name("switch", 3)]},
    }
    study = {"network": network, "measures": measures}
    return gridrel.invest(study, budget=2, transfer="ideal").plan.actions.to_dict()


USES = {
    "switching_plan": lambda n, name: gridrel.fmea(n).switching_plan(name("line", 0)),
    "to_dict": lambda n, name: gridrel.fmea(n).to_dict(fault=name("line", 0)),
    "cut_sets": lambda n, name: gridrel.cut_sets(n, name("load", 1)),
    "dc_flow": lambda n, name: gridrel.dc_flow(
        n, opened=name("switch", 1), closed=[name("switch", 4)]
    ).tolist(),
    "place": lambda n, name: gridrel.place(
        n, count=1, candidates=[name("line", 1), name("line", 3)], forbidden=name("line", 1)
    ).to_dict()["plans"],
    "reconfigure": lambda n, name: gridrel.reconfigure(
        n, switches=[name("switch", 4), name("switch", 1)]
    ).to_dict()["plan"],
    "ties": lambda n, name: gridrel.ties(
        n, candidates=[(name("bus", 1), name("bus", 3))]
    ).to_dict(),
    "compare": lambda n, name: gridrel.compare(
        {
            "network": n,
            "economics": {"energy_cost": 1},
            "unit_costs": {"tie": 1, "line_km": 1},
            "alternatives": {"a": added_tie(name, name("bus", 1), name("bus", 3))},
        }
    ).to_dict(),
    "invest": invested,
    "settings": lambda n, name: gridrel.Settings(
        elements={name("line", 0): {"repair_h": 2}, "new": {"section": name("line", 1)}},
        rules=[{"where": {"id": [name("line", 1), "x"]}, "set": {"repair_h": 3}}],
    ),
    "tables": lambda n, name: (
        n.replace(loads=n.loads.assign(node=[name("bus", 2)] * 4)).loads["node"].tolist()
    ),
    "map": lambda n, name: plot.feeder(gridrel.fmea(n), proposed=name("line", 1)).texts[:],
}


@pytest.mark.parametrize("use", USES)
def test_a_table_and_an_index_name_an_element(network, use):
    by_pair = USES[use](network, lambda table, index: (table, np.int64(index)))
    assert repr(by_pair) == repr(USES[use](network, "{}.{}".format))


@pytest.mark.parametrize("use", ["ties", "compare"])
def test_a_bus_goes_by_its_index(network, use):
    by_index = USES[use](network, lambda table, index: index if table == "bus" else (table, index))
    assert repr(by_index) == repr(USES[use](network, "{}.{}".format))


def test_an_unknown_pair_is_named_by_its_id(network):
    with pytest.raises(InputError, match=r"unknown section 'line\.27'"):
        gridrel.fmea(network).switching_plan(("line", 27))


def test_two_ids_of_which_one_is_a_number_are_no_pair():
    with pytest.raises(InputError, match=r"(?s)'x'.*'2'"):
        gridrel.place(gridrel.example(), count=1, candidates=("x", 2))
