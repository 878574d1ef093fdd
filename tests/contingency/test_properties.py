import os

import numpy as np
import pandas as pd
import pytest

import gridrel
from plain_method import PlainMethod, with_sources_as_sections
from random_networks import random_tables, with_later_rules, with_patrol

SEEDS = range(int(os.environ.get("GRIDREL_TEST_SEEDS", 150)))
COLUMNS = ["failure_rate", "unavailability_h", "momentary_rate"]


def options(seed):
    return {
        "repair_waits_for_transfer": seed % 3 == 0,
        "momentary_minutes": [5, 3, 0][seed % 5 % 3],
    }


def study(tables, seed, **how):
    return gridrel.fmea(
        gridrel.Network(**tables), settings=gridrel.Settings(**options(seed)), **how
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_engine_agrees_with_a_plain_reading_of_the_method(seed):
    # The plain method feeds each block from one side, so it knows no phases in closed loops.
    tables = random_tables(seed, loops=seed % 4 != 3)
    tables = with_later_rules(tables, seed, phases=seed % 4 == 3) if seed % 2 else tables
    tables = with_patrol(tables, seed) if seed % 7 < 3 else tables
    result = study(tables, seed)
    plain = PlainMethod(tables, **options(seed))
    yearly, states = plain.analyse()
    if "failure_rate" in tables["sources"]:
        losses = PlainMethod(with_sources_as_sections(tables), **options(seed)).analyse()
        yearly.update(losses[0])
        states.update(losses[1])

    loads = [load for load, node in plain.loads.items() if node in plain.supplied]
    assert result.loads["failure_rate"].dropna().index.tolist() == loads
    sections = result.states().index
    expected = np.array([[yearly[section][load] for load in loads] for section in sections])
    close = {"rtol": 1e-10, "atol": 1e-12}
    np.testing.assert_allclose(result.loads.loc[loads, COLUMNS], expected.sum(axis=0), **close)
    np.testing.assert_allclose(result.rates()[loads], expected[..., 0], **close)
    np.testing.assert_allclose(result.unavailabilities()[loads], expected[..., 1], **close)
    average_kw = tables["loads"].set_index("id").loc[loads, "average_kw"].to_numpy()
    ens_kwh = pd.concat([result.sections["ens_kwh"], result.sources["ens_kwh"]])[sections]
    np.testing.assert_allclose(ens_kwh, expected[..., 1] @ average_kw, rtol=1e-10, atol=1e-9)
    letters = result.states()[loads]
    for section, by_load in states.items():
        assert letters.loc[section].tolist() == [by_load.get(load, "N") for load in loads]


@pytest.mark.parametrize("seed", SEEDS[:40])
def test_slack_ratings_change_nothing(seed):
    tables = with_later_rules(random_tables(seed), seed)
    tables["sections"]["capacity_kw"] = 1e6
    ideal, limited = study(tables, seed, transfer="ideal"), study(tables, seed, transfer="dc")
    pd.testing.assert_frame_equal(limited.loads, ideal.loads, rtol=1e-10)


@pytest.mark.parametrize("seed", SEEDS[:40])
def test_row_order_and_swapped_ends_change_nothing(seed):
    tables = with_later_rules(random_tables(seed), seed)
    tables = with_patrol(tables, seed) if seed % 2 else tables
    rng = np.random.default_rng(seed)
    tables["sections"]["capacity_kw"] = rng.choice([600, 1500, np.nan], len(tables["sections"]))
    before = study(tables, seed)

    sections, devices = tables["sections"], tables["devices"]
    swapped = rng.random(len(sections)) < 0.5
    ends = ["from_node", "to_node"]
    sections.loc[swapped, ends] = sections.loc[swapped, ends[::-1]].to_numpy()
    moved = devices["section"].isin(sections["id"][swapped])
    devices.loc[moved, "end"] = devices["end"].map({"from": "to", "to": "from"})
    after = study({name: t.sample(frac=1, random_state=seed) for name, t in tables.items()}, seed)

    pd.testing.assert_series_equal(after.system, before.system, rtol=1e-10)
    for name in ("loads", "nodes", "sections", "feeders"):
        tables = (getattr(result, name).sort_index() for result in (after, before))
        pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_sections_and_feeders_add_up_to_the_system(seed):
    result = study(with_later_rules(random_tables(seed), seed), seed)
    parts = result.sections.drop(columns="feeder").sum().add(result.sources.sum(), fill_value=0)
    for index in ("saifi", "saidi", "ens_kwh"):
        assert parts[index] == pytest.approx(result.system[index])
    for index in ("customer_interruptions", "customer_hours", "ens_kwh"):
        assert result.feeders[index].sum() == pytest.approx(result.system[index])
    assert parts["saidi_share"] == pytest.approx(1)
