"""Each folder imports only from those before it, and no modules import each other in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
ORDER = [
    *("errors", "ids", "quiet", "processes", "compiled", "index_registry"),
    *("messages", "tables", "topology", "model", "io"),
    *("powerflow", "checks", "contingency", "results", "analytic", "studies", "montecarlo"),
    *("batching", "planning", "records", "report", "plot", "cli", "__main__"),
]
AGAINST_THE_ORDER = {
    ("gridrel.model.network", "checks"),  # `Network.warnings` runs the checks when it is asked for
    ("gridrel.checks.remedies", "analytic"),  # `check` tries each remedy by FMEA,
    ("gridrel.checks.remedies", "results"),  # and is a study with a result
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_bytes()
    )
    for path in ROOT.glob("gridrel/**/*.py")
}


def imported_by(node):
    """Our modules that some code imports, even inside a function or only for types."""
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names} & MODULES.keys()
    if isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        return {name if name in MODULES else node.module for name in names} & MODULES.keys()
    return set().union(*(imported_by(n) for n in ast.iter_child_nodes(node)))


def test_each_folder_imports_only_from_those_before_it():
    folder = {name: name.split(".")[1] for name in MODULES if name != "gridrel"}
    backward = {
        (name, folder[other])
        for name in folder
        for other in imported_by(MODULES[name]) - {"gridrel"}
        if ORDER.index(folder[other]) > ORDER.index(folder[name])
    }
    assert backward - AGAINST_THE_ORDER == set()


def test_no_modules_import_each_other():
    """The package's own `__init__` only names the public interface, and loads none of it."""
    imports = {name: imported_by(tree) for name, tree in MODULES.items() if name != "gridrel"}
    assert "gridrel.checks.running" in imports["gridrel.model.network"]  # inside a function
    TopologicalSorter(imports).prepare()  # its CycleError names the circle
