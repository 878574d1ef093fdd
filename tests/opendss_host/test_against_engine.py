"""Indices against OpenDSS's own RelCalc, against tables, and on the public test feeders."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel
from gridrel.model.network import host_of
from opendss_host.circuits import ROOT, SMALL, compiled, indices, master

FEEDERS = ROOT.parent / "shared/feeders"
# RelCalc knows nothing of switching, and has everyone wait for the repair.
PROTECTION_ONLY = gridrel.Settings(
    defaults={kind: {"switching_h": 1000} for kind in ("line", "transformer")},
    guess_transformer_fuses=False,
    out_of_service_ties=False,
)


def relcalc(path):
    engine = compiled(path)
    engine("RelCalc")
    engine.Meters.First()
    return approx([engine.Meters.SAIFI(), engine.Meters.SAIDI()], rel=1e-9)


def permanent_indices(path):
    network = gridrel.read(path, settings=PROTECTION_ONLY)
    network.sections["temporary_rate"] = 0.0
    return list(gridrel.fmea(network).system[["saifi", "saidi"]])


def test_the_small_feeder_equals_relcalc():
    assert permanent_indices(SMALL) == relcalc(SMALL)
    assert permanent_indices(SMALL) == approx([0.595, 1.955])
    # As it stands, its relay recloses on the temporary faults, and its switch only saves hours.
    assert gridrel.fmea(SMALL).system["saifi"] == approx(0.595)


@pytest.mark.parametrize("seed", range(12))
def test_random_radial_feeders_equal_relcalc(tmp_path, seed):
    rng, lines = np.random.default_rng(seed), ["New Circuit.random bus1=b0 basekv=12.47"]
    for n in range(1, 40):
        parent = rng.integers(1, n) if n > 1 else 0
        data = f"faultrate={rng.uniform(0.01, 0.3)} repair={rng.uniform(1, 9)}"
        data += f" pctperm={rng.uniform(10, 100)}" if rng.random() < 0.8 else ""
        size = f"length={rng.uniform(0.1, 3)} units={rng.choice(['km', 'mi', 'kft'])}"
        lines += [f"New Line.l{n} bus1=b{parent} bus2=b{n} {size} {data}"]
        lines += [f"New Load.p{n} bus1=b{n} kv=12.47 kw=1 numcust={rng.integers(1, 90)}"]
        if n == 1 or rng.random() < 0.3:
            lines += [f"New {rng.choice(['Relay', 'Recloser', 'Fuse'])}.d{n} Line.l{n} 1"]
    lines += ["New EnergyMeter.m Line.l1 1", "Set controlmode=off", "Solve"]
    path = master(tmp_path, "\n".join(lines), head="")
    assert permanent_indices(path) == relcalc(path)


def test_a_feeder_as_tables_and_as_a_script():
    sections = pd.DataFrame(
        [
            ("L1", "src", "b1", 0.2, 0, 4),
            ("SW", "b1", "b1s", 0, 0, 1),
            ("L2", "b1s", "b2", 0.3, 0.3, 2),
            ("L3", "b1", "b3", 0.25, 0, 2),
            ("L4", "b2", "b4", 0.4, 0, 6),
            ("TIE", "b4", "src", 0, 0, 1),
            ("T1", "b3", "b3lv", 0.05, 0, 20),
        ],
        columns=["id", "from_node", "to_node", "failure_rate", "temporary_rate", "repair_h"],
    )
    kinds = {"L1": "recloser", "L3": "fuse", "L4": "recloser"}
    kinds |= dict.fromkeys(("SW", "TIE"), "disconnector")
    devices = pd.DataFrame({"id": list(kinds), "section": list(kinds), "kind": kinds.values()})
    loads = pd.DataFrame(
        [("A", "b1", 100, 400), ("B", "b2", 50, 300), ("C", "b3lv", 10, 100), ("D", "b4", 40, 200)],
        columns=["id", "node", "customers", "average_kw"],
    )
    tables = gridrel.Network(
        sections.assign(switching_h=1.0),
        devices.assign(end="from", normally_open=devices["id"] == "TIE"),
        loads,
        pd.DataFrame({"id": ["S"], "node": ["src"]}),
    )
    script = gridrel.read(SMALL)
    assert indices(script) == approx(indices(tables))
    columns = ["failure_rate", "unavailability_h", "momentary_rate", "ens_kwh"]
    by_load = [gridrel.fmea(network).loads[columns].to_numpy() for network in (script, tables)]
    assert by_load[0] == approx(by_load[1])


@pytest.mark.skipif(not FEEDERS.is_dir(), reason="the public test feeders are not here")
@pytest.mark.parametrize(
    ("name", "ties", "substation_units"),
    [
        ("ieee13/13Bus/IEEE13Nodeckt.dss", 0, 2),
        ("ieee34/34Bus/ieee34Mod1.dss", 0, 3),
        ("ieee123/123Bus/IEEE123Master.dss", 2, 4),
        ("ieee8500/Master.dss", 5, 5),
        ("ckt5/Master_ckt5.dss", 2, 1),
    ],
)
@pytest.mark.thorough
def test_public_feeders_run_with_no_settings(tmp_path, name, ties, substation_units):
    result, engine = gridrel.run(FEEDERS / name), compiled(FEEDERS / name)
    network = result.network
    assert network.devices["section"][network.devices["normally_open"]].nunique() == ties
    buses = [bus for bus in engine.Circuit.AllBusNames() if not bus.endswith("_open")]
    assert len(network.nodes) == len(buses) == len(network.sections) - ties + 1
    assert result.loads["failure_rate"].count() == engine.Loads.Count()
    assert network.loads["peak_kw"].sum() == approx(sum(x.kW() for x in engine.Loads), rel=0.01)

    # With one breaker, each fault on a line that no transformer's fuse covers reaches everyone,
    # as does that of a substation transformer or a regulator bank.
    km_by_unit, km_by_buses, feeder_kv = {2: 0.3048, 3: 1, 5: 0.3048e-3}, {}, []
    for line in engine.Lines:
        buses = tuple(bus.partition(".")[0] for bus in (line.Bus1(), line.Bus2()))
        engine.Circuit.SetActiveBus(buses[0])
        feeder_kv.append(engine.Bus.kVBase())
        if not line.IsSwitch() and feeder_kv[-1] > 0.9 * feeder_kv[0]:
            km_by_buses[buses] = line.Length() * km_by_unit.get(line.Units(), 1)
    shared_rate = 0.065 * sum(km_by_buses.values()) + 0.015 * substation_units
    on_feeder = np.isclose(network.nodes["kv"], feeder_kv[0] * 3**0.5)
    assert result.nodes["failure_rate"][network.nodes.index[on_feeder]].max() == approx(shared_rate)
    assert 1 < result.system["caidi"] < 10

    flow = host_of(network).power_flow(network)
    lowest_pu = flow.solve([], []).lowest_voltage_pu.min()
    flow.close()
    live = gridrel.read(engine)
    engine("Set maxiterations=100 maxcontroliter=100\nSolve")
    assert lowest_pu == approx(min(pu for pu in engine.Circuit.AllBusMagPu() if pu > 0.1), abs=5e-3)

    host_of(live).write_devices(live.devices.iloc[:0], tmp_path / "copy.dss")
    copy = gridrel.read(tmp_path / "copy.dss")
    assert indices(copy, "dc") == approx(indices(live, "dc"))
    assert indices(live, "dc") == approx(result.system.dropna().to_dict())
    assert copy.sections["capacity_kw"].count() == network.sections["capacity_kw"].count()
