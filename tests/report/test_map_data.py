"""What the report's maps are given to draw."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import gridrel
from gridrel.analytic import fault_effects as effects_module
from gridrel.analytic.fault_effects import fault_effects
from gridrel.contingency.intervals import STATE_LETTERS, states_by_zone
from gridrel.contingency.operations import TABLE_BY_ACTION
from gridrel.messages.finding import Finding, worded
from gridrel.messages.message import Message
from gridrel.model.network import arrays_of
from gridrel.report.feeder_map import draw_map
from gridrel.report.map_links import linked_warning
from gridrel.report.map_marks import Mark
from gridrel.report.map_parts import explorer_part, plan_marks
from gridrel.report.recommendation import advice_of
from gridrel.report.tables import weakest_zones
from gridrel.report.wording import Wording
from random_networks import random_network
from report.shared_ids import HOSTILE, feeder_with_shared_ids, plan_for

SAY = Wording("en")


def drawn(result, **options):
    """The map's shapes by their names, and its badges by their labels."""
    ax = draw_map(result, SAY, Figure(layout="constrained").add_subplot(), **options)
    badges = {text.get_text(): text for text in ax.texts if text.arrow_patch}
    return {shapes.get_gid(): shapes for shapes in ax.collections}, badges


@pytest.mark.parametrize("seed", range(8))
def test_the_maps_faults_are_those_of_the_state_matrix_and_the_switching_plans(seed):
    result = gridrel.fmea(random_network(seed))
    arrays, states = arrays_of(result.network), result.states()
    places, effects = fault_effects(result)
    sections = result.sections[places >= 0]
    assert len(sections)
    for (name, section), place in zip(sections.iterrows(), places[places >= 0], strict=True):
        codes = states_by_zone(effects[place].intervals, arrays.zones.count)[arrays.load_zone]
        letters = np.where(arrays.is_supplied, np.array([*STATE_LETTERS])[codes], "-")
        assert letters.tolist() == states.loc[name].tolist()
        if section["failure_rate"]:
            plan = result.switching_plan(name)
            assert set(result.network.devices.index[effects[place].tripped]) == set(plan.tripped)
            assert [
                (time_h, action, arrays.tables[TABLE_BY_ACTION[action]].index[row], needs_break)
                for time_h, action, row, needs_break in effects[place].steps
            ] == [tuple(vars(step).values()) for step in plan.steps]


def test_where_all_steps_would_take_long_the_worst_faults_have_them(monkeypatch):
    monkeypatch.setattr(effects_module, "_MOST_WORK", 1)
    result = gridrel.fmea(feeder_with_shared_ids())
    places, effects = fault_effects(result)
    has_steps = [place >= 0 and effects[place].steps is not None for place in places]
    assert result.sections.index[has_steps].tolist() == ["L1"]  # a third of SAIDI, and most of ENS


def test_a_plans_numbers_are_at_each_devices_own_end_and_trimming_marks_its_lines():
    study = plan_for(feeder_with_shared_ids())
    marks = plan_marks(advice_of(study, SAY))
    shapes, badges = drawn(study.plan.result, marks=marks)
    at = {mark.where: badges[mark.label].xy for mark in marks}
    assert list(at["D2"]) in shapes["disconnector"].get_offsets().tolist()
    assert at["D2"][0] > 4000  # L2 is fed at x = 2010, and ends at 5000
    assert len(shapes["proposed"].get_offsets()) == 2
    ends = [path.tolist() for path in shapes["worked_on"].get_segments()]
    assert [[2010, 0], [5000, 200]] in ends and [[5000, 1200], [5000, 200]] in ends
    assert [[10, 0], [2000, 0]] not in ends


def test_an_uprate_marks_its_line_and_a_new_tie_is_drawn_on_the_map_of_today():
    network = gridrel.example()
    network.sections.loc["S6", "capacity_kw"] = 100
    larger = {"uprate": {"capacity_kw": 2000}, "cost": 1, "sections": ["S6"]}
    study = gridrel.invest({"network": network, "budget": 1, "measures": {"larger": larger}})
    assert [mark.lines for mark in plan_marks(advice_of(study, SAY))] == [("S6",)]

    tied = feeder_with_shared_ids()
    untied = tied.replace(sections=tied.sections.drop("TIE"), devices=tied.devices.drop("TIE"))
    line = {"id": "TIE", "from_node": "e", "to_node": "other"}
    switch = {"id": "TIE", "kind": "disconnector", "section": "TIE", "end": "from"}
    switch["normally_open"] = True
    tie = {"add": {"sections": [line], "devices": [switch]}, "cost": 1}
    study = gridrel.invest({"network": untied, "budget": 1, "measures": {"tie": tie}})
    tables = explorer_part(study.base, study, [advice_of(study, SAY)], SAY)["data"]["tables"]
    nodes = dict(zip(tables["node"]["id"], tables["node"]["path"], strict=True))
    assert [nodes["e"] + nodes["other"]] in tables["step"]["lines"]


def test_each_site_has_its_own_badge_clear_of_the_others():
    # The first three sites are within 50 m, on a map of 5 km.
    sites = [("RL", "from"), ("RL", "to"), ("stub", "from"), ("L3", "to"), ("L3", None)]
    marks = [Mark(str(number), *site) for number, site in enumerate(sites, 1)]
    _, badges = drawn(gridrel.fmea(feeder_with_shared_ids()), marks=marks)
    assert list(badges) == ["1", "2", "3", "4,5"]
    badges["1"].figure.draw_without_rendering()
    boxes = map(Text.get_window_extent, badges.values())
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_still_map_letters_the_weak_spots_at_their_heads():
    network = feeder_with_shared_ids()
    network.sources.loc["CB", ["failure_rate", "switching_h", "repair_h"]] = 0.01, 1, 2
    result = gridrel.fmea(network)
    assert weakest_zones(result).index.tolist() == ["RL", "CB", "source CB"]
    _, badges = drawn(result, weak_zones=weakest_zones(result))
    assert {label: badge.xy[0] for label, badge in badges.items()} == pytest.approx(
        {"A": 2002.6, "B": 2.6, "C": 0}
    )


@pytest.mark.parametrize("lang", ["en", "es"])
def test_a_warning_marks_its_ids_and_no_other_number_and_keeps_its_words(lang):
    names = ["7", HOSTILE, *"abcde"]
    message, remedy = Message("unsupplied_load", names=names), Message("unsupplied_load_remedy")
    finding = Finding("unsupplied_load", message, tuple(names), remedy)
    page = linked_warning(finding, lang)
    assert page.count('<span data-map="load ') == 5 + 1 and "<img" not in page
    assert page.startswith("7 ") and "&#34;e&#34;]" in page  # the count, and the last of all ids
    assert str(page).count("</span>") == 6 and page.striptags() == worded(finding, lang)
