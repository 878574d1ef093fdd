"""Puts a plan on the model that its network was read from, or saves it as tables.

The model takes what it can hold. It is then read back and compared with the plan, and whatever
still differs becomes `elements` of a settings file. So the two together give the plan's indices.

New open points change `normally_open` in tables, and `closed` on a pandapower net's switches. There
a tie that was a line out of service is put in service, and a guessed device gets a switch. In
OpenDSS an overlay opens and closes terminals, and sets the `Normal` and `State` of their controls,
which it unlocks. A tie that was drawn as a disabled line, a stub bus or a huge impedance is
connected.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.atomic import replacing
from gridrel.io.network_files import write
from gridrel.io.settings_file import write_settings
from gridrel.model.changes import (
    RATES,
    SITE,
    Cells,
    Changes,
    EditableHost,
    NewIds,
    changes_between,
    differing,
    with_ties_as_worked,
)
from gridrel.model.network import Network, as_read, host_of, tables_of
from gridrel.model.overrides import OTHER_FORMS
from gridrel.model.settings import Settings, Unstated
from gridrel.tables.validation import Tables, yearly_rate

_NO_GUESSED_DEVICES: dict[str, Any] = dict.fromkeys(
    ("guess_feeder_breakers", "guess_transformer_fuses", "guess_line_switches"), False
)
_SAVE_AS_TABLES = "save the plan's network as tables with gridrel.write"


def applied(base: Network, edited: Network) -> Any:
    """A copy of the pandapower net, the text of an OpenDSS overlay, or for tables the network.

    Args:
        base: The network that the plan was made for.
        edited: The same with the plan: any new devices, sections and generators, and any figures.

    Raises:
        InputError: The model cannot take a change, or can only with a settings file.
    """
    if (host := host_of(base)) is None:
        return edited.replace()
    changes, settings = _changes(base, edited)
    if isinstance(host, EditableHost):
        model, needed = _changed_model(host, changes, settings)
    else:
        model, needed = host.with_devices(_devices_alone(changes)), _with_figures(changes, settings)
    # Figures that the user edited before planning do not stand in the way.
    earlier = changes_between(as_read(base), tables_of(base), settings).figures
    for id_, values in needed.elements.items():
        known = {*SITE, *(key for cells in earlier.values() for key in cells.get(id_, ()))}
        known |= {"kind"} if len(known) > len(SITE) else set()
        own = settings.elements.get(id_, {})
        if lacking := [key for key in values if key not in known and values[key] != own.get(key)]:
            raise InputError(
                f"the model cannot hold this plan's {lacking[-1]} of {id_}: write the plan to a "
                "file, which puts that in a settings file beside it"
            )
    return model


def write_plan(base: Network, edited: Network, path: str | os.PathLike[str]) -> list[Path]:
    """Save a plan in the form of its model, which `gridrel.read` takes, and name the files.

    Where the study's settings would not give the plan's indices, the last file is
    NAME.settings.toml, to be read with in their place.

    Args:
        base: The network that the plan was made for.
        edited: The same with the plan, as for `applied`.
        path: A folder or workbook for tables, a pandapower file, or a .dss file.

    Raises:
        InputError: The model cannot take a change, or a file is in the way. Nothing is written.
    """
    path, host, needed = Path(path), host_of(base), base.settings
    save: Callable[[Path], list[Path]] = partial(write, edited)
    if host is None:
        # The tables hold what these settings did, and to do it again could undo the plan.
        needed = replace(needed, rules=(), elements={}, guess_line_switches=False, feeders=())
    elif isinstance(host, EditableHost):
        model, needed = _changed_model(host, *_changes(base, edited))
        save = partial(host.write_model, model)
    else:
        changes, settings = _changes(base, edited)
        save = partial(host.write_devices, _devices_alone(changes))
        needed = _with_figures(changes, settings)

    whole = path if path.name else path.resolve()
    beside, header = (
        whole.with_name(f"{whole.stem}.settings.toml"),
        f"# Written by gridrel for {whole.name!r}\n",
    )
    is_ours = beside.is_file() and beside.read_bytes().replace(b"\r", b"").startswith(
        header.encode()
    )
    # Tables do not bring along the momentary limit of the file that they came from.
    limit = base.settings.momentary_minutes
    if needed == base.settings and not (
        isinstance(limit, Unstated) and limit != Settings().momentary_minutes
    ):
        files = save(path)
        if is_ours:  # it went with the plan that this one has replaced
            beside.unlink()
        return files
    if beside.exists() and not is_ours:
        cause = "the plan needs this name for its settings; choose another name for the plan"
        raise InputError(Problem(cause, str(beside)))
    with replacing(beside) as temporary:
        write_settings(needed, temporary)
        temporary.write_text(header + temporary.read_text(encoding="utf-8"), encoding="utf-8")
        return [*save(path), beside]


def _changed_model(
    host: EditableHost, changes: Changes, settings: Settings
) -> tuple[Any, Settings]:
    """The model with the changes, and the settings under which it reads as the plan."""
    model, new_ids = host.with_changes(changes, settings)
    if len(changes.switched):  # protection is guessed from the way in which each line is fed
        wanted = changes.tables["devices"].drop(changes.added["devices"])
        found = _as_sited(tables_of(host.read_back(model, settings)), changes.tables)["devices"]
        sites = [pd.MultiIndex.from_frame(each[[*SITE, "kind"]]) for each in (wanted, found)]
        if len(lapsed := wanted.index[~sites[0].isin(sites[1])]):
            model, new_ids = host.with_changes(changes._replace(lapsed=lapsed), settings)
    return model, _reconciled(partial(host.read_back, model), changes, new_ids, settings)


def _as_sited(found: Tables, wanted: Tables) -> Tables:
    """`found`, with each switch that is a section of its own as `wanted` has it.

    A model may put its device at either end, which matters only if the switch itself can fail.
    """
    devices, planned, sections = found["devices"], wanted["devices"], found["sections"]
    can_fail = sum(yearly_rate(sections, rate) for rate in RATES) > 0
    own = devices.index[devices.index == devices["section"]].difference(sections.index[can_fail])
    ends = planned["end"][own.intersection(planned.index)]
    spare = own.difference(planned.index).intersection(pd.Index(planned["section"]))
    spare = spare[~devices["normally_open"][spare]]
    return found | {"devices": devices.assign(end=ends.combine_first(devices["end"])).drop(spare)}


def _changes(base: Network, edited: Network) -> tuple[Changes, Settings]:
    """The changes since the model was read, and its settings less those of replaced devices."""
    before, settings = as_read(base), base.settings
    elements: dict[str, Mapping[str, Any]]
    changes = changes_between(before, tables_of(edited), settings)
    stay = changes.tables["devices"].index.difference(changes.added["devices"])
    gone, elements = before["devices"].index.difference(stay), {}
    for id_, values in settings.elements.items():
        own = id_ if id_ in before["devices"].index else str(id_).lower()
        if own in changes.switched:
            # A device that the model lacks is now drawn in it, with its figures.
            site = before["devices"].loc[own, SITE]
            if "section" not in values and own != ".".join(site):
                elements[id_] = {k: value for k, value in values.items() if k != "normally_open"}
        elif own not in gone:
            elements[id_] = values
        elif own in before["sections"].index:  # a switch that is a section too
            of_device = before["devices"].columns
            elements[id_] = {key: value for key, value in values.items() if key not in of_device}
    return changes, replace(settings, elements=elements)


def _devices_alone(changes: Changes) -> pd.DataFrame:
    """The new devices, for a host that can take nothing else."""
    for name in ("sections", "generators"):
        if len(changes.added[name]):
            raise InputError(f"this kind of model cannot take new {name}: {_SAVE_AS_TABLES}")
    return pd.concat([changes.new("devices"), changes.tables["devices"].loc[changes.switched]])


def _with_figures(changes: Changes, settings: Settings) -> Settings:
    """The settings, with all the changed figures."""
    devices = changes.tables["devices"]
    # The site lets a device that was only guessed be stated.
    sited = {
        id_: devices.loc[id_, [*SITE, "kind"]].to_dict() | values
        for id_, values in changes.figures["devices"].items()
    }
    return _with_elements(settings, *(changes.figures | {"devices": sited}).values())


def _with_elements(settings: Settings, *more: Cells) -> Settings:
    elements = {id_: dict(values) for id_, values in settings.elements.items()}
    for id_, values in (item for cells in more for item in cells.items()):
        own = elements.setdefault(id_, {})
        for column in values:  # a value in one form displaces the others
            for other in OTHER_FORMS.get(column, ()):
                own.pop(other, None)
        own |= values
    return replace(settings, elements=elements)


def _reconciled(
    read_back: Callable[[Settings], Network], changes: Changes, new_ids: NewIds, settings: Settings
) -> Settings:
    """The settings under which the changed model reads as the plan's tables."""
    wanted, is_switched = changes.tables, len(changes.switched) > 0
    wanted = {name: table.rename(index=new_ids.get(name, {})) for name, table in wanted.items()}
    sections = wanted["devices"]["section"]
    rerated = [id_ for id_, cells in changes.figures["sections"].items() if "capacity_kw" in cells]
    wanted["devices"] = wanted["devices"].assign(
        section=sections.map(lambda id_: new_ids["sections"].get(id_, id_)),
        rated_a=wanted["devices"]["rated_a"].mask(sections.isin(rerated)),  # it may rise with it
    )
    for _ in range(4):  # to turn off guesses, to mend, to mend what that moved, and to check
        found = with_ties_as_worked(tables_of(read_back(settings)))
        found = _as_sited(found, wanted) if is_switched else found
        cells, extra = _still_lacking(found, wanted, settings)
        if not extra and not cells:
            return settings
        # A guess that the plan has drawn can be turned off only with all the others.
        settings = (
            replace(settings, **_NO_GUESSED_DEVICES) if extra else _with_elements(settings, cells)
        )
    raise InputError(
        f"the model would not read back as planned, at {[*extra, *cells][0]}: {_SAVE_AS_TABLES}"
    )


def _still_lacking(found: Tables, wanted: Tables, settings: Settings) -> tuple[Cells, list[str]]:
    """The elements that would make `found` equal `wanted`, and the ids that no element can mend."""
    cells: Cells = {}
    extra: list[str] = []
    for name in ("sections", "loads", "sources", "generators"):
        extra += found[name].index.symmetric_difference(wanted[name].index).tolist()
        common = wanted[name].index.intersection(found[name].index)
        for id_, values in differing(
            name, found[name].loc[common], wanted[name].loc[common], settings
        ).items():
            cells[id_] = cells.get(id_, {}) | values
    # A model gives devices ids of its own, so they are matched by their sites.
    have, want = _by_site(found["devices"]), _by_site(wanted["devices"])
    extra += have.drop(want.index, errors="ignore").tolist()
    common = want.index.intersection(have.index)
    there, planned = found["devices"].loc[have[common]], wanted["devices"].loc[want[common]]
    figures = differing("devices", there, planned, settings)
    for column in ("kind", "normally_open"):
        differs = there[column].to_numpy() != planned[column].to_numpy()
        for id_, value in zip(there.index[differs], planned[column][differs].tolist(), strict=True):
            figures.setdefault(id_, {})[column] = value
    for id_, values in figures.items():
        cells[id_] = cells.get(id_, {}) | there.loc[id_, [*SITE, "kind"]].to_dict() | values
    taken = {id_ for table in found.values() for id_ in table.index}
    for id_, row in wanted["devices"].loc[want.drop(common)].iterrows():
        cells[f"{id_}.planned" if id_ in taken else str(id_)] = (
            row.dropna().drop("ganged").to_dict()
        )
    return cells, extra


def _by_site(devices: pd.DataFrame) -> pd.Series:
    """The ids of devices by section, end and place among those there."""
    ordered = devices.sort_values(["normally_open", "kind", "operate_h"], kind="stable")
    place = ordered.groupby(SITE).cumcount()
    return pd.Series(
        ordered.index, pd.MultiIndex.from_arrays([ordered["section"], ordered["end"], place])
    )
