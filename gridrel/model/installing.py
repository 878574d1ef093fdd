"""Works out what an adapter must change in a model so that it reads back with new devices.

The protection that gridrel guesses depends on the devices that it finds. A plan was judged with
those guesses in place, so installing it must neither add a guess nor lose one.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from gridrel.errors import InputError
from gridrel.model.building import build_network
from gridrel.model.host import Draft, Host
from gridrel.model.network import tables_of
from gridrel.model.settings import Settings


class Installation(NamedTuple):
    """The devices that a plan touches besides its own. Each table is indexed by id.

    Attributes:
        kept: The devices, stated or guessed, that stay.
        replaced: The devices that give way, with `is_guess` for those that the model lacks.
        lapsed: Guesses that would no longer be made, so the adapter must install them too.
    """

    kept: pd.DataFrame
    replaced: pd.DataFrame
    lapsed: pd.DataFrame


def plan_installation(
    new: pd.DataFrame, tables: Mapping[str, pd.DataFrame], settings: Settings, host: Host
) -> Installation:
    """Find what new devices replace, and which guessed protection must be written out with them.

    A closed device replaces the closed ones at its site, and an open one all that are there.

    Args:
        new: Typed rows of a devices table, on sections that exist.
        tables: The model's draft, before settings and guesses. Its devices are indexed by id.
        settings: The settings that the model was read with.
        host: The model.

    Returns:
        The devices that stay, give way and lapse.

    Raises:
        InputError: Reading the changed model would guess protection that the plan took away.
    """
    stated = tables["devices"]
    before = _with_guesses(tables, stated, settings, host)
    before = before.assign(is_guess=~before.index.isin([*stated.index, *settings.elements]))
    gives_way = _sites(before).isin(_sites(new)) & ~before["normally_open"]
    gives_way |= _sites(before).isin(_sites(new[new["normally_open"].eq(True)]))
    kept, replaced = before[~gives_way], before[gives_way]

    added = new.assign(id=[f"planned device {number}" for number in range(len(new))])
    remaining = stated.assign(id=stated.index)[~stated.index.isin(replaced.index)]
    devices = pd.DataFrame([*remaining.to_dict("records"), *added.to_dict("records")])
    elements = {id_: set_ for id_, set_ in settings.elements.items() if id_ not in replaced.index}
    after = _with_guesses(tables, devices, replace(settings, elements=elements), host)
    if len(extra := after.drop([*kept.index, *added["id"]], errors="ignore")):
        raise InputError(
            f"with these devices {extra['section'].iloc[0]} has no protection, so reading the "
            f"model back would guess a {extra['kind'].iloc[0]} there; leave that site alone, or "
            "turn off guess_feeder_breakers and guess_transformer_fuses"
        )
    lapsed = kept[kept["is_guess"] & ~kept.index.isin(after.index)]
    return Installation(kept, replaced, lapsed[["kind", "section", "end", "normally_open"]])


def _with_guesses(
    tables: Mapping[str, pd.DataFrame], devices: pd.DataFrame, settings: Settings, host: Host
) -> pd.DataFrame:
    draft = Draft({**tables, "devices": devices}, host=host)
    return tables_of(build_network(draft, settings))["devices"].rename_axis("id")


def _sites(devices: pd.DataFrame) -> pd.Series:
    return devices["section"] + " " + devices["end"]
