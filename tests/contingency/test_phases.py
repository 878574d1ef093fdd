import pytest

import gridrel
from random_networks import sketch, tie

ONE = {"phases": 1}


def states(tie_from, donor=3, tie_phases=1, *, fuse_h=None, tie_h=None, **how):
    """A trunk, a single-phase lateral with a transformer, and a tie to another feeder."""
    network = sketch(
        [
            *("A1 s a", "A2 a trunk", ("L trunk lateral", ONE), "X lateral low"),
            ("B1 s b", {"phases": donor, "capacity_kw": 1000}),
            (f"T {tie_from} b", {"phases": tie_phases}),
        ],
        [
            *("breaker A1 from", "breaker B1 from", ("disconnector A2 from", {"operate_h": 0.1})),
            *(
                ("fuse L from", {"operate_h": fuse_h}),
                "fuse X from",
                tie("T", "to", operate_h=tie_h),
            ),
        ],
        {"trunk": 100, "lateral": 10, "low": 10},
    )
    result = gridrel.fmea(network, **how)
    return "".join(result.states().loc["A1"]), result


@pytest.mark.parametrize("transfer", ["ideal", "dc"])
@pytest.mark.parametrize(
    ("tie_from", "donor", "tie_phases", "expected"),
    [
        ("trunk", 3, 3, "TTT"),
        ("trunk", 3, 1, "III"),
        ("trunk", 2, 3, "III"),
        ("lateral", 3, 1, "ITT"),
        ("lateral", 3, 3, "ITT"),
    ],
)
def test_a_zone_is_fed_only_by_a_path_with_its_phases(
    tie_from, donor, tie_phases, expected, transfer
):
    assert states(tie_from, donor, tie_phases, transfer=transfer)[0] == expected


@pytest.mark.parametrize("transfer", ["ideal", "dc"])
@pytest.mark.parametrize(("fuse_h", "hours"), [(None, 1), (0.2, 0.2)])
def test_a_lateral_waits_until_it_can_be_parted_from_the_trunk(fuse_h, hours, transfer):
    result = states("lateral", fuse_h=fuse_h, tie_h=0.1, transfer=transfer)[1]
    assert result.times().loc["A1", "lateral"] == pytest.approx(hours)


def test_only_a_section_that_is_said_to_be_wider_than_its_supply_is_reported():
    assert states("lateral")[1].assumptions == []
    (note,) = states("lateral", tie_phases=3)[1].assumptions
    assert (note.code, note.values["names"]) == ("phases_overstated", ["T"])
