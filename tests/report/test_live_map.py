"""The report in a real browser: its map, its links, a phone's screen and the printed page."""

import json
import re
import zlib

import pytest

import gridrel
from gridrel.report.page import _template
from gridrel.report.tables import Column, names
from gridrel.report.wording import Wording
from report.browser import CHROMIUM, Browser
from report.shared_ids import HOSTILE, HOUSES, feeder_with_shared_ids, plan_for

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
A4_WIDTH_PX = 680  # within the margins
LIT, HALF_LIT, PALE, BAND = [213, 94, 0], [243, 194, 155], [217, 222, 228], [143, 217, 194]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    network = feeder_with_shared_ids()
    path = tmp_path_factory.mktemp("live") / "report.html"
    return gridrel.write_report(plan_for(network), path, ties=gridrel.ties(network))


@pytest.fixture(scope="module")
def browser(report):
    with Browser(report.with_name("profile")) as opened:
        yield opened


@pytest.fixture
def page(browser, report):
    return browser.open(report)


@pytest.fixture
def phone(browser, report):
    return browser.open(report, 390, 800, phone=True)


def title(page):
    return page.texts(".panel > b")[0]


def view(page):
    zoom, centre = page.value('{ const { zoom, centre } = $("#explorer").dataset; [zoom, centre] }')
    return float(zoom), *map(int, centre.split())


def pixels_of(page, colour):
    return page.value(f"""{{
        const canvas = $("canvas");
        const {{ data }} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const isIt = (at) => {colour}.every((part, n) => data[at + n] === part);
        data.filter((_, at) => at % 4 === 0 && isIt(at)).length
    }}""")


def test_the_live_map_stands_in_for_the_still_one_only_once_its_script_has_run(page):
    shown = '["canvas", "#map .still"].map((selector) => $(selector).offsetHeight > 0)'
    assert page.value(shown) == [True, False]
    page.value('document.documentElement.classList.remove("live")')
    assert page.value(shown) == [False, True]


def test_a_device_comes_before_the_section_with_its_id_and_has_its_zones_figures(page):
    page.find("rl")
    # Its 4 km put out 90 customers for 1 h, and 60 of them for 3 h more in 1 km of the 4.
    # The 2 km above it put out all 100 for 1 h, and 10 of them for 3 h more.
    share = (0.4 * 90 + 0.1 * 60 * 3) / (0.4 * 90 + 0.1 * 60 * 3 + 0.2 * (100 + 10 * 3))
    assert title(page) == "Recloser RL"
    figures = page.texts(".panel > div")
    assert figures[:2] == ["Length (km): 4.00", "Permanent faults (1/year): 0.400"]
    assert f"Share of SAIDI: {share:.1%}" in figures
    assert page.texts(".panel li")[:2] == [
        "Its zone. Sections (3): RL, L2, L3",
        f"Fed through it. Loads (3, customers: 90): T, {HOSTILE}, Peñón",
    ]
    page.click(".panel a", "Section RL")
    assert title(page) == "Section RL"


def test_a_device_lights_its_zone_and_more_faintly_all_that_it_feeds(page):
    lit = {}
    for name in "CB", "RL", "D":
        page.find(name)
        page.value('$$(".tools button")[1].click();' * 12)
        lit[name] = [pixels_of(page, colour) > 600 for colour in (LIT, HALF_LIT, PALE)]
    assert lit["CB"][:2] == [True, True] and lit["RL"] == [True, False, True]
    assert page.texts(".panel li")[0] == "Its zone. Sections (1): L3"  # a switch's, to the next
    page.find("TIE")
    assert title(page) == "Tie (open) TIE"
    assert page.texts(".panel li")[0] == "On either side of it. Sections (2): L3, TIE"


def test_nodes_feeders_and_parts_of_ids_are_found(page):
    for text, found in [("low", "Node low"), ("penon", "Load Peñón"), ("dby", "Source standby")]:
        page.find(text)
        assert title(page) == found
    page.find("CB")
    page.click(".panel a", "Feeder CB")
    assert "SAIDI (h/year): 0.800" in page.texts(".panel > div")
    page.find("ouse")
    assert title(page) == "Ids that match: 10"
    assert page.texts(".panel a") == [f"Load {name}" for name in HOUSES]
    page.find("nowhere")
    assert page.texts("output") == ["No such id"]


def test_a_search_zooms_until_neighbours_are_apart(page):
    page.find("RL")
    # Its section is 10 m of a 5 km feeder, so the houses are 2.6 m behind it.
    zoom = view(page)[0]
    pixels_per_m = zoom * page.value('$("canvas").clientWidth - 60') / 5000
    assert 2.6 * pixels_per_m > 20
    page.click("canvas", dx=-2.6 * pixels_per_m)
    assert title(page).startswith("Load house")


def test_a_load_under_its_fuse_can_be_reached(page):
    page.find("T")
    assert title(page) == "Fuse T"
    page.click(".panel button", "Zoom in on it")
    x, y = page.middle("canvas")
    page.mouse("Moved", x, y + 22)
    assert page.texts(".tip > *")[:2] == ["Load T", "Customers: 30"]
    page.click("canvas", dy=22)
    assert title(page) == "Load T"
    # Loads at one point come in turn.
    page.find("Peñón")
    page.click(".panel button", "Zoom in on it")
    page.click("canvas")
    assert title(page) == f"Load {HOSTILE}"
    assert page.value("[document.title, document.images.length]") == ["Reliability report", 0]


def test_a_faults_panel_has_its_steps_and_all_its_loads(page):
    page.find("L1")
    assert page.texts(".panel ol li") == ["CB trips (0 h)", "Open RL (1 h)", "Close TIE (1 h)"]
    waiting = "Waiting for the repair, 4 h. Loads (10, customers: 10): "
    assert page.texts(".panel ul li")[:3] == [
        "Trips: CB",
        f"Transferred after 1 h. Loads (3, customers: 90): T, {HOSTILE}, Peñón",
        f"{waiting}{', '.join(HOUSES[:8])}, … all 10",
    ]
    page.click(".panel button", "all 10")
    assert page.texts(".panel ul li")[2] == waiting + ", ".join(HOUSES)
    page.click(".panel ol a", "RL")
    assert title(page) == "Recloser RL"


@pytest.mark.parametrize(
    ("part", "text", "found"),
    [
        ("#weak-spots", "RL", "Recloser RL"),
        ("#loads", HOSTILE, f"Load {HOSTILE}"),
        ("#ties", "TIE", "Tie (open) TIE"),
        ("#ties", "other", "Node other"),
        ("#recommendation", "D2", "Plan, no. "),
        ("#warnings", "stub", "Tie (open) stub"),
        ("#warnings", "Show on the map (1)", "The elements of this warning"),
    ],
)
def test_rows_and_warnings_lead_to_the_map(page, part, text, found):
    page.click(f"{part} a", text)
    assert title(page).startswith(found)
    assert page.value('Math.abs($("#explorer").getBoundingClientRect().top)') < 20


def test_back_returns_to_the_row(page):
    row = page.middle("#ties a")
    page.click("#ties a")
    page.value(
        "history.back(); new Promise((go) => addEventListener('popstate', go)).then(settled)"
    )
    assert page.value('$("#ties a").getBoundingClientRect().top') == pytest.approx(row[1], abs=15)


def test_trimming_marks_its_lines(page):
    page.click("#recommendation a", "RL")
    assert page.texts(".panel li")[0].endswith("L2, L3") and pixels_of(page, BAND) > 2000


def test_a_drag_pans_and_is_no_click(page):
    page.find("L2")
    zoom, x, y = view(page)
    page.click("canvas", dy=60, drag=50)
    assert view(page)[1] < x and view(page)[::2] == (zoom, y) and title(page) == "Section L2"
    page.click(".tools button", "Show all")
    assert view(page)[0] == 1 and not page.texts(".panel li")


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(page):
    x, y = page.middle("canvas")
    page.mouse("Wheel", x, y, deltaX=0, deltaY=-100, modifiers=2)
    top = page.value("settled().then(() => scrollY)")
    assert view(page)[0] == 1.3
    page.value("window.scrolled = new Promise((go) => addEventListener('scrollend', go)); 0")
    page.mouse("Wheel", x, y, deltaX=0, deltaY=-100)
    assert page.value("scrolled.then(() => scrollY)") < top and view(page)[0] == 1.3


def test_on_a_phone_one_finger_scrolls_past_the_map_and_two_zoom_it(phone):
    x, y = phone.middle("canvas")
    top = phone.value("scrollY")
    phone.touch([(x - 30, y), (x + 30, y)], [(x - 90, y), (x + 90, y)])
    assert view(phone)[0] == pytest.approx(3, abs=0.05)
    assert phone.value("[scrollY, visualViewport.scale]") == [top, 1]
    before = view(phone)
    phone.touch([(x, y)], [(x, y - 120)])
    assert phone.value("scrollY") > top + 50 and view(phone) == before


def test_on_a_phone_charts_are_legible_and_only_tables_scroll_sideways(phone):
    assert phone.value("document.documentElement.scrollWidth") == 390
    sizes_px = phone.value("""$$("svg text").filter((text) => text.getClientRects().length).map(
        (text) => parseFloat(getComputedStyle(text).fontSize)
            * text.ownerSVGElement.clientWidth / text.ownerSVGElement.viewBox.baseVal.width)""")
    assert len(sizes_px) > 50 and min(sizes_px) > 7 and sorted(sizes_px)[len(sizes_px) // 2] > 8.5
    boxes = phone.value("""$$(".wide").map(
        (box) => [box.scrollWidth > box.clientWidth, box.offsetHeight > box.clientHeight])""")
    assert {tuple(box) for box in boxes} == {(True, True), (False, False)}  # too wide, has a bar


def test_in_print_a_wide_table_does_not_shrink_the_page(browser, report):
    page = browser.open(report, A4_WIDTH_PX, media="print")
    columns = [names("Transformer", ["transformer.S01B01A02P0086"])] * 4
    columns += [Column("Interruptions", "1/year", ["1,234,567"])] * 8
    macros = _template(Wording("en")).environment.get_template("macros.html").module
    page.value(f'$("#inputs").insertAdjacentHTML("beforeend", {json.dumps(macros.table(columns))})')
    sizes_px = page.value(
        '$$("#inputs table").map((one) => parseFloat(getComputedStyle(one).fontSize))'
    )
    assert sizes_px[0] == pytest.approx(10.8) and sizes_px[-1] < 6
    assert page.value("document.documentElement.scrollWidth <= document.body.clientWidth")


def letters_by_page(pdf):
    """Each page is a stream, in which a letter is four hexadecimal digits."""
    streams = map(zlib.decompress, re.findall(rb"(?s)stream\n(x.*?)\nendstream", pdf))
    pages = (b"".join(re.findall(rb"<(\w+)> Tj", stream)) for stream in streams)
    return [len(digits) // 4 for digits in pages if digits]


def test_in_print_the_footer_is_never_alone_on_its_page(browser, report):
    page = browser.open(report, A4_WIDTH_PX, media="print")
    # What is above the footer ends 4 mm short of the 267 mm that A4 has within its margins.
    page.value("""
        const above = "body > :not(#assumptions, footer), #assumptions > :not(p:last-child)";
        for (const part of $$(above)) part.remove();
        const rest = `calc(263mm - ${$("#assumptions p").getBoundingClientRect().bottom}px)`;
        $("#assumptions").insertAdjacentHTML("afterbegin", `<div style="height: ${rest}">a</div>`);
    """)
    a4, footer = {"paperWidth": 8.27, "paperHeight": 11.69}, len(page.texts("footer")[0])
    _, last = letters_by_page(page.pdf(**a4))
    page.value('$("footer").style.breakBefore = "auto"')
    _, left_to_itself = letters_by_page(page.pdf(**a4))
    assert left_to_itself < 1.5 * footer < last
