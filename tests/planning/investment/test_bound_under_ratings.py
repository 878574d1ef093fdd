"""The bound that knows the ratings, against FMEA of every plan."""

import random
from functools import cache
from itertools import combinations

import numpy as np
import pandapower.networks
import pandas as pd
import pytest

import gridrel
from gridrel.planning.bounds.linear.ratings.ceilings import Ratings
from gridrel.planning.bounds.linear.relaxation import relaxation_of
from gridrel.planning.clock import Clock
from gridrel.planning.economics import with_energy_costs
from gridrel.planning.judge import PlanJudge
from gridrel.planning.lifetime import LifetimeJudge
from gridrel.planning.measures import read_measures
from gridrel.planning.search import attempt
from gridrel.planning.variants import Variant
from investment_studies import DAMAGE, random_study
from random_networks import random_generator, sketch, tie, tied_feeders

INDICES = ["ens_kwh", "saidi", "saifi", "interruption_cost"]
LEVELS = [{"share": 1.1, "hours": 3000}, {"share": 0.6, "hours": 5760}]
FEATURES = [
    *("plain", "customers first", "shift_load", "generation", "overloaded", "unsure", "levels"),
    *("profiles", "growth", "islands", "kva", "planned work", "loop", "slow motors", "new tie"),
    *("uprates", "edits"),
]


def rated_study(seed, features):
    """Tied feeders whose ratings bind, with few switches, and with these features."""
    rng = random.Random(f"rated {seed}")
    tables, settings = tied_feeders(seed, generators=False), {}
    sections, devices, loads = tables["sections"], tables["devices"], tables["loads"]

    def drawn(table, *values):
        return [rng.choice(values) for _ in table.index]

    is_spare = devices["kind"].eq("disconnector") & ~devices["normally_open"]
    devices = tables["devices"] = devices[
        ~is_spare | np.array(drawn(devices, 0, 1, 1), bool)
    ].copy()
    devices["operate_h"] = drawn(devices, None, None, 0.1)
    sections["transfer_h"] = rng.choice([0, 0, 0.25])
    loads["customers"], loads["cost_per_kwh"] = drawn(loads, 1, 5, 80), drawn(loads, 1, 9)
    lines = sections["id"][: len(loads)].tolist()
    measures = {
        "motor": {"automate": 0.05, "devices": rng.sample(list(devices["id"]), 3)},
        "switch": {"place": rng.choice(["remote_switch", "recloser"])},
    }
    if "customers first" in features:
        settings["restore_first"], loads["priority"] = "customers", drawn(loads, 1, 1, 0, 30)
    if "shift_load" in features:
        settings["shift_load"], tables["sources"]["angle_degree"] = True, 0
    if "generation" in features:
        settings["count_generation"], nodes = True, rng.sample(list(loads["node"]), 2)
        output_kw = [rng.uniform(50, 500) for _ in nodes]
        tables["generators"] = pd.DataFrame({"id": nodes, "node": nodes, "output_kw": output_kw})
    if "overloaded" in features:
        sections["capacity_kw"] *= drawn(sections, 1, 1, 1, 0.4)
        settings["max_loading_percent"] = 130
    if "unsure" in features:
        devices["success"] = drawn(devices, None, None, 0.7)
    if "levels" in features:
        settings["load_levels"] = LEVELS
    elif "profiles" in features:
        shapes = {name: [rng.uniform(0.7, 1) for _ in range(24)] for name in ("day", "night")}
        tables["profiles"], loads["profile"] = pd.DataFrame(shapes), drawn(loads, *shapes, None)
    if "growth" in features:
        loads["growth"] = drawn(loads, *rng.choice([[0.1], [-0.1], [0.15, -0.05]]))
    if "islands" in features:
        formers = pd.DataFrame([random_generator(tables, rng, 0)]).assign(output_kw=300)
        tables["generators"] = pd.concat([tables.get("generators"), formers], ignore_index=True)
        measures["battery"] = {"add": {"generators": [random_generator(tables, rng, 1)]}}
    if "kva" in features:
        settings["use_power_factor"], loads["power_factor"] = True, drawn(loads, 1, 0.7)
    if "planned work" in features:
        sections["planned_rate"], sections["planned_h"], sections["return_h"] = 0.2, 3, 0.2
        tables["sources"] = tables["sources"].assign(
            failure_rate=0.1, switching_h=1, repair_h=8, capacity_kw=1800
        )
        settings |= {"damage": DAMAGE, "repair_waits_for_transfer": True}
        loads["sector"], loads["cost_per_kwh"] = drawn(loads, *DAMAGE), None
    if "loop" in features:
        twin = sections.iloc[[rng.randrange(len(lines))]].assign(id="twin")
        tables["sections"] = pd.concat([sections, twin], ignore_index=True)
    if "slow motors" in features:
        devices["operate_h"] = drawn(devices, None, 0.1, 2, 6)
    if "new tie" in features:
        one, other = rng.sample(list(loads["node"]), 2)
        line = {"id": "new", "from_node": one, "to_node": other, "capacity_kw": 500}
        switch = {"id": "new", "kind": "disconnector", "section": "new", "end": "to"}
        added = {"sections": [line], "devices": [switch | {"normally_open": True}]}
        measures["tie"] = {"add": added}
    if "uprates" in features:
        for kw in (1300, 3000):
            named = rng.sample(list(sections["id"][sections["capacity_kw"] < kw]), 4)
            measures[f"to {kw}"] = {"uprate": {"capacity_kw": kw}, "sections": named}
    if "edits" in features:
        larger = {"id": rng.sample(list(sections["id"]), 6), "capacity_kw": 1200}
        measures["rebuild"] = {"change": {"sections": [larger]}}
    is_bare = ~sections["id"].isin(devices["section"][devices["end"] == "from"])
    measures["switch"]["sections"] = list(sections["id"][is_bare])[:3] or lines[1:2]
    network = gridrel.read(gridrel.Network(**tables), settings=gridrel.Settings(**settings))
    return network, {name: measure | {"cost": 1000} for name, measure in measures.items()}


def ideal_rated_and_true(network, measures, seed, count=4):
    """[plan, index] for each: the model without ratings, the model with them, and FMEA."""
    actions, _ = read_measures(measures, network)
    variant, clock, rng = Variant(network, actions), Clock(600), random.Random(seed)
    judge, choices = PlanJudge(variant, INDICES, "dc", clock), variant.choices
    if network.loads["growth"].notna().any():
        judge = LifetimeJudge(judge, gridrel.Economics(life_years=3), clock)
    options = {"load_factors": judge.load_factors(network), "is_rough": seed % 7 == 6}
    ratings = Ratings(choices, judge.discounts, clock)
    ideal, rated = (
        relaxation_of(choices, judge.names, np.inf, ratings=each, **options)
        for each in (None, ratings)
    )
    plans, numbers = [], np.flatnonzero(choices.is_open).tolist()
    for size in np.linspace(0, len(numbers), count).astype(int):
        plan = frozenset()
        for number in rng.sample(numbers, size):
            plan |= set() if number in choices.rivals_of(*plan) else {number}
        plans.append(plan)
    return [np.array([*map(each.indices, plans)]) for each in (ideal, rated, judge)]


@cache
def compared(seed, features):
    return ideal_rated_and_true(*rated_study(seed, features), seed)


# With these seeds, a model that ignored the feature would come out above FMEA.
SEEDS = {"shift_load": 5, "levels": 7, "profiles": 9, "growth": 15}
CASES = [(SEEDS.get(feature, seed), (feature,)) for seed, feature in enumerate(FEATURES)]


@pytest.mark.parametrize(("seed", "features"), CASES)
def test_no_plan_is_modelled_above_its_fmea_or_below_ideal_transfer(seed, features):
    ideal, rated, true = compared(seed, features)
    assert np.all(rated <= true * (1 + 1e-9))
    assert np.all(rated >= ideal * (1 - 1e-9))


@pytest.mark.parametrize("seed", [15, 29])
def test_no_plan_is_modelled_above_its_fmea_where_times_and_devices_vary(seed):
    """In these, load is back from upstream sooner than through a tie that closed before."""
    study = random_study(seed, size=6 + seed % 9, sites=4, further=seed % 4 < 2, limited=True)
    study["measures"]["tie"]["add"]["sections"][0]["capacity_kw"] = 300
    network = with_energy_costs(study["network"], gridrel.Economics(energy_cost=3))
    _, rated, true = ideal_rated_and_true(network, study["measures"], seed)
    assert np.all(rated <= true * (1 + 1e-9))


def test_ratings_close_most_of_the_gap():
    ideal, rated, true = np.array([[each[:, 0] for each in compared(*c)] for c in CASES]).swapaxes(
        0, 1
    )
    closed = (rated - ideal).sum(axis=1) / (true - ideal).sum(axis=1).clip(1e-9)
    assert np.median(closed) > 0.5


@pytest.mark.parametrize(("seed", "features"), [(0, ("uprates", "new tie"))])
def test_branch_and_bound_proves_the_enumerated_optimum(seed, features, monkeypatch):
    monkeypatch.setattr(attempt, "MOST_LISTED", 0)
    network, measures = rated_study(seed, features)
    choices = Variant(network, read_measures(measures, network)[0]).choices
    pairs = combinations(range(len(choices.actions)), 2)
    plans = [{one, other} for one, other in pairs if other not in choices.rivals_of(one)]
    plans += [{number} for number in range(len(choices.actions))]
    least = min(gridrel.fmea(choices.network_with(plan)).system["saidi"] for plan in plans)
    study = {"network": network, "measures": measures, "frontier": []}
    found = gridrel.invest(study, budget=2000, objective="saidi")
    assert "bound_withdrawn" not in [note.code for note in found.assumptions]
    assert found.plan.optimal and found.plan.value == pytest.approx(least)


def tied_line(**settings):
    """Only `a` fails. Two sections of 250 kW lead to a tie, behind four loads of 100 kW."""
    rated = {"capacity_kw": 250}
    sections = [("a s 0", {"failure_rate": 1}), "b 0 1", "c 1 2", "e 3 4"]
    sections.append(("d 2 3", {"capacity_kw": 50}))  # over its rating, so it may carry its 200 kW
    sections += [("t 4 y", rated), ("u y z", rated)]
    devices = ["breaker a from", *(f"disconnector {name} from" for name in "bcde"), tie("t")]
    loads = dict.fromkeys("1234", 100)
    network = sketch(sections, devices, loads, sources=("s", "z"), failure_rate=0)
    return gridrel.read(network, settings=gridrel.Settings(**settings))


@pytest.mark.parametrize(
    ("places", "ens_kwh"),
    [
        ("", 200 * 1 + 200 * 5),
        ("t", 200 * 1 + 200 * 5),
        ("t u", 400 * 1),
        ("t.from b.from", 200 * 1 + 200 * 5),  # all four loads at once are too many
        ("t.from d.from", 200 * 0.1 + 200 * 5),
        ("t.from e.from", 100 * 0.1 + 100 * 1 + 200 * 5),
    ],
)
def test_a_plan_gets_credit_only_for_the_ratings_and_motors_that_it_has(places, ens_kwh):
    measures = {
        "larger": {"uprate": {"capacity_kw": 400}, "sections": ["t", "u"], "cost": 1},
        "motor": {"automate": 0.1, "cost": 1},
    }
    if "." in places:
        del measures["larger"]
    actions, _ = read_measures(measures, network := tied_line())
    choices = Variant(network, actions).choices
    ratings = Ratings(choices, np.ones(1), Clock(600))
    model = relaxation_of(choices, ["ens_kwh"], np.inf, ratings=ratings)
    plan = frozenset(n for n, action in enumerate(actions) if action.at in places.split())
    assert len(plan) == len(places.split())
    assert model.indices(plan)[0] == pytest.approx(ens_kwh)


def test_place_has_the_bound_too(monkeypatch):
    monkeypatch.setattr(attempt.Attempt, "pace", lambda _: lambda *_: True)  # no time to list sets
    (plan,) = gridrel.place(tied_line(), count=1).plans
    assert plan.optimal and plan.bound == pytest.approx(200 * 1 + 200 * 5)


def test_the_first_year_bounds_no_later_one_with_less_load():
    def keeps_ratings(growth):
        network, clock = tied_line(load_growth=growth), Clock(600)
        network.loads["cost_per_kwh"] = 1.0
        first_year = PlanJudge(Variant(network, []), INDICES, "dc", clock)
        return LifetimeJudge(first_year, gridrel.Economics(life_years=2), clock).rough.keeps_ratings

    assert keeps_ratings(0.1) and not keeps_ratings(-0.1)


def test_no_bound_under_ac_rests_on_the_dc_ratings():
    network = gridrel.read(pandapower.networks.simple_mv_open_ring_net())
    judge = PlanJudge(Variant(network, []), ["ens_kwh"], "ac", Clock(600))
    assert judge.rough.transfer == "dc" and not (judge.keeps_ratings or judge.rough.keeps_ratings)
