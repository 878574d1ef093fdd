from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridrel
from gridrel import plot
from gridrel.messages.message import languages

CASES = Path(__file__).parents[2] / "case_studies"


def drawn(picture, *arguments, **options):
    ax = Figure(layout="constrained").add_subplot()
    assert picture(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.fixture(scope="module")
def network():
    settings = gridrel.Settings(limits={"saidi": 2})
    return gridrel.read(CASES / "six_sections/tie", settings=settings)


@pytest.fixture(scope="module")
def simulation(network):
    return gridrel.simulate(network, years=1500, events=True)


def test_states_are_the_published_ones(network):
    ax = drawn(plot.states, gridrel.fmea(network))
    published = "ITTITT RITRIT RRIRRI NNNINN NNNNIN NNNNNI".replace(" ", "")
    assert "".join(texts(ax.texts)) == published
    image, keys = ax.images[0], ax.get_legend().get_patches()
    by_letter = {key.get_label()[0]: key.get_facecolor() for key in keys}
    colours = image.to_rgba(image.get_array()).reshape(-1, 4)
    assert np.allclose(colours, [by_letter[letter] for letter in published])


def test_a_large_state_matrix_keeps_every_cell():
    result = gridrel.fmea(CASES / "rbts/bus6")
    cells = drawn(plot.states, result).images[0].get_array()
    assert (cells == 3).sum(axis=0).tolist() == (result.states() == "I").sum().tolist()


def test_weak_spots_are_ranked(network):
    ax = drawn(plot.weak_spots, gridrel.fmea(network), count=2)
    assert texts(ax.get_yticklabels()) == ["T01", "L01"]
    assert ax.yaxis_inverted()
    # Faults a year, times customer hours of each, over 400 customers.
    hours = [0.2 * (250 * 3 + 150 * 1.5) / 400, 0.75 * 250 / 400]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(hours)
    assert ax.get_xlabel() == "Part of SAIDI (h/year)"


def test_a_missing_index_gives_way_or_is_named(network):
    result = gridrel.fmea(network.replace(loads=network.loads.assign(customers=0)))
    assert "ENS (kWh/year)" in drawn(plot.weak_spots, result).get_xlabel()
    with pytest.raises(gridrel.InputError, match="no saidi to draw"):
        drawn(plot.weak_spots, result, "saidi")


@pytest.mark.parametrize("name", [r"$\nosuch{$", "$x$", "a_b^c"])
def test_names_are_not_mathematics(network, name):
    renamed = network.replace(
        sections=network.sections.rename({"T01": name}),
        devices=network.devices.replace({"section": {"T01": name}}),
    )
    result, simulation = gridrel.fmea(renamed), gridrel.simulate(renamed, years=99, events=True)
    for ax in (
        *(drawn(picture, result) for picture in (plot.feeder, plot.states, plot.weak_spots)),
        drawn(plot.timeline, simulation, sections=[name]),
    ):
        (shown,) = [text for text in (*ax.texts, *ax.get_yticklabels()) if text.get_text() == name]
        assert not shown.get_parse_math()


def test_histogram_holds_every_year(simulation):
    ax = drawn(plot.histogram, simulation)
    shares, edges, _ = ax.patches[0].get_data()
    years = simulation.yearly["saidi"]
    assert shares.sum() == pytest.approx(100)
    assert shares[0] == pytest.approx(100 * (years < edges[1] - 1e-9).mean())
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([years.mean(), 2])
    assert f"{100 * (years > 2 + 1e-9).mean():.1f}" in ax.lines[1].get_label()
    assert f"{years.max():.2f}" in ax.get_xlabel()


def test_histogram_of_every_index(simulation):
    for index in simulation.system.dropna().index:
        ax = plot.histogram(simulation, index, ax=Figure().add_subplot())
        assert ax.patches[0].get_data().values.sum() == pytest.approx(100), index
        assert not ax.get_xlabel().startswith(index), "it has no label"


def test_convergence_ends_at_the_result(simulation):
    ax = drawn(plot.convergence, simulation, "ttik", expected=1.51)
    years, means = ax.lines[0].get_data()
    assert means == pytest.approx(simulation.yearly["ttik"].expanding().mean()[years].to_numpy())
    band = ax.collections[0].get_paths()[0].vertices
    last = band[band[:, 0] == 1500, 1]
    assert [last.min(), last.max()] == pytest.approx([*simulation.confidence.loc["ttik"]], 1e-3)
    assert ax.lines[1].get_ydata()[0] == 1.51


def test_timeline_drops_for_each_logged_fault(simulation):
    years, level = drawn(plot.timeline, simulation, sections=["L01"]).lines[0].get_data()
    log = simulation.events.query("section == 'L01'").drop_duplicates("event")
    starts = (log["start"].to_numpy() - np.datetime64("2001-01-01")) / np.timedelta64(8760, "h")
    assert years[level > 0] == pytest.approx(starts[starts < 10])
    assert (starts < 10).sum() > 2
    assert level[0] == level[-1] == 0


def test_savings_and_npv():
    prices = gridrel.Economics(energy_cost=3, device_cost=5000, discount_rate=0, life_years=10)
    placement = gridrel.place(CASES / "guayaquil/feeder", count=3, economics=prices)
    saved = np.array([plan.ens_saved_kwh for plan in placement.plans])
    counts, amounts = drawn(plot.savings, placement).lines[0].get_data()
    assert (list(counts), list(amounts)) == ([0, 1, 2, 3], pytest.approx([0, *saved]))
    bars = drawn(plot.npv, placement).patches
    assert [bar.get_height() for bar in bars] == pytest.approx(30 * saved - [5000, 10000, 15000])


def test_npv_needs_prices(network):
    with pytest.raises(gridrel.InputError, match="device_cost"):
        drawn(plot.npv, gridrel.place(network, count=1))


def test_alternatives_stack_to_their_totals():
    comparison = gridrel.compare(CASES / "mexico_city/study.toml")
    ax = drawn(plot.alternatives, comparison)
    ends = [bar.get_x() + bar.get_width() for bar in ax.containers[1]]
    assert ends == pytest.approx(sorted(comparison.alternatives["total_cost"]))
    assert ax.get_yticklabels()[0].get_text() == comparison.best
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("lang", languages())
def test_a_long_legend_stays_within_a_narrow_picture(lang):
    network = gridrel.example()
    record = pd.DataFrame({"load_id": network.loads.index, "interruptions": [0, 0, 30, 0, 0]})
    fitted = gridrel.calibrate(network, record.assign(hours=record["interruptions"]))
    fitted = replace(fitted, outliers=fitted.loads.tail(1))
    ax = Figure((4.2, 4), layout="constrained").add_subplot()
    plot.calibration(fitted, lang=lang, ax=ax).figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 4
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1
    assert ax.bbox.width > 0.7 * ax.figure.bbox.width
