"""Reading a large utility's BDGD."""

import shutil
import struct
import tempfile
import time
from pathlib import Path

import numpy as np

import gridrel
from benchmarks.harness import MILLION, in_new_process, peak_gb, row, span

FEEDERS, SPANS_A_FEEDER, SPANS_A_TRANSFORMER, SPANS_A_SWITCH = 500, 1000, 5, 20
CUSTOMERS = 2 * MILLION


def write_large_bdgd(folder):
    """Made-up feeders, each a chain of spans, in the newer layout with its monthly columns."""
    from pyogrio.raw import write

    path = folder / "utility.gdb"

    def layer(name, shapes=None, append=False, **columns):
        count = max(np.size(values) for values in columns.values())
        cells = [np.broadcast_to(values, count) for values in columns.values()]
        cells = [np.array(v, object if v.dtype.kind == "U" else None) for v in cells]
        lines = {} if shapes is None else {"geometry_type": "MultiLineString", "crs": "EPSG:4674"}
        options = {"layer": name, "driver": "OpenFileGDB", "append": append, **lines}
        write(str(path), shapes, cells, list(columns), **options)

    def names(prefix, numbers):
        return np.char.add(prefix, numbers.astype(str))

    def branches(numbers, far):
        feeder = numbers // SPANS_A_FEEDER
        ends = {"PAC_1": names("P", numbers + feeder), "PAC_2": far}
        return {"COD_ID": names("", numbers), "CTMT": names("F", feeder), **ends}

    def in_chain(numbers):
        return branches(numbers, names("P", numbers + numbers // SPANS_A_FEEDER + 1))

    every, feeders = np.arange(FEEDERS * SPANS_A_FEEDER), np.arange(FEEDERS)
    heads = names("P", feeders * (SPANS_A_FEEDER + 1))
    layer("CTMT", COD_ID=names("F", feeders), PAC_INI=heads, TEN_NOM="49")
    layer("SEGCON", COD_ID="1", R1=0.3, X1=0.4, CNOM=300.0)
    spans, units = every[every % SPANS_A_SWITCH > 0], every[1::SPANS_A_TRANSFORMER]
    xy = zip(spans % SPANS_A_FEEDER / 2000 - 50, spans // SPANS_A_FEEDER / 100 - 28, strict=True)
    shapes = [struct.pack("<BIIBII4d", 1, 5, 1, 1, 2, 2, x, y, x + 1 / 2000, y) for x, y in xy]
    layer(
        "SSDMT", np.array(shapes, object), **in_chain(spans), COMP=50.0, FAS_CON="ABC", TIP_CND="1"
    )
    layer("UNSEMT", **in_chain(every[::SPANS_A_SWITCH]), TIP_UNID="19", P_N_OPE="F", FAS_CON="ABC")
    layer("UNTRMT", **branches(units, names("BT", units)), POT_NOM=75.0, TEN_LIN_SE=0.38)
    random, count = np.random.default_rng(0), CUSTOMERS // 10
    for part in range(10):
        unit = random.choice(units, count)
        months = {}
        for month in range(1, 13):
            outages = random.poisson(0.4, count).astype(float)
            months[f"ENE_{month:02}"] = random.integers(50, 400, count).astype(float)
            months |= {f"FIC_{month:02}": outages, f"DIC_{month:02}": 1.5 * outages}
        where = {"UNI_TR_MT": names("", unit), "CTMT": names("F", unit // SPANS_A_FEEDER)}
        layer("UCBT_tab", append=part > 0, **where, SIT_ATIV="AT", CLAS_SUB="RE1", **months)
    return Path(shutil.make_archive(str(path), "zip", folder, path.name))


def read_once(path):
    start = time.perf_counter()
    customers = gridrel.read(path).loads["customers"].sum()
    assert customers == CUSTOMERS
    return time.perf_counter() - start, peak_gb()


def bdgd():
    with tempfile.TemporaryDirectory() as folder:
        path = in_new_process(write_large_bdgd, Path(folder))
        seconds, gb = np.median([in_new_process(read_once, path) for _ in range(3)], axis=0)
    work = "Read a zipped BDGD of 2 million customers and 475,000 spans (generated)"
    row(work, f"{span(seconds)}, {gb:.2f} GB", "", "< 60 s, < 2 GB", seconds < 60 and gb < 2)


GROUPS = (bdgd,)
