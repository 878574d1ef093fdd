"""The list of guesses stays true as the user replaces them."""

import pandapower.networks
import pandas as pd
import pytest

import gridrel


@pytest.fixture(scope="module")
def cigre():
    return gridrel.read(pandapower.networks.create_cigre_network_mv())


def listed(network, *codes):
    return [note for note in network.assumptions if note.code in codes]


def test_a_guess_that_the_user_has_replaced_is_dropped(cigre):
    network = cigre.replace()
    assert "(guessed rates and customers)" in repr(gridrel.fmea(network))
    network.loads.loc["load.0", "customers"] = 500
    assert listed(network, "customers_guessed") == [
        "17 loads with no count of customers: 1 a load, assumed."
    ]
    network.loads["customers"] = 500.0
    assert "(guessed rates)" in repr(gridrel.fmea(network))
    network.sections[["failure_rate", "failure_rate_per_km"]] = 0.2, None
    assert listed(network, "customers_guessed", "rate_guessed") == []
    assert "guessed" not in repr(gridrel.fmea(network))
    assert len(listed(cigre, "customers_guessed", "rate_guessed")) == 4


def test_a_guessed_device_that_is_removed_or_changed_is_dropped(cigre):
    (guess,) = listed(cigre, "breakers_guessed")
    first, second = guess.values["names"]
    network = cigre.replace(devices=cigre.devices.drop(first))
    assert listed(network, "breakers_guessed")[0].startswith("1 feeder head with")
    network.devices.loc[second, "kind"] = "recloser"
    assert listed(network, "breakers_guessed") == []


def test_a_section_of_a_new_kind_takes_that_kinds_guesses_but_keeps_the_users_figures(cigre):
    network = cigre.replace()
    sections, figures = network.sections, ["failure_rate_per_km", "repair_h"]
    sections.loc[["line.0", "line.1"], "kind"] = "overhead"
    sections.loc["line.1", "repair_h"] = 7
    for _ in range(2):  # the second edit must not bring the old guesses back
        studied = gridrel.fmea(network).network.sections.loc[["line.0", "line.1"], figures]
        assert studied.to_numpy().tolist() == [[0.065, 5], [0.065, 7]]
        sections.loc["line.5", "length_km"] += 1
    assert any(note.startswith("10 cables with no failure rate") for note in network.assumptions)


def test_guesses_that_move_the_indices_come_first(cigre):
    impacts = [note.impact for note in gridrel.fmea(cigre).assumptions]
    assert impacts[0] == "high" != impacts[-1]
    assert impacts == sorted(impacts, key=["high", "medium", "low"].index)


def test_replace_takes_ids_in_an_unnamed_index():
    network = gridrel.example()
    new = pd.DataFrame({"kind": "recloser", "section": "S5", "end": "to"}, index=["R"])
    assert network.replace(devices=pd.concat([network.devices, new])).devices.index[-1] == "R"
    with pytest.raises(gridrel.InputError, match="column id: the column is required"):
        network.replace(devices=network.devices.reset_index(drop=True))


def test_settings_may_be_a_mapping():
    with pytest.raises(gridrel.InputError, match="did you mean 'open_loops'"):
        gridrel.fmea(gridrel.example(), settings={"open_loop": True})
    with pytest.raises(gridrel.InputError, match="not a list"):
        gridrel.fmea(gridrel.example(), settings=[])
