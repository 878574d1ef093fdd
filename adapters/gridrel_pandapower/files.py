"""Loads and saves a net as JSON or Excel."""

from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs, to_dict_of_dfs

from gridrel.errors import InputError, Problem
from gridrel.io.atomic import replacing
from gridrel.io.limits import require_file
from gridrel.io.text import read_text
from gridrel.tables.cells import Findings, typed_column
from gridrel.tables.columns import Column, plain
from gridrel_pandapower.quiet import failing_as, quietly


def load_net(path: Path, encoding: str | None) -> pp.pandapowerNet:
    require_file(path)
    is_workbook = path.suffix.lower() == ".xlsx"
    with failing_as(f"{path}: pandapower cannot load it"):
        net = _from_workbook(path) if is_workbook else _from_json(read_text(path, encoding))
        if net is not None:
            pp.convert_format(net)
    if net is None:
        writer = "to_excel" if is_workbook else "to_json"
        raise InputError(f"{path}: this is not a net as pandapower.{writer} saves it")
    return net


def save_net(net: pp.pandapowerNet, path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix not in (".json", ".xlsx"):
        raise InputError(f"{path}: a pandapower net is saved as .json or .xlsx")
    with replacing(path) as partial, quietly():
        if suffix == ".json":
            partial.write_text(pp.to_json(net), encoding="utf-8")
        else:
            _to_workbook(net, partial)
    return [path]


def _from_json(text: str) -> pp.pandapowerNet | None:
    if "bus" not in text:  # pandapower makes an empty net of any JSON object
        return None
    net = pp.from_json_string(text)  # with pandapower's checks on what a file may create
    is_net = isinstance(net, pp.pandapowerNet) and isinstance(net.get("bus"), pd.DataFrame)
    return net if is_net and len(net.bus) else None


def _from_workbook(path: Path) -> pp.pandapowerNet | None:
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if not {"bus", "dtypes"} <= sheets.keys():  # pandapower 1 wrote no sheet of types
        return pp.from_excel(str(path)) if {"bus", "parameters"} <= sheets.keys() else None
    for name, sheet in sheets.items():
        sheets[name] = sheet[sheet.index.notna() | sheet.notna().any(axis=1).to_numpy()]
    _type_cells(sheets)
    return from_dict_of_dfs(sheets)


def _type_cells(sheets: dict[str, pd.DataFrame]) -> None:
    """Check cells edited by hand. pandapower would take any word, even 'no', as true."""
    findings = Findings()
    for table, name, dtype in sheets["dtypes"][["element", "column", "dtype"]].to_numpy():
        sheet = sheets.get(table)
        if sheet is None:
            continue
        if name not in sheet:  # a header retyped, such as 'In service'
            sheet.columns = [name if plain(str(h)) == plain(str(name)) else h for h in sheet]
            if name not in sheet:
                continue
        if dtype == "bool" and sheet[name].dtype != bool:
            column = Column(name, "flag", "", required=True)
            sheet[name] = typed_column(sheet, column, table, findings)
        elif dtype.startswith(("float", "int", "uint")) and sheet[name].dtype == object:
            column = Column(name, "number", "", signed=True)
            sheet[name] = typed_column(sheet, column, table, findings)
    for table in ("bus", "line", "trafo", "trafo3w", "switch", "load", "ext_grid"):
        if table in sheets and sheets[table].index.hasnans:
            findings.problems.append(Problem("a row has no index in the first column", table))
    findings.raise_problems()


def _to_workbook(net: pp.pandapowerNet, path: Path) -> None:
    """As `pandapower.to_excel`, but a name that starts with = stays text."""
    options = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
    sheets = to_dict_of_dfs(net, include_results=True, include_empty_tables=False)
    with (
        path.open("wb") as file,
        pd.ExcelWriter(file, engine="xlsxwriter", engine_kwargs=options) as writer,
    ):
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name)
