"""Results by protection zone."""

import pytest

import gridrel
from random_networks import random_network, sketch


def test_each_zone_has_the_faults_that_its_device_clears():
    zones = gridrel.fmea(gridrel.example()).zones
    assert zones["kind"].to_dict() == {"CB1": "breaker", "F3": "fuse", "CB4": "breaker"}
    assert zones["customers"].tolist() == [400, 50, 600]
    assert zones["feeder"].tolist() == ["North", "North", "South"]
    expected = [
        0.065 * km * customers / 1000 for km, customers in ((5.5, 400), (1.5, 50), (6, 600))
    ]
    assert zones["saifi"].tolist() == pytest.approx(expected)


def test_a_source_names_what_nothing_protects_and_has_its_own_outages():
    network = sketch(["a s x", "b x y"], ["fuse b from", "fuse a to"], {"y": 10})
    network.sources[["failure_rate", "switching_h", "repair_h"]] = 0.5, 1, 2
    zones = gridrel.fmea(network).zones
    assert zones["saidi"].to_dict() == pytest.approx({"b.from": 0.5, "s": 0.5 + 1})


@pytest.mark.parametrize("seed", range(20))
def test_zones_add_up_to_the_system(seed):
    result, indices = gridrel.fmea(random_network(seed)), ["saifi", "saidi", "ens_kwh"]
    assert result.zones[indices].sum().tolist() == pytest.approx(result.system[indices].tolist())
