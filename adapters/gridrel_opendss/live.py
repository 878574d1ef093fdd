"""Copies the circuit in the user's own engine, and leaves that engine as it was."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from types import ModuleType
from typing import Any

import numpy as np
from opendssdirect import DSSException
from opendssdirect.enums import DSSSaveFlags
from opendssdirect.OpenDSSDirect import OpenDSSDirect

from gridrel.errors import InputError
from gridrel_opendss.engine import Engine
from gridrel_opendss.failures import OPENDSS_DEFAULTS
from gridrel_opendss.objects import Array, Memory, Objects, as_text, class_names
from gridrel_opendss.regulation import control_states
from gridrel_opendss.script import Script
from gridrel_opendss.syntax import quoted

_EVERYTHING = (
    DSSSaveFlags.SingleFile
    | DSSSaveFlags.ToString
    | DSSSaveFlags.IncludeDisabled
    | DSSSaveFlags.IsOpen
    | DSSSaveFlags.KeepOrder
    | DSSSaveFlags.IncludeOptions
    | DSSSaveFlags.SetVoltageBases
    | DSSSaveFlags.CalcVoltageBases
)
# OpenDSS saves properties with no value, and would then take the next name for their value.
_EMPTY_PROPERTY = re.compile(r" [\w%]+=(?=[ \n])")
_SHAPE_FILE = re.compile(r' (?:(?:PQ)?CSV|Sng|Dbl)File=(?:"[^"]*"|.*?(?= [\w%]+=|\n))')


def engine_of(source: Any) -> Engine:
    """The engine behind the opendssdirect module, one of its contexts, or a DSS-Python one."""
    if isinstance(source, ModuleType):
        source = getattr(source, "dss", None) or getattr(source, "DSS", None)
    if not hasattr(source, "_api_util"):
        raise InputError("this is not an OpenDSS engine; give `opendssdirect.dss` or a context")
    engine = OpenDSSDirect._get_instance(api_util=source._api_util)
    if not engine.Basic.NumCircuits():
        raise InputError("the OpenDSS engine holds no circuit; compile a master first")
    return engine


@contextmanager
def keeping_active(engine: Engine) -> Iterator[None]:
    """After this block the user's engine has the same element active as before."""
    memory = Memory(engine)
    lib, classes = memory.lib, class_names()

    def active(getter: Any) -> Any:
        found = getter(memory.context)
        class_name, _, name = (memory.ffi.string(found) if found else b"").partition(b".")
        with suppress(DSSException):  # nothing is active
            memory.api._check_for_error()
        if not name:
            return None
        number = classes.index(class_name.decode().lower()) + 1
        return lib.Obj_GetHandleByName(memory.context, number, name)

    element, any_object = active(lib.ctx_CktElement_Get_Name), active(lib.ctx_DSSElement_Get_Name)
    try:
        yield
    finally:
        if element:
            lib.Obj_Circuit_Set_ActiveCktElement(element)
        if any_object:
            lib.Obj_Activate(any_object, False)


def snapshot(engine: Engine) -> Script:
    """A script that builds the circuit as it is now."""
    memory = Memory(engine)
    saved = memory.lib.ctx_Circuit_Save(memory.context, b"", _EVERYTHING)
    try:
        memory.api._check_for_error()
    except DSSException as error:
        raise InputError(f"OpenDSS cannot copy the live circuit: {error}") from None
    text = as_text(memory.ffi.string(saved)).replace("\r\n", "\n")
    options, first, elements = text.partition('\nNew "')
    if "= " in elements or "=\n" in elements:
        elements = _EMPTY_PROPERTY.sub("", elements)
    if "File=" in elements:
        elements = _SHAPE_FILE.sub("", elements)
    commands = list(filter(None, (options + first + elements).split("\n")))
    # Edits go before the voltage bases are calculated.
    end = commands.index("MakeBusList") if "MakeBusList" in commands else len(commands)
    copied = _copied_lines(engine) if " Like=" in text else ()
    unsaved = (_unmarked_values(engine), copied, _shapes(engine), control_states(engine))
    commands[end:end] = chain(*unsaved)
    return Script(commands)


def _unmarked_values(engine: Engine) -> Iterator[str]:
    """Failure data set through `PDElements` is not saved."""
    for class_name, defaults in OPENDSS_DEFAULTS.items():
        elements = Objects(engine, class_name)
        for name, default in defaults.items():
            values = elements.numbers(name)
            changed = np.flatnonzero(~np.isclose(values, default))
            for row in changed[~elements.was_set(name)[changed]] if len(changed) else ():
                yield f"Edit {quoted(elements.ids[row])} {name}={values[row]}"


def _copied_lines(engine: Engine) -> Iterator[str]:
    """A line made with `like=` is saved without the impedance that it took from a line code."""
    lines = Objects(engine, "line")
    for row in np.flatnonzero(
        lines.was_set("Like") & lines.was_set("LineCode", "Geometry")
    ).tolist():
        size = round(len(lines.numbers_at(row, "RMatrix")) ** 0.5)
        matrices = (
            f"{name}=[{' | '.join(map(_listed, lines.numbers_at(row, name).reshape(size, size)))}]"
            for name in ("RMatrix", "XMatrix", "CMatrix")
        )
        yield f"Edit {quoted(lines.ids[row])} Phases={size} {' '.join(matrices)}"


def _shapes(engine: Engine) -> Iterator[str]:
    """A shape that came from a file is saved as that file's name, with no folder."""
    shapes = Objects(engine, "loadshape")
    for row in np.flatnonzero(
        shapes.was_set("CSVFile", "SngFile", "DblFile", "PQCSVFile")
    ).tolist():
        values, hours = shapes.numbers_at(row, "Mult"), shapes.numbers_at(row, "Hour")
        timing = f" Hour=[{_listed(hours)}]" if len(hours) == len(values) else ""
        yield f"Edit {quoted(shapes.ids[row])} NPts={len(values)} Mult=[{_listed(values)}]{timing}"


def _listed(values: Array) -> str:
    return " ".join(map(str, values.tolist()))
