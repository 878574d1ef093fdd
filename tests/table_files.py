"""Helpers for tests that save tables in many forms."""

import csv
import shutil
from pathlib import Path

import openpyxl
import pandas as pd

import gridrel
from gridrel.model.network import tables_of

ROOT = Path(__file__).parent.parent
BUS2 = ROOT / "case_studies" / "rbts" / "bus2"
OCANA = ROOT / "case_studies" / "ocana"

SMALL = {
    "sections": "id,from_node,to_node,length_km,failure_rate_per_km,switching_h,repair_h\n"
    "S1,A,B,2.5,0.1,1,5\nS2,B,C,0.75,0.1,1,5\n",
    "devices": "id,kind,section,end\nCB,breaker,S1,from\n",
    "loads": "id,node,customers,average_kw\nL1,B,10,20.5\nL2,C,30,40\n",
    "sources": "id,node\ngrid,A\n",
}


def small_folder(folder, **texts):
    """A folder of SMALL with these tables in its place. None leaves a table out."""
    folder.mkdir(exist_ok=True)
    for name, text in (SMALL | texts).items():
        if text is not None:
            (folder / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def small_workbook(path, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in SMALL.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(text.splitlines()):
            sheet.append([float(cell) if cell[0].isdigit() else cell for cell in row])
    if edit:
        edit(book)
    book.save(path)
    return path


def resaved(source, folder, save):
    """A copy of a folder in which `save(text)` gives each table's bytes."""
    shutil.copytree(source, folder)
    for path in folder.glob("*.csv"):
        path.write_bytes(save(path.read_text(encoding="utf-8")))
    return folder


def read(path, **settings):
    return gridrel.read(path, settings=gridrel.Settings(**settings))


def assert_same_tables(network, other):
    for name, table in tables_of(network).items():
        pd.testing.assert_frame_equal(table, tables_of(other)[name], check_exact=True)
