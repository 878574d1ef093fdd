"""Reads a master file or a live engine as gridrel's tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.model.host import Draft
from gridrel.model.schema import PROFILES
from gridrel.model.settings import Settings
from gridrel_opendss import devices, injections, sections
from gridrel_opendss.branches import read_branches
from gridrel_opendss.buses import read_nodes
from gridrel_opendss.engine import Engine, private_engine
from gridrel_opendss.failures import note_line_codes, with_rates
from gridrel_opendss.host import OpenDssHost
from gridrel_opendss.live import engine_of, keeping_active, snapshot
from gridrel_opendss.loading import load_script
from gridrel_opendss.model import Model
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Objects
from gridrel_opendss.script import Script


def read(source: Any, settings: Settings) -> Draft:
    """`source` is the Path of a master, or the opendssdirect module or one of its engines."""
    notes = Notes()
    if isinstance(source, Path):
        script = load_script(source, settings.encoding, notes)
        with private_engine() as engine:
            script.run(engine)
            model = _model_of(engine, script, settings, notes)
    else:
        engine = engine_of(source)
        with keeping_active(engine):
            model = _model_of(engine, snapshot(engine), settings, notes)
    return Draft(
        dict(model.tables), notes.findings, OpenDssHost(model), tuple(model.script.user_files)
    )


def _model_of(engine: Engine, script: Script, settings: Settings, notes: Notes) -> Model:
    sources = injections.read_sources(engine, notes)
    loads, profiles, exports = injections.read_loads(engine, notes)
    kvar_per_kw = loads.pop("kvar_per_kw")
    generators = pd.concat([injections.read_generators(engine, notes), exports])
    controls = devices.read_controls(engine, script, notes)
    branches = read_branches(engine, script, notes)
    if branches.empty:
        place = str(script.master or "the live circuit")
        raise InputError(Problem("the circuit has no line or transformer", place))

    branches = devices.with_open_controls(branches, controls)
    branches = sections.in_use(branches, sources, settings, notes)
    nodes = read_nodes(engine, branches, sources, loads["node"], generators["node"])
    branches = sections.with_ratings(with_rates(branches, settings, notes), nodes["kv"])
    branches = sections.grouped(branches, notes)
    tables = {
        "sections": sections.sections_of(branches),
        "devices": devices.devices_of(branches, controls, notes),
        "loads": injections.with_installed_kva(loads, branches, nodes["kv"], notes),
        "sources": sources,
        "generators": generators,
        "nodes": nodes,
        PROFILES: profiles,
    }
    sections.note_partial_ties(branches, notes)
    note_line_codes(engine, notes)
    notes.list_left_out()
    device_by_control = {
        id_: None for name in devices.KIND_BY_CLASS for id_ in Objects(engine, name).ids
    } | {control.element: control.device for control in controls}
    return Model(script, settings, tables, kvar_per_kw, branches, device_by_control)
