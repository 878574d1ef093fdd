"""What the user states of a generator outranks the rating that the net gives it."""

import pandapower as pp
import pandas as pd
import pytest

import gridrel

STATED = {"grid_forming": True, "output_kw": 150}


@pytest.fixture(scope="module")
def net():
    """The sgen runs at 150 kW and is rated at 300. The load draws 200 kW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    for bus in (0, 1):
        pp.create_line_from_parameters(net, bus, bus + 1, 1, 0.1, 0.1, 0, 0.3)
        pp.create_switch(net, bus, bus, "l", type="LBS" if bus else "CB")
    pp.create_load(net, 2, 0.2)
    pp.create_sgen(net, 2, 0.15, max_p_mw=0.3)
    pp.create_storage(net, 2, 0, 1, sn_mva=0.25, soc_percent=0.5, profile="daily")
    net["load_shapes"] = pd.DataFrame({"daily": [0.0, 1.0] * 12, "sun": [1.0, 0.5] * 12})
    net.switch["phases"] = [3, 1]
    net.line["planned_rate_per_km"] = 0.1
    return net


def generator(net, id_, **settings):
    return gridrel.read(net, settings=settings).generators.loc[id_]


def test_a_stated_output_stands_even_where_it_equals_the_set_point(net):
    assert generator(net, "sgen.0", elements={"sgen.0": {"grid_forming": True}}).output_kw == 300
    assert generator(net, "sgen.0", elements={"sgen.0": STATED}).output_kw == 150
    rules = [{"where": {"id": "sgen.0"}, "set": STATED}]
    assert generator(net, "sgen.0", rules=rules).output_kw == 150


def test_an_edited_output_stands_too(net):
    network = gridrel.read(net, settings={"elements": {"sgen.0": {"grid_forming": True}}})
    network.generators.loc["sgen.0", "output_kw"] = 150
    assert gridrel.fmea(network).generators["ens_saved_kwh"].sum() == 0

    changes = {"small": STATED, "rated": {"grid_forming": True}}
    alternatives = {
        name: {"change": {"generators": {"id": "sgen.0"} | row}} for name, row in changes.items()
    }
    study = {"network": net, "economics": {"energy_cost": 1}, "alternatives": alternatives}
    saving = gridrel.compare(study).alternatives["yearly_saving"]
    assert saving["small"] == 0 < saving["rated"]


@pytest.mark.parametrize("id_", ["sgen.0", "storage.0"])
def test_a_stated_profile_stands(net, id_):
    stated = {"grid_forming": True, "profile": "sun"}
    assert generator(net, id_, elements={id_: stated}).profile == "sun"


def test_a_battery_leaves_its_schedule_whatever_its_output(net):
    assert generator(net, "storage.0").profile == "daily"
    assert pd.isna(generator(net, "storage.0", elements={"storage.0": STATED}).profile)


def test_columns_that_may_not_do_what_was_meant_are_pointed_out(net):
    codes = {note.code for note in gridrel.read(net).assumptions}
    assert {"net_nearly_empty_storage", "net_phases_on_switch", "net_unused_column"} <= codes
