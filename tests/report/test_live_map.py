"""The report's map in a real browser, and the data behind it."""

import numpy as np
import pytest

import gridrel
from gridrel.analytic.fault_effects import fault_effects
from gridrel.contingency.intervals import STATE_LETTERS, states_by_zone
from gridrel.model.network import arrays_of
from random_networks import random_network
from report.browser import CHROMIUM, browse

needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
HOSTILE = '</script><img src=x onerror="document.title=1"><!--\u2028'.strip()


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    network = gridrel.example()
    network = network.replace(loads=network.loads.rename({"LE": HOSTILE}))
    path = gridrel.write_report(gridrel.fmea(network), tmp_path_factory.mktemp("live") / "r.html")
    steps = """
    const view = $("#explorer").dataset;
    seen.shown = [isShown("canvas"), isShown("#map .still")];
    find("s1");
    [seen.found, seen.fault] = [$(".panel b").textContent, lines()];
    find("nowhere");
    seen.missing = $("output").textContent;
    find("LB");
    send(PointerEvent, "pointermove");
    seen.tip = [...$(".tip").children].map((line) => line.textContent);
    find("S4");
    send(MouseEvent, "click", 0, 60);
    seen.cleared = lines();
    send(MouseEvent, "click");
    seen.clicked = lines();
    send(WheelEvent, "wheel", 0, 0, { deltaY: -100 });
    seen.zoom = view.zoom;
    seen.centres = [view.centre];
    send(PointerEvent, "pointerdown");
    send(PointerEvent, "pointermove", 50, 0, { buttons: 1 });
    send(MouseEvent, "click", 50, 0);
    seen.centres.push(view.centre);
    seen.kept = lines();
    $("button:last-of-type").click();
    seen.reset = [view.zoom, lines()];
    seen.page = [document.title, document.images.length];
    document.documentElement.classList.remove("live");
    seen.scriptless = [isShown("canvas"), isShown("#map .still")];
    """
    return browse(path, steps)


@needs_chromium
def test_the_live_map_stands_in_for_the_still_one_only_once_its_script_has_run(seen):
    assert (seen["shown"], seen["scriptless"]) == ([True, False], [False, True])


@needs_chromium
def test_a_search_shows_what_a_sections_fault_does(seen):
    assert (seen["found"], seen["missing"]) == ("Section S1", "No such id")
    assert seen["fault"] == [
        "Trips: CB1",
        "Transferred after 1 h. Loads: 1, customers: 150 (LB)",
        "Waiting for the repair, 5 h. Loads: 2, customers: 250 (LA, LC)",
    ]


@needs_chromium
def test_hovering_shows_a_loads_figures(seen):
    # 5.5 km trip its breaker. It is transferred in 1 h for 2 km of them, and else waits 5 h.
    assert seen["tip"][:2] == ["Load LB", "Customers: 150"]
    figures = [float(line.split(": ")[1]) for line in seen["tip"][2:4]]
    assert figures == pytest.approx([0.065 * 5.5, 0.065 * (2 + 3.5 * 5)], abs=0.005)


@needs_chromium
def test_a_click_picks_a_section_and_users_text_stays_text(seen):
    assert seen["cleared"] == []
    assert seen["clicked"][:2] == [
        "Trips: CB4",
        f"Transferred after 1 h. Loads: 1, customers: 250 ({HOSTILE})",
    ]
    assert seen["page"] == ["Reliability report", 0]


@needs_chromium
def test_it_zooms_and_pans_and_a_drag_is_no_click(seen):
    (x0, y0), (x1, y1) = (map(int, centre.split()) for centre in seen["centres"])
    assert (seen["zoom"], x1 < x0, y1) == ("1.30", True, y0)
    assert seen["kept"] == seen["clicked"]
    assert seen["reset"] == ["1.00", []]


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
            tripped = result.network.devices.index[effects[place].tripped]
            assert set(tripped) == set(result.switching_plan(name).tripped)
