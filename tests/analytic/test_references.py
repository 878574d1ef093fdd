"""Other programs' published results. Their data is not ours to ship, so these skip without it."""

from pathlib import Path

import pytest

import gridrel

REFERENCES = Path(__file__).parents[3] / "shared" / "references"
pytestmark = pytest.mark.skipif(not REFERENCES.is_dir(), reason="the references are absent")

# Allan and others, 1991, cases A to F, as J. Bratvold's Extended-RELRAD gives them.
RBTS_ENS_KWH = {
    2: [37_745.68, 231_263.4, 43_824.44, 67_286.07, 8_843.83, 149_187.65],
    4: [54_293.34, 374_085.22, 74_012.45, 88_403.32, 12_740.34, 225_985.01],
}
# Yudiansyah, Wibowo and Wardana's variants V0 to V8, which they give as PowerFactory's.
IEEE_33_SAIDI = [19.2, 17.2076, 17.8338, 14.4022, 17.1507, 17.5308, 17.5145, 17.5070, 7.6716]


@pytest.mark.parametrize("bus", RBTS_ENS_KWH)
def test_rbts_cases_a_to_f(bus):
    folders = sorted((REFERENCES / "rbts_a_to_f").glob(f"*{bus}*"))
    found = [gridrel.fmea(folder).system["ens_kwh"] for folder in folders]
    # They are given to two decimals, and one to seven digits.
    assert found == pytest.approx(RBTS_ENS_KWH[bus], abs=0.005, rel=5e-7)


def test_ieee_33_with_mixes_of_devices():
    folder = REFERENCES / "ieee33_mixes"
    results = [gridrel.fmea(folder / f"V{n}", settings=folder / "settings.toml") for n in range(9)]
    assert [result.system["saidi"] for result in results] == pytest.approx(IEEE_33_SAIDI, abs=5e-5)


@pytest.mark.parametrize(
    ("reserves", "capacity_kw", "ens_kwh"),
    [
        (["RC36", "RC62", "RC88"], None, 4_166.481),
        ([], None, 10_602.992),
        (["RC62"], None, 5_223.666),
        (["RC62"], 2_000, 8_218.165),
    ],
)
def test_cineldi_with_its_reserve_sources(reserves, capacity_kw, ens_kwh):
    """Sperstad and others' system, with Extended-RELRAD's results."""
    network = gridrel.read(REFERENCES / "cineldi")
    network.sources = network.sources.loc[["main", *reserves]]
    network.sources.loc[reserves, "capacity_kw"] = capacity_kw
    assert gridrel.fmea(network).system["ens_kwh"] == pytest.approx(ens_kwh, abs=5e-4)
