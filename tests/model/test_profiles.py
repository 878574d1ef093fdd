"""Profiles of any regular step give hourly means for energy, and their true peak for limits."""

import numpy as np
import pandas as pd
import pytest

import gridrel
from gridrel.tables.profiles import hourly_profile, means_and_peaks


def with_profile(profiles):
    network = gridrel.example()
    loads = network.loads.assign(profile=[None, None, "shop", None, None])
    return network.replace(loads=loads, profiles=profiles)


def peak_kw(source):
    """Of load LC, whose mean is 100 kW."""
    return gridrel.dc_flow(source)["S3"]


def spike(count, at=5):
    values = np.ones(count)
    values[at] = 9
    return values


@pytest.mark.parametrize("minutes", [1, 7, 15, 40, 60, 90, 1440])
@pytest.mark.parametrize("count", [1, 36, 97, 1440])
def test_means_and_peaks_equal_those_of_the_minutes(minutes, count):
    values = np.random.default_rng(count).random(count)
    means, peaks = means_and_peaks(hourly_profile("a", values, minutes / 60), "a")
    assert len(means) == (24 if 1440 % (minutes * count) == 0 else 8760)
    hours = max(len(means), minutes * count // 60)
    by_minute = np.resize(np.repeat(values, minutes), (hours, 60))
    expected = [by_minute[hour :: len(means)] for hour in range(len(means))]
    np.testing.assert_allclose(means[::7], [rows.mean() for rows in expected[::7]], atol=1e-9)
    np.testing.assert_allclose(peaks[::7], [rows.max() for rows in expected[::7]], atol=1e-9)


@pytest.mark.parametrize("count", [48, 96, 168, 366, 8784, 35040, 35136])
def test_the_number_of_values_tells_the_step(count):
    network = with_profile(pd.DataFrame({"shop": spike(count)}))
    assert peak_kw(network) == pytest.approx(900 / spike(count).mean(), rel=3e-3)
    assert "profiles_resampled" in [note.code for note in network.assumptions]


def test_a_peak_on_29_february_is_kept_and_march_stays_in_place():
    values = spike(8784, at=59 * 24 + 18)
    values[60 * 24] = 2
    means, peaks = means_and_peaks(hourly_profile("a", values, 1), "a")
    assert (peaks[58 * 24 + 18], means[59 * 24]) == (9, 2)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_the_true_peak_survives_writing(name, tmp_path):
    gridrel.write(with_profile(pd.DataFrame({"shop": spike(96)})), tmp_path / name)
    assert peak_kw(tmp_path / name) == pytest.approx(900 * 96 / 104)


def test_a_simulated_transfer_meets_the_true_peak():
    network = with_profile(pd.DataFrame({"shop": np.tile([1.0, 1, 1, 9], 24)}))
    network.loads["profile"] = [None, "shop", None, None, None]
    network.sections.loc["S6", "capacity_kw"] = 600  # LB has 300 kW, and 900 kW at its peaks
    hours = gridrel.simulate(network, years=2000).loads.at["LB", "unavailability_h"]
    assert hours == pytest.approx(0.065 * 5.5 * 5, rel=0.1)


def folder_with(times, tmp_path, header="time"):
    gridrel.write(with_profile(pd.DataFrame({"shop": spike(24)})), tmp_path)
    rows = [f"{time},{value}" for time, value in zip(times, spike(len(times)), strict=True)]
    (tmp_path / "profiles.csv").write_text("\n".join([f"{header},shop", *rows]))
    return tmp_path


DAYS = pd.date_range("2023-01-01", periods=3 * 48, freq="30min")


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", DAYS),
        ("hora", DAYS.strftime("%d/%m/%Y %H:%M")),
        ("Fecha", DAYS.strftime("%m/%d/%Y %I:%M %p")),
        ("fecha,hora", DAYS.strftime("%d.%m.%Y,%H:%M")),
        ("date,time", DAYS.strftime("%Y-%m-%d,%H:%M")),
        ("time", DAYS.strftime("%H:%M")),
        ("time", (44927 + np.arange(144) / 48).round(5)),
        ("hour", np.arange(144) / 2),
        ("hour", np.arange(144) // 2 % 24),
    ],
)
def test_a_column_of_times_tells_the_step(header, times, tmp_path):
    profiles = gridrel.read(folder_with(times, tmp_path, header)).profiles
    assert profiles.iloc[[1, 2, 74]].to_numpy().tolist() == [[1, 1], [5, 9], [5, 9]]


def test_an_index_of_local_times_may_change_for_summer():
    times = pd.date_range("2023", periods=8760 * 2, freq="30min", tz="Europe/Madrid")
    profiles = pd.DataFrame({"shop": spike(len(times))}, times.tz_localize(None))
    assert with_profile(profiles).profiles["shop"][2] == 5


def test_a_missing_row_is_named(tmp_path):
    with pytest.raises(gridrel.InputError, match=r"row 12, column time.*even steps"):
        gridrel.read(folder_with(DAYS.delete(10), tmp_path))


def test_peaks_below_their_means_are_refused():
    network = with_profile(pd.DataFrame({"shop": spike(96)}))
    network.profiles["shop"] *= 2
    with pytest.raises(gridrel.InputError, match=r"hourly peak.*none lower"):
        gridrel.fmea(network)


@pytest.mark.parametrize(("steps", "version"), [(24, 1), (96, 2)])
def test_peaks_are_stored_in_a_version_that_older_readers_refuse(steps, version, tmp_path):
    network = with_profile(pd.DataFrame({"shop": spike(steps)}))
    gridrel.write(network, tmp_path / "n")
    assert (tmp_path / "n" / "format.csv").read_text().split() == ["format_version", str(version)]
    assert gridrel.read(tmp_path / "n").profiles.equals(network.profiles)


@pytest.mark.parametrize("units", [",kW", ",-", "dd/mm/aaaa hh:mm,MW", "[h],[pu]"])
def test_a_row_of_units_under_the_header_is_skipped(units, tmp_path):
    expected = gridrel.read(folder_with(DAYS, tmp_path, "Fecha")).profiles
    path = tmp_path / "profiles.csv"
    path.write_text(path.read_text().replace("\n", f"\n{units}\n", 1))
    pd.testing.assert_frame_equal(gridrel.read(tmp_path).profiles, expected)


@pytest.mark.parametrize(("header", "demand"), [("Shop (kW)", "year"), ("shop (winter)", "peak")])
def test_a_sector_finds_its_profile_under_a_header_with_a_unit(header, demand):
    network = gridrel.example()
    loads = network.loads.assign(sector="shop")
    network = network.replace(loads=loads, profiles=pd.DataFrame({header: spike(24)}))
    assert gridrel.fmea(network).demand == demand


def test_an_unknown_profile_is_told_beside_the_known_ones():
    network = with_profile(pd.DataFrame({"shop": spike(24)}))
    with pytest.raises(gridrel.InputError, match="'shop'; the table of profiles has 'Shop'"):
        gridrel.fmea(network.replace(profiles=pd.DataFrame({"Shop": spike(24)})))
