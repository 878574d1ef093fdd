"""Records what a release promises: its interface, its JSON, and the files that it stores.

With the release installed, run `python tests/release/record.py tests/release/COMMIT` from its
checkout. test_promises.py then holds every later version to that folder.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import typer.main

import gridrel
from gridrel.cli import app

FIGURES = ["saifi", "saidi", "maifi_e", "ens_kwh"]
PRICES = "--energy-cost 6 --device-cost 900"
# Each is run in a copy of the folder of stored files.
COMMANDS = [
    "run tables --states --fault T01 --limit saidi=3",
    "simulate tables --years 50 --limit saidi=3",
    "ties tables",
    f"place tables --count 2 --limit saidi=9 {PRICES}",
    "compare study.toml",
    "history log.csv --customers 100 --length-km 10 --limit saidi=8",
    "batch tables tables.xlsx --workers 1",
    "report tables --out report.html",
    "init new.xlsx",
    "convert Master.dss converted",
    "check Master.dss",
    "run profiled --plans --settings full.toml",
    "simulate profiled --years 50 --settings full.toml --crews 1 --crews 2",
    "invest invest.toml",
]
# A stored input, and the stored settings that it is read with.
STORED = [
    *((name, None) for name in ("tables", "tables.xlsx", "template.xlsx", "planned_tables")),
    *((name, None) for name in ("annotated.json", "annotated.xlsx", "planned.json", "plan.dss")),
    ("tables", "settings.toml"),
    ("Master.dss", "fitted.toml"),
    ("two_feeders", "full.toml"),
    ("invested", None),
]
# These have profiles and ratings that bind. Later versions give their figures with demand = "peak".
AT_PEAK = ["profiled", "profiled.xlsx"]
FULL_SETTINGS = """\
currency = "USD"

[[rules]]
where = { kind = "fuse" }
set = { reset_h = 0.75 }

[weather.storm]
per_year = 4
duration_h = 6
share_of_faults = 0.4
repair_factor = 2

[damage.home]
hours = [0, 1, 4]
cost_per_kw = [0.1, 1.5, 9]
"""


def parameters_of(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """The parameters of each function, method and constructor, and None for an attribute."""
    found = {name: getattr(gridrel, name) for name in gridrel.__all__ if name != "plot"}
    found |= {f"plot.{name}": getattr(gridrel.plot, name) for name in gridrel.plot.__all__}
    names = {}
    for name, value in found.items():
        is_built_by_users = name in ("Network", "Settings", "Economics", "InputError")
        is_called = inspect.isfunction(value) or is_built_by_users
        names[name] = parameters_of(value) if is_called else None
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            members = dict.fromkeys(field.name for field in fields)
            for member, code in (members | dict(inspect.getmembers(value))).items():
                if not member.startswith("_") and not hasattr(ValueError, member):
                    is_method = inspect.isfunction(code)
                    names[f"{name}.{member}"] = parameters_of(code) if is_method else None
    return names


def result_attributes():
    """What the objects that studies return have, whether on their class or on themselves."""
    placement = gridrel.place("tables", count=1)
    results = {
        "fmea": gridrel.fmea("tables"),
        "switching_plan": gridrel.fmea("tables").switching_plan("T01"),
        "simulate": gridrel.simulate("tables", years=20),
        "ties": gridrel.ties("tables"),
        "place": placement,
        "plan": placement.plans[0],
        "compare": gridrel.compare("study.toml"),
        "history": gridrel.history("log.csv", customers=100),
        "batch": gridrel.batch(["tables"], workers=1),
    }
    if Path("invest.toml").exists():  # the first release had no such study
        investment = gridrel.invest("invest.toml")
        results |= {"invest": investment, "investment_plan": investment.plan}
    found = set()
    for study, result in results.items():
        for name in (name for name in dir(result) if not name.startswith("_")):
            found.add(f"{study}.{name}")
            with contextlib.suppress(gridrel.GridrelError):
                if isinstance(table := getattr(result, name), pd.DataFrame):
                    found |= {f"{study}.{name}.{column}" for column in table}
    return sorted(found)


def flags():
    """Each command's arguments and options: whether required, and the default."""
    return {
        f"{name} {flag}": [option.required, repr(option.default)]
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in option.opts
        if flag.startswith("-")
    }


def json_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app([*command.split(), "--json"], standalone_mode=False)
    return json.loads(out.getvalue())


def keys_in(document):
    """The path to every key. The items of a list share theirs."""
    if isinstance(document, list):
        return sorted({path for item in document for path in keys_in(item)})
    items = document.items() if isinstance(document, dict) else ()
    return [f"/{key}{path}" for key, value in items for path in keys_in(value) or [""]]


def figures_of(source, settings):
    result = gridrel.fmea(source, settings=settings)
    sizes = [len(getattr(result.network, name)) for name in ("sections", "devices", "loads")]
    figures = [*sizes, *result.system[FIGURES].tolist()]
    return figures + [result.system["interruption_cost"]] * (settings == "full.toml")


def store_files(root):
    shutil.copy(root / "tests" / "data" / "relcalc_small.dss", "Master.dss")
    network = gridrel.read(root / "case_studies" / "six_sections" / "tie")
    gridrel.write(network, "tables")
    gridrel.write(network, "tables.xlsx")
    gridrel.place(network, count=1).plans[0].write("planned_tables")
    gridrel.place("Master.dss", count=1).plans[0].write("plan.dss")
    json_of("init template.xlsx")

    sys.path.insert(0, str(root / "tests"))
    from pandapower_host.nets import two_feeders

    net = two_feeders()
    gridrel.place(net, count=1).plans[0].write("planned.json")
    gridrel.run(net)
    pp.to_json(net, "annotated.json")
    pp.to_excel(net, "annotated.xlsx")

    rows = [f"2023-{month:02}-16 10:00,{1 + month % 3},{5 * month}" for month in range(1, 13)]
    Path("log.csv").write_text("\n".join(["start,duration_h,customers", *rows, ""]))
    json_of("history log.csv --customers 100 --length-km 10 --fit fitted.toml")
    section = network.sections.index[1]
    Path("settings.toml").write_text(
        "momentary_minutes = 3\nrepair_waits_for_transfer = true\n\n[limits]\nsaidi = 8\n\n"
        f"[defaults.line]\ntransfer_h = 0.25\n\n[elements.{section}]\nrepair_h = 9\n"
    )
    Path("study.toml").write_text(
        'network = "tables"\n\n[economics]\nenergy_cost = 10\n\n[unit_costs]\nrecloser = 900\n\n'
        "[alternatives.nothing]\n\n[alternatives.recloser]\n"
        f'add.devices = [{{ id = "R", kind = "recloser", section = "{section}", end = "to" }}]\n'
    )


def store_newer_files(root):
    """An `invest` study, a network in format version 2, and settings of every kind."""
    planning = root / "tests" / "data" / "planning"
    network = gridrel.read(planning / "two_feeders")
    gridrel.write(network, "two_feeders")
    shutil.copy(planning / "measures.toml", "invest.toml")
    gridrel.invest("invest.toml").plan.write("invested")
    Path("full.toml").write_text(FULL_SETTINGS)

    network.profiles = pd.DataFrame({"home": [1 + quarter % 40 / 40 for quarter in range(96)]})
    network.sections["capacity_kw"] = 1.2 * gridrel.dc_flow(network).abs().max()
    for name in AT_PEAK:
        gridrel.write(network, name)


def best_investment(settings=None):
    plan = gridrel.invest("invest.toml", settings=settings).plan
    return [plan.investment, plan.system["saidi"]]


def total_costs():
    return gridrel.compare("study.toml").alternatives["total_cost"].to_dict()


if __name__ == "__main__":
    checkout, folder = Path.cwd(), Path(sys.argv[1]).resolve()
    (folder / "stored").mkdir(parents=True)
    with contextlib.chdir(folder / "stored"):
        store_files(checkout)
        store_newer_files(checkout)
    with contextlib.chdir(shutil.copytree(folder / "stored", folder / "scratch")):
        promises = {
            "names": public_names(),
            "attributes": result_attributes(),
            "flags": flags(),
            "json": {command: keys_in(json_of(command)) for command in COMMANDS},
            "figures": [[*stored, figures_of(*stored)] for stored in STORED],
            "at_peak": {source: figures_of(source, None) for source in AT_PEAK},
            "total_costs": total_costs(),
            "investment": best_investment(),
        }
    shutil.rmtree(folder / "scratch")
    lines = (f"{json.dumps(part)}: {json.dumps(value)}" for part, value in promises.items())
    (folder / "promises.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
