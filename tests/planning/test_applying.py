"""A plan of any mix of measures reads back, from its model, with the same indices."""

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridrel
from gridrel.model.building import build_network
from gridrel.model.host import Draft
from gridrel.planning.applying import applied, write_plan
from gridrel.planning.edits import edited
from opendss_host.circuits import compiled, master

SCRIPT = """
New Circuit.c basekv=12.47 bus1=s
New Line.a1 bus1=s bus2=a1 length=2 units=km
New Line.sw bus1=a1 bus2=a1x switch=y
New Line.a2 bus1=a1x bus2=a2 length=9 units=kft faultrate=0.1 pctperm=40 repair=4
New Line.a3 bus1=a2 bus2=a3 length=1 units=km
New Line.b1 bus1=s bus2=b1 length=3 units=km normamps=60
New Line.b2 bus1=b1 bus2=b2 length=2 units=km
New Line.idle bus1=a2 bus2=b1 length=1 units=km enabled=no
New Recloser.r Line.b2 1 PhaseTrip=400
New Fuse.f Line.a3 1 RatedCurrent=100
New Load.a1 bus1=a1 kv=12.47 kw=300 numcust=30
New Load.a2 bus1=a2 kv=12.47 kw=400 numcust=10
New Load.a3 bus1=a3 kv=12.47 kw=200 numcust=50
New Load.b2 bus1=b2 kv=12.47 kw=500 numcust=20
Set VoltageBases=[12.47]
CalcVoltageBases
"""
# For each model: a site, a line to trim, two nodes to tie, and a node beside the source.
PLACES = {
    "opendss": ("line.a3", "line.a2", "a3", "b2", "s"),
    "pandapower": ("line.5", "line.2", "bus.17", "bus.24", "bus.0"),
    "tables": ("S3", "S2", "C", "D", "substation"),
}
SUFFIXES = {"opendss": ".dss", "pandapower": ".json", "tables": ".xlsx"}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    master = tmp_path_factory.mktemp("model") / "Master.dss"
    master.write_text(SCRIPT)
    net = pn.case33bw()
    pp.create_switch(net, 10, 10, "l")
    return {"opendss": master, "pandapower": net, "tables": gridrel.example()}


def with_measures(network, model, measures):
    site, line, near, far, head = PLACES[model]
    at_site = network.devices.index[network.devices["section"].eq(site)].tolist()
    figures = {"failure_rate_per_km": 0.1, "switching_h": 1, "repair_h": 5, "length_km": 0.8}
    opened = {"kind": "disconnector", "end": "to", "normally_open": True}
    recloser = {"id": "R", "kind": "recloser", "section": site, "end": "from", "fuse_saving": True}
    battery = {"id": "BESS 1", "node": near, "output_kw": 300, "energy_kwh": 500}
    edits = {
        "recloser": {"remove": {"devices": at_site}, "add": {"devices": [recloser]}},
        "motors": {"change": {"devices": [{"id": "*", "operate_h": 0.1}]}},
        "trimming": {"change": {"sections": [{"id": line, "failure_rate_per_km": 0.01}]}},
        "tie": {
            "add": {
                "sections": [
                    figures | {"id": "new tie", "from_node": near, "to_node": "pole"},
                    {
                        "id": "link",
                        "kind": "switch",
                        "from_node": "pole",
                        "to_node": far,
                        "capacity_kw": 450,
                    },
                ],
                "devices": [opened | {"id": "NO", "section": "link", "operate_h": 0.2}],
            }
        },
        "tie from the busbar": {
            "add": {
                "sections": [figures | {"id": "express", "from_node": head, "to_node": near}],
                "devices": [opened | {"id": "NO2", "section": "express"}],
            }
        },
        "battery": {"add": {"generators": [battery | {"grid_forming": True}]}},
        "slow crew": {"change": {"sections": [{"id": line, "switching_h": 2}]}},
    }
    for measure in measures:
        network = edited(network, edits[measure])
    return network


def assert_same_indices(source, plan, settings=None):
    found, wanted = gridrel.fmea(source, settings=settings), gridrel.fmea(plan)
    pd.testing.assert_series_equal(found.system, wanted.system, rtol=1e-9)


@pytest.mark.parametrize("model", PLACES)
def test_a_mix_of_measures_needs_no_settings(models, model, tmp_path):
    base, path = gridrel.read(models[model]), tmp_path / f"plan{SUFFIXES[model]}"
    plan = with_measures(base, model, ["motors", "recloser", "trimming", "tie", "battery"])
    assert gridrel.fmea(plan).system["ens_kwh"] < gridrel.fmea(base).system["ens_kwh"]
    assert write_plan(base, plan, path) == [path]
    assert_same_indices(path, plan)
    assert gridrel.read(path).generators["energy_kwh"].tolist() == pytest.approx([500])
    if model == "opendss":
        assert applied(base, plan) in path.read_text()
    else:
        assert_same_indices(applied(base, plan), plan)


def test_the_models_own_power_flow_stays_as_it_was(models, tmp_path):
    measures = ["motors", "recloser", "tie", "battery"]
    base = gridrel.read(net := pn.case33bw())
    changed = applied(base, with_measures(base, "pandapower", measures))
    for case in (net, changed):
        pp.runpp(case, numba=False)
    assert changed.res_bus.vm_pu[net.bus.index].tolist() == pytest.approx(
        net.res_bus.vm_pu.tolist()
    )

    base, powers = gridrel.read(models["opendss"]), []
    for overlay in ("", applied(base, with_measures(base, "opendss", measures))):
        engine = compiled(master(tmp_path, f"{overlay}Solve", SCRIPT))
        assert engine.Solution.Converged()
        powers.append(engine.Circuit.TotalPower())
    assert powers[1] == pytest.approx(powers[0], rel=1e-4)


# Rules and elements outrank a model, and a new line at the busbar would be given a breaker.
@pytest.mark.parametrize("model", PLACES)
def test_what_the_model_cannot_hold_goes_in_settings(models, model, tmp_path):
    line, path = PLACES[model][1], tmp_path / f"plan{SUFFIXES[model]}"
    settings = {
        "momentary_minutes": 3,
        "elements": {line: {"failure_rate": 0.7}},
        "rules": [{"where": {"kind": "recloser"}, "set": {"operate_h": 0.02}}],
    }
    base = gridrel.read(models[model], settings=settings)
    plan = with_measures(base, model, ["recloser", "trimming", "slow crew", "tie from the busbar"])
    files = write_plan(base, plan, path)
    assert files == [path, tmp_path / "plan.settings.toml"]
    assert_same_indices(path, plan, files[1])
    assert gridrel.read(path, settings=files[1]).settings.momentary_minutes == 3
    if model != "tables":
        with pytest.raises(gridrel.InputError, match="cannot hold this plan's"):
            applied(base, plan)


def test_a_settings_file_is_replaced_or_removed_only_if_it_went_with_that_model(models, tmp_path):
    base, path = gridrel.read(models["opendss"]), tmp_path / "plan.dss"
    slow = with_measures(base, "opendss", ["slow crew"])
    (users := tmp_path / "plan.settings.toml").write_text("momentary_minutes = 3")
    with pytest.raises(gridrel.InputError, match="choose another name"):
        write_plan(base, slow, path)
    assert list(tmp_path.iterdir()) == [users] and users.read_text() == "momentary_minutes = 3"
    users.unlink()
    assert write_plan(base, slow, path) == write_plan(base, slow, path) == [path, users]
    write_plan(base, with_measures(base, "opendss", ["recloser"]), path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("model", ["opendss", "pandapower"])
def test_a_plan_may_rest_on_an_earlier_one(models, model, tmp_path):
    settings = {"elements": {"fuse.f": {"success": 0.5}}} if model == "opendss" else None
    first = gridrel.place(models[model], count=1, candidates=PLACES[model][0], settings=settings)
    plan = gridrel.place(first.plans[0].network, count=2, transfer="ideal").plans[1]
    files = plan.write(tmp_path / f"plan{SUFFIXES[model]}")
    assert_same_indices(files[0], plan.network, files[1] if settings else None)


def test_what_was_removed_is_refused(models, tmp_path):
    base = gridrel.read(models["opendss"])
    with pytest.raises(gridrel.InputError, match=r"devices were changed.*fuse\.f"):
        write_plan(base, edited(base, {"remove": {"devices": "fuse.f"}}), tmp_path / "plan.dss")
    assert not list(tmp_path.iterdir())


class ReleasedHost:
    """Has only the methods of the first release's protocol that plans use."""

    def __init__(self, network):
        self._network = network

    def with_devices(self, devices):
        old = self._network.devices
        return self._network.replace(
            devices=pd.concat([old[~old["section"].isin(devices["section"])], devices])
        )

    def write_devices(self, devices, path):
        return gridrel.write(self.with_devices(devices), path)


def test_a_host_of_the_released_protocol_still_takes_plans(tmp_path):
    tables = gridrel.example()
    raw = {
        name: getattr(tables, name).rename_axis("id").reset_index()
        for name in ("sections", "devices", "loads", "sources")
    }
    base = build_network(Draft(raw, host=ReleasedHost(tables)), gridrel.Settings())
    plan = gridrel.place(base, count=2).plans[1]
    assert_same_indices(plan.apply(), plan.network)
    mixed = with_measures(base, "tables", ["motors", "recloser", "trimming"])
    path, settings = write_plan(base, mixed, tmp_path / "plan.xlsx")
    assert_same_indices(path, mixed, settings)
    with pytest.raises(gridrel.InputError, match="cannot take new sections"):
        applied(base, with_measures(base, "tables", ["tie"]))
