"""Coordination, `max_count` and `forbidden` in the search and its bounds, against enumeration."""

import random
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gridrel
from gridrel.model.coordination import CoordinationLimits
from gridrel.planning.coordination.breaches import uncoordinated
from gridrel.planning.measures import read_measures
from gridrel.planning.search import attempt
from gridrel.planning.sites import default_sites
from gridrel.planning.variants import Variant
from plain_coordination import breaches
from random_networks import random_tables, with_patrol

KINDS = ["recloser", "breaker", "fuse", "sectionalizer", "disconnector"]


def random_network(seed, size, has_patrol=False):
    rng, tables = random.Random(seed), random_tables(seed, size=size, loops=False, unsure=False)
    tables["sources"]["kv"] = rng.choice([13.8, 13.8, 13.8, 69, None])
    tables = with_patrol(tables, seed) if has_patrol else tables
    nodes = sorted({*tables["sections"]["from_node"], *tables["sections"]["to_node"]})
    points = [{"id": node, "x": rng.random(), "y": rng.random()} for node in nodes]
    limits = {
        "reclosers_in_series": rng.choice([0, 1, 1, 2]),
        "fuses_in_series": rng.choice([1, 1, 2]),
        "fuse_max_amps": rng.choice([20, 40, 100]),
    }
    network = gridrel.Network(**tables, nodes=pd.DataFrame(points))
    return gridrel.read(network, settings={"coordination": limits}), limits


def random_measures(network, seed, kinds):
    """Devices anywhere, a few at named sites, motors, proposed ties and edits."""
    rng, live = random.Random(seed), default_sites(network, "fuse")
    sites = network.sections.index[live].tolist()
    measures = {kind: {"place": kind} for kind in kinds}
    named = rng.choice(["fuse", "recloser"])
    measures["named"] = {"place": named, "sections": rng.sample(sites, min(2, len(sites)))}
    measures["link"] = {"tie": {"within_km": 2, "count": 1, "km_per_unit": 1}}
    measures["motor"] = {"automate": 0.04, "devices": rng.sample(list(network.devices.index), 1)}
    closed = network.devices.index[~network.devices["normally_open"]].tolist()
    measures["edit"] = {"remove": {"devices": rng.sample(closed, min(1, len(closed)))}}
    return {name: each | {"cost": rng.choice([2, 3, 4]) * 1000} for name, each in measures.items()}


def is_coordinated(network, limits, planned, actions):
    """No device breaks a rule, but for those that the user sited."""
    named = {action.at for action in actions if action.measure == "named"}
    found = breaches(network, planned, **limits)
    return all(device.section in named and device.kind != "tie" for device, _ in found)


@pytest.mark.parametrize("seed", range(6))
def test_the_rule_and_its_cuts_agree_with_the_plain_walk(seed):
    (network, limits), rng = random_network(seed, size=12), random.Random(seed)
    actions, _ = read_measures(random_measures(network, seed, KINDS), network)
    choices = Variant(network, actions, limits=CoordinationLimits(**limits)).choices
    (rule,), no_costs, permitted, refused = choices.rules, np.zeros(len(actions)), [], []
    numbers, plan = np.flatnonzero(choices.is_open).tolist(), frozenset()
    for _ in range(25):  # a walk among the permitted plans, which tries a step off each
        free, others = choices.free(plan, no_costs, 0), set(numbers) - choices.rivals_of(*plan)
        assert {n for n in others if free[n]} == {n for n in others if rule.permits(plan | {n})}
        step = rng.choice(sorted(others | plan))
        tried = plan ^ {step}
        planned = choices.network_with(tried)
        is_kept = is_coordinated(network, limits, planned, [actions[n] for n in tried])
        assert rule.permits(tried) == is_kept
        warned = {id_ for each in uncoordinated(network, {"": planned}) for id_ in each.elements}
        assert warned == {device.id for device, _ in breaches(network, planned, **limits)}
        (permitted if is_kept else refused).append(np.isin(np.arange(len(actions)), list(tried)))
        plan = tried if is_kept else plan
    assert permitted and refused
    assert not np.any(rule.barred() & permitted)
    for taken in refused:
        cuts = rule.cuts(1.0 * taken)
        assert (
            any(c.factors @ taken[c.actions] > c.most for c in cuts) or taken[rule.barred()].any()
        )
        assert all(c.factors @ kept[c.actions] <= c.most for c in cuts for kept in permitted)


@cache
def study_and_plans(seed):
    """A study, and by set of actions the cost and SAIDI of each plan, and if it is allowed."""
    (network, limits), rng = random_network(seed, 5, seed % 2), random.Random(seed)
    measures = random_measures(network, seed, ["recloser", "fuse", rng.choice(KINDS[1:])])
    del measures["edit"], measures["motor"]
    if seed % 2:
        measures["indicator"] = {"place": "indicator", "cost": 2000}
    for name in rng.sample(sorted(measures), 2):
        measures[name]["max_count"] = 1
    actions, _ = read_measures(measures, network)
    choices, budget, plans = Variant(network, actions).choices, 7000, {}
    for plan in (p for size in range(4) for p in combinations(range(len(actions)), size)):
        taken = [actions[number] for number in plan]
        names, cost = [each.measure for each in taken], sum(each.price.cost for each in taken)
        if cost > budget or any(choices.rivals_of(n) & {*plan} != {n} for n in plan):
            continue
        planned = choices.network_with(plan)
        is_few = all(names.count(name) <= measures[name].get("max_count", 9) for name in names)
        is_allowed = is_few and is_coordinated(network, limits, planned, taken)
        key = frozenset(each[:2] for each in taken)
        plans[key] = cost, gridrel.fmea(planned).system["saidi"], is_allowed
    study = {"network": network, "objective": "saidi", "budget": budget, "measures": measures}
    return study | {"frontier": [4000]}, plans


@pytest.mark.parametrize("most_listed", [0, attempt.MOST_LISTED], ids=["branching", "listing"])
@pytest.mark.parametrize("seed", [1, 2])
def test_invest_equals_enumeration(seed, most_listed, monkeypatch):
    monkeypatch.setattr(attempt, "MOST_LISTED", most_listed)
    study, plans = study_and_plans(seed)
    found = gridrel.invest(study)
    for plan in found.frontier:
        within = [each for each in plans.values() if each[0] <= plan.budget]
        least = min(saidi for _, saidi, is_allowed in within if is_allowed)
        chosen = frozenset(zip(plan.actions["measure"], plan.actions["at"], strict=True))
        assert plans[chosen] == (plan.investment, pytest.approx(least), True)
        assert plan.optimal and plan.value == pytest.approx(least)
    assert min(saidi for _, saidi, _ in plans.values()) < 0.9999 * found.plan.value  # they bind


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_place_equals_enumeration(seed):
    (network, limits), device = random_network(seed, size=7), ("recloser", "breaker")[seed % 2]
    actions, _ = read_measures({"new": {"place": device, "cost": 1}}, network)
    choices, least = Variant(network, actions).choices, {}
    for plan in (p for size in (1, 2, 3) for p in combinations(range(len(actions)), size)):
        if not breaches(network, planned := choices.network_with(plan), **limits):
            saidi = gridrel.fmea(planned, transfer="ideal").system["saidi"]
            least[len(plan)] = min(saidi, least.get(len(plan), np.inf))
    options = {"device": device, "objective": "saidi", "transfer": "ideal"}
    if len(least) < 3:
        with pytest.raises(gridrel.InputError, match=f"(room for|only) {len(least)}"):
            gridrel.place(network, count=3, **options)
    for method in ("exact", "ants") if least else ():
        placement = gridrel.place(network, count=len(least), method=method, **options)
        for plan in placement.plans:
            assert not breaches(network, plan.network, **limits)
            assert plan.bound <= least[plan.count] * (1 + 1e-9) <= plan.value * (1 + 2e-9)
            assert method == "ants" or (
                plan.optimal and plan.value == pytest.approx(least[plan.count])
            )
