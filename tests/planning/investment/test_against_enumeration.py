"""The search and its bound, against every plan judged by a plain FMEA."""

import random
import time
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import gridrel
from gridrel.planning.bounds.linear import program, relaxation
from gridrel.planning.bounds.linear.model import LinearModel
from gridrel.planning.clock import Clock
from gridrel.planning.economics import with_energy_costs
from gridrel.planning.judge import PlanJudge
from gridrel.planning.measures import read_measures
from gridrel.planning.search import attempt
from gridrel.planning.variants import Variant
from investment_studies import enumerated, random_study, uprating_study

ANNUITY = (1 - 1.1**-20) / 0.1
INDICES = ["ens_kwh", "saifi", "interruption_cost"]
STUDIES = {
    "plain": partial(random_study, 0, size=5, plain=True),
    "planned work, phases and a battery": partial(random_study, 2, size=7, further=True),
    "ratings and loops": partial(random_study, 4, size=5, limited=True),
}


@cache
def with_answers(name):
    study = STUDIES[name]() | {"frontier": [5000]}
    return study, enumerated(study)


def losses(objective, plans):
    """By plan: its first cost, and its index or its NPV negated."""
    base = plans[frozenset()][1]["interruption_cost"]
    if objective != "npv":
        return {plan: (cost, system[objective]) for plan, (cost, system) in plans.items()}
    return {
        plan: (cost, cost + ANNUITY * (system["interruption_cost"] - base))
        for plan, (cost, system) in plans.items()
    }


def check(found, plans, proven=True):
    by_plan, sign = losses(found.objective, plans), -1 if found.objective == "npv" else 1
    for plan in found.frontier:
        least = min(loss for cost, loss in by_plan.values() if cost <= plan.budget)
        chosen = frozenset(zip(plan.actions["measure"], plan.actions["at"], strict=True))
        assert (plan.investment, sign * plan.value) == pytest.approx(by_plan[chosen])
        assert sign * plan.bound <= least + 1e-9 * abs(least)
        assert plan.optimal or not proven
        assert not plan.optimal or sign * plan.value == pytest.approx(least)


@pytest.fixture
def unlisted(monkeypatch):
    monkeypatch.setattr(attempt, "MOST_LISTED", 0)


@pytest.mark.parametrize("name", STUDIES)
def test_listing_finds_the_best(name):
    study, plans = with_answers(name)
    check(gridrel.invest(study), plans)


@pytest.mark.parametrize(("name", "most_terms"), [*zip(STUDIES, (0, 10**6, 10**6), strict=True)])
def test_branch_and_bound_finds_the_best(name, most_terms, unlisted, monkeypatch):
    monkeypatch.setattr(program, "MOST_WRITTEN_TERMS", most_terms)
    study, plans = with_answers(name)
    check(gridrel.invest(study), plans)


@pytest.mark.parametrize("seed", [1, 7])
def test_uprates_with_other_measures_equal_enumeration(seed):
    study = uprating_study(seed, budget=5000) | {"frontier": [4000]}
    check(found := gridrel.invest(study), enumerated(study))
    assert len(found.plan.paths)


def test_the_cheapest_plan_within_two_limits(unlisted):
    study, plans = with_answers("plain")
    dearest = max(plans.values(), key=lambda plan: (plan[0], -plan[1]["saidi"]))[1]
    limits = {name: 1.02 * dearest[name] for name in ("saidi", "saifi")}
    network = gridrel.read(study["network"], settings=gridrel.Settings(limits=limits))
    found = gridrel.invest(study | {"network": network, "objective": "limits", "frontier": []})
    costs = [c for c, system in plans.values() if all(system[n] <= limits[n] for n in limits)]
    assert (found.plan.investment, found.plan.optimal) == (min(costs), True)
    assert found.plan.investment > 0


def test_a_model_that_is_too_large_still_gives_a_valid_bound(unlisted, monkeypatch):
    monkeypatch.setattr(relaxation, "_MOST_PAIRS", 30)
    study, plans = with_answers("plain")
    found = gridrel.invest(study)
    assert "bound_is_rough" in [note.code for note in found.assumptions]
    check(found, plans, proven=False)


def test_a_bound_that_an_fmea_goes_below_is_withdrawn(monkeypatch):
    indices = relaxation.Relaxation.indices
    monkeypatch.setattr(relaxation.Relaxation, "indices", lambda *given: 3 * indices(*given))
    study, plans = with_answers("plain")
    found = gridrel.invest(study)
    assert "bound_withdrawn" in [note.code for note in found.assumptions]
    check(found, plans)


def modelled_and_true(study, seed, transfer, **options):
    """The indices of some random plans, by the relaxation and by FMEA."""
    network, rng = study["network"], random.Random(seed)
    if seed % 3 == 0:
        storm = {"per_year": 5, "duration_h": 8, "share_of_faults": 0.4, "repair_factor": 1.5}
        network = gridrel.read(network, settings=replace(network.settings, weather={"s": storm}))
    actions, _ = read_measures(study["measures"], network)
    priced = partial(with_energy_costs, terms=gridrel.Economics(energy_cost=3))
    variant = Variant(network, actions, priced)
    assert not variant.branching
    judge = PlanJudge(variant, INDICES, transfer, Clock(60))
    model = relaxation.relaxation_of(variant.choices, INDICES, np.inf, **options)
    for _ in range(5):
        plan = frozenset()
        for number in rng.sample(range(len(actions)), rng.randint(0, len(actions))):
            plan |= set() if number in variant.choices.rivals_of(*plan) else {number}
        yield model.indices(plan), judge.indices(plan)


@pytest.mark.parametrize("seed", range(10))
def test_the_relaxation_equals_fmea_under_the_rules_that_it_follows(seed):
    """These seeds have none of the rarer cases in which relaxation.py says it is lower."""
    study = random_study(seed, size=4 + seed % 7, sites=4, plain=True, further=seed % 2 == 1)
    study["measures"].pop("battery", None)
    study["network"].sections["phases"] = 3
    for modelled, true in modelled_and_true(study, seed, "ideal"):
        assert modelled == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize("seed", range(114, 127))
def test_the_relaxation_is_never_above_fmea_under_any_rule(seed):
    study = random_study(seed, size=4 + seed % 7, sites=4, further=seed % 4 < 3, limited=seed % 2)
    for modelled, true in modelled_and_true(study, seed, "dc", is_rough=seed % 5 == 0):
        assert np.all(modelled <= true * (1 + 1e-9))


def test_a_greedy_start_with_no_time_of_its_own_still_sees_transfers():
    network = gridrel.example()
    actions, _ = read_measures({"motor": {"automate": 0.05, "cost": 1}}, network)
    variant, clock = Variant(network, actions, lambda network: network), Clock(60)
    judge, every = PlanJudge(variant, ["saidi"], "ideal", clock), frozenset(range(len(actions)))
    guide = LinearModel(variant, judge, clock).guides(stop=time.monotonic())[-1]
    assert guide.indices(every) == pytest.approx(judge.indices(every))
