"""Reads a master file or a live engine as gridrel's tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.model.generators import IN_ISLANDS
from gridrel.model.host import Draft
from gridrel.model.settings import Settings
from gridrel.tables.schema import PROFILES
from gridrel_opendss import devices, injections, sections
from gridrel_opendss.banks import with_banks_joined
from gridrel_opendss.branches import read_branches
from gridrel_opendss.buses import read_nodes
from gridrel_opendss.controls import read_controls
from gridrel_opendss.engine import Engine, private_engine
from gridrel_opendss.failures import note_line_codes, with_rates
from gridrel_opendss.generators import in_islands, read_generators
from gridrel_opendss.host import OpenDssHost
from gridrel_opendss.live import engine_of, keeping_active, snapshot
from gridrel_opendss.loading import load_script
from gridrel_opendss.model import Model
from gridrel_opendss.notes import Notes
from gridrel_opendss.phases import section_phases
from gridrel_opendss.script import Script
from gridrel_opendss.shapes import Shapes
from gridrel_opendss.unmodelled import note_unmodelled
from gridrel_opendss.written import Written


def read(source: Any, settings: Settings) -> Draft:
    """Read an OpenDSS circuit as gridrel's tables. Users call `gridrel.read`, which calls this.

    Args:
        source: The Path of a master, or the opendssdirect module or one of its engines.
        settings: Those of the study, of which a few say how a model is read.

    Returns:
        The tables as the circuit gives them, with what was assumed and what looks wrong.

    Raises:
        InputError: The script cannot be run. The message names the file and the line.

    Example:
        >>> from pathlib import Path
        >>> script = "New Circuit.a bus1=s\\nNew Line.l bus1=s bus2=t length=500 units=m"
        >>> _ = Path("Master.dss").write_text(script)
        >>> read(Path("Master.dss"), Settings()).tables["sections"]["length_km"].to_dict()
        {'line.l': 0.5}
    """
    notes = Notes()
    if isinstance(source, Path):
        script, written = load_script(source, settings.encoding, notes)
        with private_engine() as engine:
            for at in script.run(engine):
                notes.drop_command(script.places[at], script.commands[at])
            model = _model_of(engine, script, written, settings, notes)
    else:
        engine = engine_of(source)
        with keeping_active(engine):
            model = _model_of(engine, snapshot(engine), Written(), settings, notes)
    files = tuple(model.script.user_files)
    return Draft(dict(model.tables), notes.findings(), OpenDssHost(model), files)


def _model_of(
    engine: Engine, script: Script, written: Written, settings: Settings, notes: Notes
) -> Model:
    shapes = Shapes(engine, written.missing_files, notes)
    sources = injections.read_sources(engine, notes)
    loads, exports = injections.read_loads(engine, shapes, notes)
    kvar_per_kw = loads.pop("kvar_per_kw")
    generators = pd.concat([read_generators(engine, shapes, written.missing_files, notes), exports])
    islands = in_islands(generators)
    all_controls = read_controls(engine, written, notes)
    branches = read_branches(engine, written, settings, notes)
    if branches.empty:
        place = str(script.master or "the live circuit")
        raise InputError(Problem("the circuit has no line or transformer", place))

    controls = devices.controls_in_use(branches, all_controls, settings, notes)
    branches = devices.with_open_controls(branches, controls, sources, notes)
    branches = sections.in_use(branches, sources, loads["node"], settings, notes)
    nodes = read_nodes(engine, branches, sources, loads["node"], generators["node"])
    branches = sections.with_ratings(with_rates(branches, settings, notes), nodes["kv"])
    branches, node_by_bus = with_banks_joined(sections.grouped(branches, notes), sources, notes)
    if node_by_bus:
        nodes = nodes.drop(list(node_by_bus))
        for table in (loads, generators):
            table["node"] = table["node"].map(lambda bus: node_by_bus.get(bus, bus))
    remarked = sections.remarked_columns(branches, written.line_remarks)
    tables = {
        "sections": sections.sections_of(branches).assign(
            phases=section_phases(branches, sources), **remarked
        ),
        "devices": devices.devices_of(branches, controls, notes),
        "loads": injections.with_installed_kva(loads, branches, nodes["kv"], notes),
        "sources": sources,
        "generators": generators,
        IN_ISLANDS: islands,
        "nodes": nodes,
        PROFILES: shapes.profiles(),
    }
    note_line_codes(engine, notes)
    note_unmodelled(engine, notes)
    device_by_control = {control.element: control.device for control in all_controls}
    return Model(script, settings, tables, kvar_per_kw, branches, device_by_control)
