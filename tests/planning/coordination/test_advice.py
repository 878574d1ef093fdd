"""What the user is told of coordination, and the keys and columns that go with it."""

import json
import math
import tomllib
from pathlib import Path

import pandapower.networks as pn
import pandas as pd
import pytest

import gridrel
from gridrel import InputError
from gridrel.planning.measures import read_measures
from plain_coordination import breaches
from random_networks import sketch, tie

SHARED = Path(__file__).parents[4] / "shared"
FUSE, RECLOSER = {"place": "fuse", "cost": 1}, {"place": "recloser", "cost": 1}


def chain(devices=(), kv=13.8, kw=100, **settings):
    """s -a- 1 -b- 2 -c- 3 -d- 4 -e- 5, with a breaker at the head, and a load on each node."""
    lines = [f"{name} {n or 's'} {n + 1}" for n, name in enumerate("abcde")]
    loads = dict.fromkeys("12345", kw)
    network = sketch(lines, ["breaker a from", *devices], loads, length_km=2, kind="overhead")
    return gridrel.read(network.replace(sources=network.sources.assign(kv=kv)), settings=settings)


def invested(network, budget=9, **measures):
    study = {"network": network, "objective": "saifi", "frontier": [], "measures": measures}
    return gridrel.invest(study, budget=budget)


def bought(study):
    return sorted(zip(study.plan.actions["measure"], study.plan.actions["at"], strict=True))


def sites(study):
    return "".join(sorted(study.plan.actions["at"]))


def notes(study):
    return {note.code: note for note in study.assumptions}


def warned(study):
    return [each.elements for each in study.warnings if each.code == "uncoordinated_plan"]


def test_the_rule_that_keeps_out_most_is_named():
    study = invested(chain(), fuse=FUSE)
    assert (len(sites(study)), warned(study)) == (2, [])
    assert study.verdict.startswith("No coordinated plan does better")
    free = invested(chain(coordination=False), fuse=FUSE)
    assert (sites(free), warned(free), free.verdict.code) == ("bcde", [], "plan_proven")
    assert study.kept_out.index[0] == "fuses_in_series"
    assert study.kept_out.iloc[0] == pytest.approx(study.plan.value - free.plan.value)
    assert "(fuses_in_series)" in notes(study)["kept_out_most"]
    assert "assumed" in notes(study)["coordination_applied"]
    assert study.to_dict()["kept_out"]["fuse_max_amps"] == 0


def test_rules_that_bar_a_site_together_are_named_together():
    study = invested(chain(kv=69, kw=9000), 1, fuse=FUSE, r=RECLOSER | {"forbidden": list("bcd")})
    assert set(study.kept_out.index[study.kept_out > 0]) == {"fuse_max_amps", "fuse_max_kv"}
    assert "are together" in notes(study)["kept_out_most"]


def test_amps_are_those_of_the_peak_and_the_power_factor():
    network = chain(kw=400, coordination={"fuses_in_series": math.inf})
    assert sites(invested(network, fuse=FUSE)) == "bcde"  # 67 A at b
    network.loads["peak_kw"], network.loads["power_factor"] = 700, 0.8  # 36.6 A each
    study = invested(network, fuse=FUSE)
    assert (sites(study), study.kept_out.index[0]) == ("de", "fuse_max_amps")
    amps = study.plan.actions.set_index("at")["amps_behind"]
    assert amps["d"] == pytest.approx(2 * 700 / 0.8 / 13.8 / math.sqrt(3))


def test_loads_that_peak_at_other_hours_do_not_add_up():
    network = chain(kw=1000)
    network.loads["profile"] = ["day", "night", "day", "night", "day"]
    profiles = pd.DataFrame({"day": [2.0] * 12 + [0.0] * 12, "night": [0.0] * 12 + [2.0] * 12})
    plan = gridrel.place(network.replace(profiles=profiles), count=1, candidates=["d"]).plans[0]
    assert plan.locations.at["d", "amps_behind"] == pytest.approx(2000 / 13.8 / math.sqrt(3))


def test_with_no_voltage_amps_are_not_checked_and_the_user_is_told():
    study = invested(chain(kv=None, kw=10**5), fuse=FUSE)
    assert len(sites(study)) == 2 and "amps were not checked" in notes(study)["amps_not_checked"]
    assert "amps_not_checked" not in notes(invested(chain(), fuse=FUSE))


def test_rules_that_leave_no_site_say_so():
    with pytest.raises(InputError, match=r"leave the measure 'fuse' no site: no fuse above 36 kV"):
        invested(chain(kv=69), fuse=FUSE)
    assert "'fuse'" in notes(invested(chain(kv=69), fuse=FUSE, r=RECLOSER))["measure_kept_out"]
    with pytest.raises(InputError, match=r"count is 5, but coordination .* leaves room for 4"):
        gridrel.place(chain(coordination={}), count=5)


def test_what_the_network_has_is_left_alone():
    network = chain(["fuse b from", "fuse c from", "fuse d from", "recloser e from"])
    study = invested(network, motor={"automate": 0.01, "cost": 1}, r=RECLOSER | {"max_count": 1})
    assert warned(study) == []


def test_a_sectionalizer_comes_after_the_recloser_that_it_needs():
    network, recloser = chain(), RECLOSER | {"cost": 5, "forbidden": ["c", "d", "e"]}
    study = invested(
        network, 7, s={"place": "sectionalizer", "cost": 1, "operate_h": 0.01}, r=recloser
    )
    assert study.plan.actions["measure"].tolist() == ["r", "s", "s"]
    assert not breaches(network, study.plan.network)


def test_named_sites_and_edits_are_exempt_but_warned_of_and_still_bind_the_rest():
    study = invested(chain(), fuse=FUSE | {"sections": ["b", "c", "d"]})
    assert (sites(study), warned(study)) == ("bcd", [("fuse.b", "fuse.c", "fuse.d")])
    row = {"id": "R", "kind": "recloser", "section": "e", "end": "from"}
    study = invested(chain(["fuse b from"]), own={"add": {"devices": [row]}, "cost": 1})
    assert warned(study) == [("R",)]
    study = invested(chain(), own={"add": {"devices": [row]}, "cost": 1}, fuse=FUSE)
    assert {measure for measure, _ in bought(study)} == {"fuse"}


def test_place_keeps_the_rules_only_if_the_settings_have_them():
    usual, held = (gridrel.place(chain(**s), count=4) for s in ({}, {"coordination": True}))
    assert usual.plans[3].sections == list("bcde") and len(warned(usual)) == 1
    assert "a" in held.plans[3].sections and held.plans[3].optimal and warned(held) == []
    assert held.kept_out["reclosers_in_series"] == pytest.approx(
        held.plans[3].value - usual.plans[3].value
    )


def test_compare_and_ties_warn_too():
    network = chain(["fuse d from"])
    assert warned(gridrel.ties(network, candidates=[("5", "1")])) != []
    assert warned(gridrel.ties(network, candidates=[("3", "1")])) == []
    row = {"id": "S", "kind": "sectionalizer", "section": "b", "end": "from"}
    study = {
        "network": network,
        "economics": {"energy_cost": 1},
        "unit_costs": {"sectionalizer": 1},
    }
    compared = gridrel.compare(study | {"alternatives": {"x": {"add": {"devices": [row]}}}})
    assert warned(compared) == [("S",)] and "With 'x'" in str(compared.warnings[-1])


@pytest.mark.parametrize(
    ("value", "said"),
    [
        ({"fuse_max_amp": 50}, "did you mean 'fuse_max_amps'"),
        ({"fuse_max_amps": 0}, "amperes above 0"),
        ({"fuse_max_amps": math.nan}, "amperes above 0"),
        ({"fuses_in_series": 1.5}, "a whole number"),
        ({"fuses_in_series": True}, "a whole number"),
        ({"reclosers_in_series": "3"}, "without quotes"),
        (3, "false, true or a table"),
    ],
)
def test_bad_limits_are_refused(value, said):
    with pytest.raises(InputError, match=said):
        gridrel.Settings(coordination=value)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"forbidden": ["bb"]}, "measure 'm', forbidden: unknown section or device 'bb'"),
        ({"max_count": 1.5}, "max_count must be a whole number"),
        ({"max_count": 0}, "max_count is 0"),
        ({"forbidden": list("abcde")}, "Every place of the measure 'm' is forbidden"),
    ],
)
def test_bad_restrictions_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        invested(chain(), m=RECLOSER | keys)


@pytest.mark.parametrize(
    ("measure", "left"),
    [
        ({"place": "recloser"}, ["a", "d", "e"]),
        ({"place": "indicator"}, ["d", "e"]),
        ({"automate": 0.1}, ["a.from"]),
        ({"uprate": {"capacity_kw": 9}, "sections": list("abcd")}, ["a", "d"]),
        ({"change": {"sections": {"id": "b", "repair_h": 2}}}, []),
        ({"remove": {"devices": ["c.from"]}}, []),
        ({"change": {"sections": {"id": "d", "repair_h": 2}}}, [None]),
    ],
)
def test_any_measure_leaves_what_is_forbidden(measure, left):
    network = chain(["disconnector b to", "disconnector c from"])
    network.sections["capacity_kw"], network.sections["patrol_km_per_h"] = 1, 5
    actions, _ = read_measures({"m": measure | {"cost": 1, "forbidden": ["b", "c.from"]}}, network)
    assert [action.at for action in actions] == left


def test_proposed_ties_avoid_forbidden_sections_and_are_not_crowded_out_by_fused_nodes():
    network = chain(["fuse e from"])
    points = pd.DataFrame({"id": list("s12345"), "x": range(6), "y": 1})
    link = {"tie": {"within_km": 99, "count": 1}, "cost": 1}

    def offered(**more):
        actions, _ = read_measures({"m": link | more}, network.replace(nodes=points))
        return [set(action.at.split(":")) for action in actions]

    assert offered() == [{"s", "4"}, {"s", "5"}]
    assert offered(forbidden=["a"])[0] == {"2", "4"}


def test_small_zones_join_the_one_above():
    network = chain(["fuse b from", "fuse c from", "fuse d from", "fuse e from"])
    network.sections["length_km"] = [0.1, 3, 2, 0.4, 0.5]

    def lots(**keys):
        actions, _ = read_measures({"trim": {"scale": {"failure_rate": 0.5}} | keys}, network)
        return {each.at: ("".join(each.change.sections), each.price.cost) for each in actions}

    assert lots(cost_per_km=10) == {"a.from": ("ab", 31), "c.from": ("cde", 29)}
    assert lots(cost_per_km=10, min_km=0.8)["d.from"] == ("de", 9)
    assert lots(cost_per_km=10, forbidden=["d"])["c.from"] == ("ce", 25)
    assert len(lots(cost_per_km=10, min_km=0)) == len(lots(cost=10)) == 5


def test_each_action_says_where_it_is():
    lines = ["a s 1", "b 2 1", "c 2 3", "z s 9", "t 3 9"]
    devices = ["breaker a from", "breaker z from", tie("t")]
    network = sketch(lines, devices, {"1": 100, "2": 200, "3": 300, "9": 1}, length_km=1.5)
    nodes = pd.DataFrame({"id": ["1", "3"], "x": [7, 8], "y": [5, 6]})
    network = network.replace(nodes=nodes, sources=network.sources.assign(kv=10))
    measures = {
        "r": RECLOSER | {"sections": ["b"], "operate_h": 0.01},
        "m": {"automate": 0.01, "cost": 1},
    }
    measures["m"]["devices"] = ["t.from"]
    study = gridrel.invest(
        {"network": network, "objective": "saidi", "budget": 2, "measures": measures}
    )
    found = {
        row["measure"]: row for row in json.loads(json.dumps(study.to_dict()))["plan"]["actions"]
    }
    expected = {"feeder": "a", "section": "b", "from_node": "2", "to_node": "1", "node": "1"}
    expected |= {"km_from_source": 1.5, "customers_behind": 2, "x": 7, "y": 5}
    expected["amps_behind"] = pytest.approx(50 / math.sqrt(3))
    assert {key: found["r"][key] for key in expected} == expected
    assert [found["m"][key] for key in ("node", "km_from_source", "x")] == ["3", 4.5, 8]
    assert set(found["m"]["feeder"].split(" / ")) == {"a", "z"}
    assert "amps_behind" in study.tables()["frontier_actions"]
    placement = gridrel.place(network, count=1, candidates=["b"])
    assert placement.to_dict()["plans"][0]["locations"]["b"] | {"section": "b"} == expected
    assert placement.tables()["locations"].at[(1, "b"), "node"] == "1"


def test_fuses_are_doubted_where_no_fault_is_temporary():
    network, code = chain(), "fuses_without_temporary_faults"
    assert notes(invested(network, fuse=FUSE))[code].values["count"] == 2
    network.sections["temporary_rate"] = 0.001
    assert code not in notes(invested(network, fuse=FUSE))


def test_a_fuse_carries_all_the_amps_of_a_single_phase_lateral_below_it():
    network = chain(kw=450)  # 900 kW on one phase at 13.8 kV is 113 A; 1,350 kW on three is 56 A
    network.sections["phases"] = [3, 3, 3, 1, 1]
    assert sites(invested(network, fuse=FUSE)) == "e"
    named = invested(network, fuse=FUSE | {"sections": ["c"]})
    assert named.plan.actions["amps_behind"].item() == pytest.approx(900 * math.sqrt(3) / 13.8)
    assert warned(named) == [("fuse.c",)]
    assert {rule for _, rule in breaches(network, named.plan.network)} == {"fuse_max_amps"}


@pytest.mark.parametrize(("kind", "is_said"), [("fuse", 1), ("breaker", 1), ("disconnector", 0)])
def test_a_sectionalizer_whose_faults_no_recloser_clears_is_pointed_out(kind, is_said):
    network, measure = chain(["recloser b from", f"{kind} c from"]), {"place": "sectionalizer"}
    measures = {"s": measure | {"cost": 1, "forbidden": ["c", "e"]}}
    study = gridrel.invest({"network": network, "budget": 1, "measures": measures})
    assert sites(study) == "d" and ("sectionalizer_idle" in notes(study)) == is_said


def test_a_fuse_that_a_plan_takes_out_is_pointed_out():
    network, switch = (
        chain(["recloser b from", "fuse c from"]),
        {"place": "disconnector", "cost": 1},
    )
    network.sections["temporary_rate"] = 5.0  # which the recloser would clear, but for the fuse
    said = notes(invested(network, switch=switch))["protection_taken_out"]
    assert said.values["names"] == network.devices.index[-1:].tolist()
    assert "protection_taken_out" not in notes(invested(network, r=RECLOSER))


def test_forbidden_is_blamed_only_if_it_is_what_leaves_no_site():
    unpatrolled = {"place": "indicator", "cost": 1, "forbidden": ["b"]}
    assert "measure_has_no_site" in notes(invested(chain(), fuse=FUSE, indicator=unpatrolled))
    barred = RECLOSER | {"forbidden": list("abcde")}
    assert "measure_all_forbidden" in notes(invested(chain(), fuse=FUSE, recloser=barred))


def test_money_that_buys_little_is_pointed_out():
    network = chain()
    network.sections["failure_rate"] = [0.1, 0.1, 0.1, 0.1, 1e-5]
    study = {"network": network, "objective": "saifi", "budget": 2, "frontier": [1]}
    for named, is_said in ((["c", "e"], True), (["c", "d"], False)):
        found = gridrel.invest(study | {"measures": {"r": RECLOSER | {"sections": named}}})
        assert ("rest_buys_little" in notes(found)) == is_said


def test_a_recloser_that_would_protect_only_cable_is_pointed_out():
    network = chain()
    network.sections["kind"] = ["overhead", "cable", "overhead", "cable", "cable"]
    options = {"count": 2, "candidates": ["b", "d"]}
    assert notes(gridrel.place(network, **options))["recloser_on_cable"].values["names"] == ["d"]
    assert "recloser_on_cable" not in notes(gridrel.place(network, device="breaker", **options))
    assert "recloser_on_cable" in notes(invested(network, r=RECLOSER | {"sections": ["e"]}))


@pytest.mark.parametrize("name", ["plan.dss", "plan.json"])
def test_a_breaker_goes_back_into_the_model(name, tmp_path):
    source = pn.create_cigre_network_mv()
    if name == "plan.dss":
        (source := tmp_path / "Master.dss").write_text(
            "New Circuit.c bus1=s basekv=13.8\nNew Line.a bus1=s bus2=n1 length=4 units=km\n"
            "New Line.b bus1=n2 bus2=n1 length=4 units=km\nNew Load.one bus1=n1 kv=13.8 kw=100\n"
        )
    plan = gridrel.place(source, count=1, device="breaker", transfer="ideal").plans[0]
    assert plan.write(tmp_path / name) == [tmp_path / name] and plan.ens_saved_kwh > 0
    again = gridrel.fmea(tmp_path / name, transfer="ideal")
    assert again.system["ens_kwh"] == pytest.approx(plan.system["ens_kwh"], rel=1e-9)
    devices = again.network.devices
    assert "breaker" in devices["kind"][devices["section"] == plan.sections[0]].tolist()


REAL = {
    "utility": SHARED / "references/bdgd/mux_2024.gdb.zip",
    "ieee9500": SHARED / "feeders/ieee9500/Master-bal-initial-config.dss",
    "mv_oberrhein": None,
}


@pytest.mark.parametrize("name", REAL)
def test_plans_for_real_networks_are_coordinated(name):
    """With ideal transfer and a small budget, so as to be quick."""
    path = SHARED / "reproducers/planning/fuses.toml"
    if not (path.exists() and (REAL[name] or path).exists()):
        pytest.skip("other people's feeders are not here")
    network = gridrel.read(REAL[name] or pn.mv_oberrhein())
    study = tomllib.loads(path.read_text()) | {"network": network, "frontier": []}
    for limit_s in (2, 15, 90):  # the first may be spent in compiling
        found = gridrel.invest(study, budget=31_000, transfer="ideal", time_limit_s=limit_s)
        if len(found.plan.actions) > 1:
            break
    assert len(found.plan.actions) > 1 and warned(found) == []
    assert breaches(network, found.plan.network) == set()
