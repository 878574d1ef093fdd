"""`calibrate`, on records that are drawn here from known rates."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson, spearmanr
from typer.testing import CliRunner

import gridrel
from gridrel import InputError, plot
from gridrel.cli import app
from gridrel.model.network import arrays_of
from gridrel.records.calibration.regression import Covariance, Sample
from gridrel.records.calibration.skill import measure_skill
from made_up_bdgd import layers, real_bdgd, write_bdgd
from table_files import BUS2, small_folder

TEXTBOOK = {"line": (0.065, 1, 5), "transformer": (0.015, 1, 10)}
TRUE = {"line": (0.4, 0.5, 3), "transformer": (0.2, 0.5, 8)}
FIGURES = ["failure_rate", "switching_h", "repair_h"]


def utility(figures, feeders=6, worse=None):
    """Trunks of four sections. Each fused lateral feeds a load, half of them by a transformer."""
    random, sections, devices, loads = np.random.default_rng(0), [], [], []

    def add(id_, above, kind, device, feeder):
        rate, switching_h, repair_h = figures[kind]
        km = random.uniform(0.3, 3) if kind == "line" else np.nan
        rates = np.array([0, rate] if kind == "line" else [rate, 0]) * (3 if feeder == worse else 1)
        sections.append((id_, above, id_, kind, km, *rates, switching_h, repair_h, feeder))
        devices.append((id_, device, id_, "from"))
        return id_

    names = [f"F{number}" for number in range(feeders)]
    for feeder in names:
        node = feeder
        for step, device in enumerate(("breaker", "disconnector", "recloser", "disconnector")):
            node = add(f"{feeder}.{step}", node, "line", device, feeder)
            for side in "abcd":
                end = add(node + side, node, "line", "fuse", feeder)
                end = add(end + "t", end, "transformer", "fuse", feeder) if side < "c" else end
                loads.append((f"L{node}{side}", end, random.integers(5, 60), 10))
    columns = "id from_node to_node kind length_km failure_rate failure_rate_per_km switching_h"
    return gridrel.Network(
        pd.DataFrame(sections, columns=[*columns.split(), "repair_h", "feeder"]),
        pd.DataFrame(devices, columns=["id", "kind", "section", "end"]),
        pd.DataFrame(loads, columns=["id", "node", "customers", "average_kw"]),
        pd.DataFrame({"id": [f"grid {name}" for name in names], "node": names}),
    )


def drawn(network, years, seed=0, feeder_outages=0.0):
    """Each section fails at random, and all that one fault interrupts share its spread of times."""
    random, result = np.random.default_rng(seed), gridrel.fmea(network)
    times_h = result.times()
    faults = random.poisson(result.sections["failure_rate"][times_h.index], (years, len(times_h)))
    feeder, names = pd.factorize(result.loads["feeder"])
    whole = random.poisson(feeder_outages, (years, len(names)))
    interruptions = faults @ (times_h.to_numpy() > 0) + whole[:, feeder]
    hours = random.gamma(faults) @ times_h.to_numpy() + 2 * random.gamma(whole)[:, feeder]
    index = pd.MultiIndex.from_product([range(2001, 2001 + years), times_h.columns])
    record = pd.DataFrame({"interruptions": interruptions.ravel(), "hours": hours.ravel()}, index)
    return record.rename_axis(["year", "load_id"]).reset_index()


def expected(network):
    loads = gridrel.fmea(network).loads[["failure_rate", "unavailability_h"]]
    return loads.set_axis(["interruptions", "hours"], axis=1).rename_axis("load_id").reset_index()


def codes(notes):
    return [note.code for note in notes]


@pytest.fixture(scope="module")
def start():
    return utility(TEXTBOOK)


@pytest.fixture(scope="module")
def record():
    return drawn(utility(TRUE), 400)


@pytest.fixture(scope="module")
def fitted(start, record):
    return gridrel.calibrate(start, record)


def test_the_covariance_is_that_of_shared_outages():
    sample = Sample(np.array([-1, 0, 1, 0]), np.array([0, 2, 2, 3]), np.full(4, 7.0), np.ones(4))
    covariance = Covariance(sample, np.array([1.0, 3, 4, 4]), own_scatter=2 / 3.25)
    shared = np.array([[1, 1, 1, 1], [1, 4, 4, 1], [1, 4, 4, 1], [1, 1, 1, 4]])
    dense, weights = shared + 2 * np.eye(4), np.array([1.0, 2, 3, 4])
    assert covariance.solve(dense) == pytest.approx(np.eye(4), abs=1e-5)
    assert covariance.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-5)
    variance = sum(part.sum() for part in covariance.variance_of_sum(weights))
    assert variance == pytest.approx(weights @ dense @ weights, rel=1e-5)


def test_a_record_with_no_chance_in_it_gives_the_true_figures(start):
    kinds = gridrel.calibrate(start, expected(utility(TRUE))).kinds
    for kind, true in TRUE.items():
        assert kinds.loc[kind, FIGURES].tolist() == pytest.approx(true, rel=1e-3)


def test_known_rates_are_recovered_from_a_long_record(fitted):
    # Each bound is about three standard deviations, as found over many seeds.
    for kind, rate_within, repair_within in (("line", 0.04, 0.04), ("transformer", 0.15, 0.15)):
        (rate, switching_h, repair_h), true = fitted.kinds.loc[kind, FIGURES], TRUE[kind]
        assert rate == pytest.approx(true[0], rel=rate_within)
        assert switching_h == pytest.approx(true[1], abs=0.2)
        assert repair_h == pytest.approx(true[2], rel=repair_within)
    assert fitted.kinds.loc["source", "failure_rate"] < 0.1
    assert (fitted.feeders["rate_factor"] == 1).all() and fitted.outliers.empty
    assert fitted.system["predicted"].tolist() == pytest.approx(
        fitted.system["recorded"].tolist(), rel=1e-5
    )
    assert fitted.has_skill and fitted.left_out == "years"


def test_outages_of_a_whole_feeder_are_recovered(start):
    found = gridrel.calibrate(start, drawn(utility(TRUE), 400, feeder_outages=3))
    kinds, rerun = found.kinds, gridrel.fmea(start, settings=found.settings)
    assert rerun.system["saidi"] == pytest.approx(found.system.loc["saidi", "recorded"], rel=1e-5)
    assert kinds.loc["source", ["failure_rate", "repair_h"]].tolist() == pytest.approx(
        [3, 2], rel=0.06
    )
    assert kinds.loc["line", "failure_rate"] == pytest.approx(0.4, rel=0.04)


def test_a_feeder_departs_further_the_longer_its_record(start):
    record = drawn(utility(TRUE, worse="F2"), 400)
    ratios = []
    for years in (1, 400):
        found = gridrel.calibrate(start, record[record["year"] <= 2000 + years])
        factor, feeders = found.feeders["rate_factor"], found.feeders
        ratios.append(factor["F2"] / factor.drop("F2").mean())
        assert np.ptp(np.log(factor)) < np.ptp(
            np.log(feeders["recorded_saifi"] / feeders["predicted_saifi"] * factor)
        )
    assert ratios[1] == pytest.approx(3, rel=0.05)
    rerun = gridrel.fmea(start, settings=found.settings)
    pd.testing.assert_frame_equal(rerun.loads, found.fmea.loads)
    assert not found.settings.elements


@pytest.mark.parametrize("years", [1, 4])
def test_a_shuffled_record_shows_no_skill(start, years):
    ids = np.random.default_rng(years).permutation(start.loads.index)
    record = drawn(utility(TRUE), years).assign(load_id=np.tile(ids, years))
    found = gridrel.calibrate(start, record)
    assert not found.has_skill and codes(found.verdict).count("no_skill") == 2


def test_a_low_error_is_no_skill_unless_the_loads_are_ranked_too(start):
    # One load has most customers and is predicted exactly. The others are in the reverse order.
    count = len(start.loads)
    recorded = np.arange(1.0, count + 1)
    rows = pd.DataFrame(
        {"load": np.tile(np.arange(count), 2), "year": np.repeat([2001, 2002], count)}
    ).assign(interruptions=np.tile(recorded, 2), hours=np.tile(recorded, 2), years=1.0)
    rows["customers"] = np.where(rows["load"] % (count - 1) == 0, 1e5, 1.0)

    def skill_of(middle):
        predicted = np.tile([recorded[0], *middle, recorded[-1]], (2, 1))
        return measure_skill(arrays_of(start), rows, lambda known: predicted)

    right, reversed_ = skill_of(recorded[1:-1]), skill_of(recorded[-2:0:-1])
    errors = reversed_.table["interruptions_error"]
    assert errors["gridrel"] < 0.1 * errors["mean"]
    assert right.has_skill and not reversed_.has_skill


def test_the_rivals_scores_are_worked_out_here_too(start, record):
    two = record[record["year"] <= 2002]
    skill = gridrel.calibrate(start, two).skill
    past, later = two["interruptions"].to_numpy().reshape(2, -1)
    weights = start.loads["customers"].to_numpy()
    sections = start.sections

    def km(node):
        is_fed = node in sections.index
        return (
            np.nan_to_num(sections.at[node, "length_km"]) + km(sections.at[node, "from_node"])
            if is_fed
            else 0
        )

    distance = start.loads["node"].map(km).to_numpy()
    alone = gridrel.calibrate(start, two[two["year"] == 2001]).loads["predicted_interruptions"]
    for name, predicted in {
        "gridrel": alone.to_numpy(),
        "mean": np.average(past, weights=weights),
        "distance": np.polyval(np.polyfit(distance, past, 1, w=np.sqrt(weights)), distance),
        "own_past": past,
    }.items():
        error, rank = skill.loc[name, ["interruptions_error", "interruptions_rank_correlation"]]
        assert error == pytest.approx(np.average(abs(predicted - later), weights=weights), rel=1e-4)
        if name != "mean":
            assert rank == pytest.approx(spearmanr(predicted, later)[0], abs=1e-4)


def test_a_feeder_that_is_left_out_cannot_inform_its_own_prediction(start):
    record = expected(utility(TRUE, worse="F2"))
    found = gridrel.calibrate(start, record)
    loads = found.loads
    misses = abs(loads["recorded_interruptions"] - loads["predicted_interruptions"])
    assert found.left_out == "feeders"
    assert found.skill.loc["gridrel", "interruptions_error"] > 5 * misses.mean()


def test_it_says_where_a_load_s_own_past_does_better(start, record):
    record = record[record["year"] <= 2002]
    habits = np.tile(np.random.default_rng(1).uniform(0, 30, len(start.loads)), 2)
    found = gridrel.calibrate(start, record.assign(interruptions=record["interruptions"] + habits))
    assert any("no better than each load's own past" in sentence for sentence in found.verdict)


def test_one_feeder_is_tested_by_its_branches_and_one_load_not_at_all():
    network = utility(TEXTBOOK, feeders=1)
    record = drawn(utility(TRUE, feeders=1), 1)
    assert gridrel.calibrate(network, record).skill.loc["gridrel"].notna().all()
    alone = gridrel.calibrate(network, record.tail(1))
    assert codes(alone.verdict) == ["skill_unmeasured"] and not alone.has_skill
    assert alone.loads.iloc[0]["predicted_hours"] == pytest.approx(
        record["hours"].iloc[-1], rel=1e-4
    )


def test_a_load_with_a_defect_is_listed(start):
    record = drawn(utility(TRUE), 1).set_index("load_id")
    record.loc["LF3.1c", "interruptions"] += 12
    record.loc["LF0.2a", "hours"] += 150
    outliers = gridrel.calibrate(start, record).outliers
    assert outliers.index[0] == "LF3.1c" and "LF0.2a" in outliers.index and len(outliers) < 5
    worst = outliers.iloc[0]
    tail = poisson.sf(worst["recorded_interruptions"] - 1, worst["predicted_interruptions"])
    assert worst["chance"] == pytest.approx(tail)


def test_the_command_writes_settings_that_carry_those_given_and_give_the_fit(tmp_path):
    given = """
        momentary_minutes = 1
        limits.saidi = 8
        elements = { S4.failure_rate_per_km = 0.5, LP1.customers = 7 }
        rules = [{ where = { id = "S7" }, set = { repair_h = 9 } }]
    """
    (tmp_path / "given.toml").write_text(given)
    record = drawn(gridrel.read(BUS2), 30).rename(columns={"interruptions": "Cortes"})
    record.loc[len(record)] = [2001, "gone", 1, 1]
    record.to_csv(tmp_path / "record.csv", sep=";", decimal=",", index=False)
    files = {
        "record": "record.csv",
        "settings": "given.toml",
        "out": "fit.toml",
        "tables": "t.xlsx",
    }
    options = [f"--{flag}={tmp_path / name}" for flag, name in files.items()]
    command = ["calibrate", str(BUS2), *options, "--column=interruptions=Cortes", "--replace"]
    assert "Skill on years left out" in CliRunner().invoke(app, command).stdout
    found = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert any(
        "1 row of the record for loads that the network lacks" in a for a in found["assumptions"]
    )
    rerun = gridrel.fmea(BUS2, settings=tmp_path / "fit.toml")
    for load, row in found["loads"].items():
        assert rerun.loads.loc[load, "unavailability_h"] == pytest.approx(row["predicted_hours"])
    assert rerun.system["saifi"] == pytest.approx(found["system"]["saifi"]["recorded"], rel=1e-4)
    settings, sections = rerun.network.settings, rerun.network.sections
    assert (settings.momentary_minutes, settings.limits) == (1, {"saidi": 8})
    assert rerun.network.loads.loc["LP1", "customers"] == 7
    rates = sections["failure_rate_per_km"]
    assert rates["S4"] / rates["S1"] == pytest.approx(0.5 / 0.065, rel=1e-4)


def test_tables_with_no_failure_data_are_fitted_too(tmp_path):
    sections = "id,from_node,to_node,length_km\nS1,A,B,2.5\nS2,B,C,1.5\n"
    folder = small_folder(tmp_path, sections=sections)
    record = pd.DataFrame({"load_id": ["L1", "L2"], "interruptions": 2, "hours": 6})
    settings = gridrel.calibrate(folder, record).settings
    system = gridrel.fmea(folder, settings=settings).system
    assert system[["saifi", "saidi"]].tolist() == pytest.approx([2, 6], rel=1e-5)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda record: None, "give --record"),
        (lambda record: record.drop(columns="hours"), "--column hours=HEADER"),
        (lambda record: record.assign(hours=np.nan), "column hours: no row has a value"),
        (lambda record: record.drop(columns="year"), "has a row for this year already"),
        (lambda record: record.assign(load_id="x"), "names no load of the network"),
        (lambda record: record.assign(interruptions=0), "no interruption"),
        (lambda record: record.assign(hours=9000), "more than a year has"),
        (lambda record: [record.drop(columns="year")] * 2, "each have a year"),
    ],
)
def test_bad_records_are_refused(start, record, edit, message):
    with pytest.raises(InputError, match=message):
        gridrel.calibrate(start, edit(record[record["year"] <= 2002]))


def test_a_bdgd_brings_its_record_and_its_fit_suits_another_year(tmp_path):
    pytest.importorskip("pyogrio")
    tables = layers()
    tables["BASE"]["DAT_INC"] = "01/01/2020"
    tables["SSDMT"]["COD_ID"] += "old"
    old = write_bdgd(tmp_path / "2020.gdb", tables, older=True)
    new = write_bdgd(tmp_path / "2024.gdb.zip")
    own = gridrel.calibrate(old)
    assert own.system["recorded"].tolist() == [3, 5]
    assert gridrel.fmea(new, settings=own.settings).system["saifi"] > 1
    assert not any("RBTS" in note for note in own.assumptions)
    assert "own_past" in gridrel.calibrate(new, [old, new]).skill.index


def test_the_pictures_show_the_record_and_the_prediction(fitted):
    import matplotlib.pyplot as plt

    [dots] = plot.calibration(fitted, "hours", lang="es").collections
    both = fitted.loads[["predicted_hours", "recorded_hours"]].to_numpy()
    assert np.asarray(dots.get_offsets()) == pytest.approx(both)
    drawn = {one.get_gid(): one for one in plot.calibration_map(fitted, "hours").collections}
    assert drawn["loads"].get_array().tolist() == sorted(both[:, 1])
    assert np.nanmax(drawn["sections"].get_array()) == pytest.approx(both[:, 0].max())
    assert drawn["loads"].get_clim() == drawn["sections"].get_clim()
    plt.close("all")


@pytest.mark.parametrize(("name", "label"), [("eflul_2020", "EFLUL"), ("mux_2024", "Mux")])
def test_the_manual_gives_the_skill_on_real_utilities(name, label):
    found = gridrel.calibrate(real_bdgd(name), settings={"open_loops": True})
    page = (BUS2.parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
    rows = [line for line in page.replace("−", "-").splitlines() if line.startswith(f"| {label}")]
    published = [[float(cell.strip() or "nan") for cell in row.split("|")[3:-1]] for row in rows]
    assert np.array(published[:3]) == pytest.approx(found.skill.to_numpy(), abs=0.011, nan_ok=True)
    assert found.has_skill == (label == "EFLUL")


def patrolled(network, km_per_h):
    sections = network.sections
    return network.replace(
        sections=sections.assign(
            patrol_km_per_h=np.where(sections["kind"] == "line", km_per_h, np.nan)
        )
    )


def test_a_patrol_that_the_record_shows_is_found_and_saved(start, tmp_path):
    truth = patrolled(utility(TRUE), 1.5)
    fitted = gridrel.calibrate(start, expected(truth))
    assert "patrol_fitted" in codes(fitted.assumptions)
    line = fitted.kinds.loc["line", ["patrol_km_per_h", *FIGURES]]
    assert line.tolist() == pytest.approx([1.5, *TRUE["line"]], rel=1e-3)
    fitted.write(tmp_path / "fitted.toml")
    again = gridrel.fmea(start, settings=tmp_path / "fitted.toml")
    assert again.system["saidi"] == pytest.approx(gridrel.fmea(truth).system["saidi"], rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_patrol_that_predicts_no_better_is_not_kept(start, seed):
    fitted = gridrel.calibrate(start, drawn(utility(TRUE), 4, seed))
    assert "patrol_not_fitted" in codes(fitted.assumptions)
    assert fitted.network.sections["patrol_km_per_h"].isna().all()


def test_a_patrol_speed_that_was_given_stays(start):
    fitted = gridrel.calibrate(patrolled(start, 4), expected(patrolled(utility(TRUE), 4)))
    line = fitted.kinds.loc["line", ["patrol_km_per_h", *FIGURES]]
    assert line.tolist() == pytest.approx([4, *TRUE["line"]], rel=1e-3)
    assert not {"patrol_fitted", "patrol_not_fitted"} & set(codes(fitted.assumptions))


@pytest.mark.parametrize(("km_per_h", "is_said"), [(0.05, True), (50, False)])
def test_a_given_patrol_that_is_longer_than_the_record_is_pointed_out(start, km_per_h, is_said):
    fitted = gridrel.calibrate(patrolled(start, km_per_h), expected(utility(TRUE)))
    assert ("patrol_longer_than_recorded" in codes(fitted.assumptions)) == is_said
