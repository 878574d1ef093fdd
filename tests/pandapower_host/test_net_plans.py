"""A net with new devices reads back as the Network that has them."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.protection.protection_devices.fuse import Fuse

import gridrel
from gridrel.model.network import host_of
from pandapower_host.nets import (
    OVERHEAD,
    add_service_transformer,
    assert_same_loads,
    shipped,
    two_feeders,
)


def devices_at(*sites, **columns):
    rows = pd.DataFrame(sites, columns=["kind", "section", "end"]).assign(**columns)
    return rows.set_axis(pd.Index([f"new {n}" for n in range(len(rows))], name="id"))


def study_with(network, new):
    old = network.devices
    sites = set(zip(new["section"], new["end"], strict=True))
    at_site = np.array([site in sites for site in zip(old["section"], old["end"], strict=True)])
    replaced = at_site & (~old["normally_open"] | ("normally_open" in new))
    return gridrel.fmea(network.replace(devices=pd.concat([old[~replaced], new])))


def assert_reads_back(net, new, settings=None):
    before = pp.to_json(net)
    network = gridrel.read(net, settings=settings)
    changed = host_of(network).with_devices(new)
    assert_same_loads(gridrel.fmea(gridrel.read(changed)), study_with(network, new))
    assert pp.to_json(net) == before
    return changed


@pytest.mark.parametrize("name", ["example_multivoltage", "case33bw", "create_cigre_network_mv"])
def test_reclosers_at_random_sites(name):
    net, random = shipped(name), np.random.default_rng(4)
    net.line["temporary_rate_per_km"] = 0.1
    sections = gridrel.read(net).sections.index.drop("trafo3w.0", errors="ignore")
    sections = sections.difference(
        [f"line.{line}" for line in net.line.index[~net.line["in_service"]]], sort=False
    )  # these are ties, and no sites
    for _ in range(2):
        chosen = random.choice(sections, 8, replace=False)
        sites = [("recloser", section, random.choice(["from", "to"])) for section in chosen]
        assert_reads_back(net, devices_at(*sites, fuse_saving=True, operate_h=0.2))


def test_elements_that_take_no_line_switch():
    net = shipped("example_multivoltage")
    net.impedance["failure_rate"] = 0.3
    net.switch.loc[net.switch.et == "b", "failure_rate"] = 0.01
    sites = [("impedance.0", "from"), ("impedance.0", "to"), ("switch.0", "to")]
    sites += [("switch.2", "from"), ("trafo3w.0", "from"), ("trafo3w.0.lv", "from")]
    changed = assert_reads_back(net, devices_at(*(("breaker", *site) for site in sites)))
    for case in (net, changed):
        pp.runpp(case, numba=False)
    assert changed.res_bus.vm_pu[net.bus.index].tolist() == pytest.approx(
        net.res_bus.vm_pu.tolist()
    )


def test_a_replaced_fuse_loses_its_data_and_its_protection_object():
    net = two_feeders()
    Fuse(net, 1, rated_i_a=100)
    net.switch["success"] = [1, 0.5, 1, 1, 1]
    changed = assert_reads_back(net, devices_at(("recloser", "line.1", "from")))
    assert changed.switch["device"].dropna().to_dict() == {1: "recloser"}
    assert changed.protection.empty


def test_the_settings_for_a_replaced_switch_do_not_pass_to_the_new_one():
    settings = gridrel.Settings(elements={"switch.1": {"success": 0.5}})
    changed = assert_reads_back(two_feeders(), devices_at(("recloser", "line.1", "from")), settings)
    assert changed.switch.index.tolist() == [0, 2, 3, 4, 5]


def test_a_tie_can_be_made_remote():
    new = devices_at(("disconnector", "line.4", "to"), normally_open=True, operate_h=0.1)
    changed = assert_reads_back(two_feeders(), new)
    assert changed.switch["closed"].tolist() == [True] * 4 + [False]


def test_a_guessed_fuse_outlives_a_recloser_that_serves_only_its_transformer():
    net = two_feeders()
    pole = pp.create_bus(net, 20)
    spur = pp.create_line(net, 1, pole, 1.0, OVERHEAD)
    add_service_transformer(net, pole)
    net.trafo["temporary_rate"] = 0.5
    changed = assert_reads_back(net, devices_at(("recloser", f"line.{spur}", "from")))
    assert changed.switch["device"].dropna().tolist() == ["recloser", "fuse"]


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_a_written_plan_is_of_the_net_as_it_was_read(suffix, tmp_path):
    net, path = two_feeders(), tmp_path / f"plan{suffix}"
    network = gridrel.read(net)
    net.line["length_km"] *= 2
    new = devices_at(("recloser", "line.1", "from"), ("fuse", "line.3", "to"), operate_h=0.25)
    new["fuse_saving"] = [True, False]
    assert host_of(network).write_devices(new, path) == [path]
    assert_same_loads(gridrel.fmea(gridrel.read(path)), study_with(network, new))


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (("recloser", "line.9", "from"), "no section 'line.9'"),
        (("gadget", "line.1", "from"), "'gadget' is unknown"),
        (("disconnector", "line.0", "from"), "would guess a breaker"),
    ],
)
def test_a_plan_that_would_not_read_back_is_refused(site, message, tmp_path):
    with pytest.raises(gridrel.InputError, match=message):
        host_of(gridrel.read(two_feeders())).write_devices(devices_at(site), tmp_path / "a.json")
    assert not list(tmp_path.iterdir())
