"""Fitted rates and calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import gridrel
from gridrel import InputError, Settings
from table_files import BUS2, OCANA, small_folder


def log_of(*rows, columns=("feeder", "customers", "duration_h")):
    """Each row is an event of its own in 2021."""
    starts = pd.date_range("2021-01-01", periods=len(rows), freq="D")
    return pd.DataFrame(rows, columns=list(columns)).assign(start=starts)


def rerun(source, fitted, tmp_path):
    fitted.write(tmp_path / "fitted.toml")
    return gridrel.fmea(gridrel.read(source, settings=tmp_path / "fitted.toml"))


def test_rates_of_ocana_with_exact_intervals():
    history = gridrel.history(OCANA / "outages.csv", customers=5731)
    line = history.fit_rates(length_km=533.11, confidence=0.9).kinds.loc["line"]
    assert (line["permanent_faults"], line["temporary_faults"]) == (3, 15)  # and 5 planned
    assert line["failure_rate"] == 3 / 533.11
    assert line["temporary_share"] == 15 / 18
    assert line["repair_h"] == pytest.approx((3505 + 2758 + 16280) / 3 / 3600)
    assert poisson.sf(2, line["failure_rate_low"] * 533.11) == pytest.approx(0.05)
    assert poisson.cdf(3, line["failure_rate_high"] * 533.11) == pytest.approx(0.05)


def test_rates_per_km_and_per_unit():
    columns = ("section_kind", "customers", "duration_h")
    log = log_of(("aérea", 5, 2), ("overhead", 5, 4), ("trafo", 1, 9), columns=columns)
    history = gridrel.history(log, customers=10, period=(2020, 2021))
    fitted = history.fit_rates(length_km={"overhead": 10, "cable": 2}, units={"transformer": 25})
    usual = {"switching_h": 1}  # the log shows none, and the settings would not run without it
    assert fitted.settings.defaults == {
        "overhead": {"failure_rate_per_km": 0.1, "temporary_rate_per_km": 0, "repair_h": 3} | usual,
        "cable": {"failure_rate_per_km": 0, "temporary_rate_per_km": 0},
        "transformer": {"failure_rate": 0.02, "temporary_rate": 0, "repair_h": 9} | usual,
    }
    assert fitted.kinds.loc["cable", "failure_rate_high"] == pytest.approx(-np.log(0.025) / 4)
    with pytest.raises(InputError, match="faults on transformer"):
        history.fit_rates(length_km=10)


def test_fitted_rates_displace_a_table_s_own(tmp_path):
    folder = small_folder(tmp_path / "n")
    log = log_of((40, 2), (40, 4), (40, 0), columns=("customers", "duration_h"))
    fitted = gridrel.history(log, customers=40).fit_rates(gridrel.read(folder))
    system = rerun(folder, fitted, tmp_path).system
    # The breaker stays open for an hour after the temporary fault.
    assert system[["saifi", "saidi"]].tolist() == pytest.approx([3, 2 * 3 + 1])


def test_rates_fitted_to_a_long_simulation_are_the_true_ones():
    settings = Settings(defaults={"line": {"temporary_rate_per_km": 0.2}})
    network = gridrel.read(BUS2, settings=settings)
    simulated = gridrel.simulate(network, years=5000, seed=1, events=True)
    history = gridrel.history(simulated.events, customers=network.loads["customers"].sum())
    kinds = history.fit_rates(network, confidence=0.999).kinds
    line, transformer = kinds.loc["line"], kinds.loc["transformer"]
    for row, rate, true in (
        (line, "failure_rate", 0.065),
        (line, "temporary_rate", 0.2),
        (transformer, "failure_rate", 0.015),
    ):
        assert 0.8 * true < row[f"{rate}_low"] < true < row[f"{rate}_high"] < 1.2 * true
    assert line["switching_h"] == pytest.approx(1, rel=0.05)
    assert line["repair_h"] == pytest.approx(5, rel=0.05)
    assert transformer["repair_h"] == pytest.approx(200, rel=0.1)
    for index in ("saifi", "saidi", "ens_kwh"):
        assert history.system[index] == pytest.approx(simulated.system[index], rel=0.005)


def test_rates_fitted_to_a_log_drawn_here_are_the_true_ones():
    """10 km for 2000 years: 0.1 permanent and 0.3 temporary faults a km, restored in two steps."""
    random = np.random.default_rng(2)
    count = random.poisson(0.4 * 10 * 2000)
    seconds = random.integers(0, 2000 * 8760 * 3600, count)
    faults = pd.DataFrame({"start": np.datetime64("2001-01-01", "us") + seconds.astype("m8[s]")})
    permanent = random.random(count) < 0.25
    first = faults.assign(customers=60, duration_h=np.where(permanent, 1.0, 0.0))
    last = faults.assign(customers=40, duration_h=1 + random.exponential(4, count))[permanent]
    history = gridrel.history(pd.concat([first, last]), customers=100)
    line = history.fit_rates(length_km=10, confidence=0.999).kinds.loc["line"]
    for rate, true in (("failure_rate", 0.1), ("temporary_rate", 0.3)):
        assert 0.85 * true < line[f"{rate}_low"] < true < line[f"{rate}_high"] < 1.15 * true
    assert line["switching_h"] == 1
    assert line["repair_h"] == pytest.approx(5, abs=3.3 * 4 / np.sqrt(2000))


def feeder_customers(network):
    return network.loads["customers"].groupby(gridrel.fmea(network).loads["feeder"]).sum()


@pytest.mark.parametrize("operate_h", [None, 0.04, 0.07, 0.5])
def test_calibration_meets_each_feeder_s_record(operate_h, tmp_path):
    """0.07 h is momentary by the network's settings, but not by the log's."""
    remote = {"disconnector": {"operate_h": operate_h}} if operate_h else {}
    network = gridrel.read(BUS2, settings=Settings(defaults=remote))
    served = feeder_customers(network)
    a, b, c, quiet = served.index
    log = log_of((a, 300, 2), (a, 600, 1), (b, 1, 9), (c, 100, 30), (c, 50, 0.01), ("far", 9, 9))
    history = gridrel.history(log, customers={**served, "far": 50}, momentary_minutes=3)
    calibration = history.calibrate(network)
    predicted = rerun(BUS2, calibration, tmp_path).feeders
    for index in ("saifi", "saidi"):
        recorded = history.feeders.loc[[a, b, c], index].tolist()
        assert predicted.loc[[a, b, c], index].tolist() == pytest.approx(recorded, rel=1e-8)
    assert calibration.feeders["met"].to_dict() == {a: True, b: True, c: True, quiet: False}
    assert calibration.feeders.loc[quiet, "rate_factor"] == 1
    assert any(quiet in note and "unscaled" in note for note in calibration.assumptions)


def test_the_factors_of_a_plain_feeder_are_ratios(tmp_path):
    network = gridrel.read(small_folder(tmp_path))
    history = gridrel.history(log_of((40, 10), columns=("customers", "duration_h")), customers=40)
    factors = history.calibrate(network).feeders[["rate_factor", "time_factor"]]
    assert factors.iloc[0].tolist() == pytest.approx([1 / 0.325, 2])


def test_a_record_below_what_the_substation_causes_is_not_met(tmp_path):
    sections = (
        "id,from_node,to_node,kind,failure_rate,switching_h,repair_h\n"
        "S1,A,B,transformer,2,1,5\nS2,B,C,line,1,1,5\n"
    )
    network = gridrel.read(
        small_folder(tmp_path, sections=sections, loads="id,node,customers\nL,C,9")
    )
    calibration = gridrel.history(log_of(("S2", 9, 5)), customers=9).calibrate(network)
    assert calibration.feeders.loc["S2", ["met", "rate_factor"]].tolist() == [False, 1]
    assert any("no factors give" in note for note in calibration.assumptions)


def test_a_pandapower_net_with_parallel_lines(tmp_path):
    import pandapower.networks as pn

    net = pn.simple_mv_open_ring_net()
    net.line.loc[0, "parallel"] = 2
    network = gridrel.read(net)
    log = log_of(("line.0", 2, 3), ("line.5", 1, 8), columns=("section", "customers", "duration_h"))
    history = gridrel.history(log, customers=len(net.load))
    system = rerun(net, history.calibrate(network), tmp_path).system
    assert system[["saifi", "saidi"]].tolist() == pytest.approx([3 / 5, 14 / 5], rel=1e-8)
    sections = rerun(net, history.fit_rates(network), tmp_path).sections
    assert sections["failure_rate"].sum() == pytest.approx(2)


def test_a_log_of_another_network_is_refused(tmp_path):
    network = gridrel.read(small_folder(tmp_path))
    history = gridrel.history(
        log_of(("S9", 1, 1), columns=("section", "customers", "duration_h")), customers=9
    )
    for fit in (history.fit_rates, history.calibrate):
        with pytest.raises(InputError, match="no section 'S9'"):
            fit(network)
    with pytest.raises(InputError, match="give customers by feeder"):
        gridrel.history(log_of(("S1", 1, 1), ("far", 1, 1)), customers=9).calibrate(network)
