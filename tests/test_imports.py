"""Each folder imports only from those before it, and no modules import each other in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
ORDER = [
    *("errors", "quiet", "processes", "compiled", "messages", "tables", "topology", "model", "io"),
    *("powerflow", "contingency", "results", "analytic", "studies", "checks", "montecarlo"),
    *("batching", "planning", "records", "report", "plot", "cli", "__main__"),
]
AGAINST_THE_ORDER = {
    ("gridrel.model.network", "checks"),  # `Network.warnings` runs the checks when it is asked for
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_bytes()
    )
    for path in ROOT.glob("gridrel/**/*.py")
}


def imported_by(node, *, deferred):
    """Our modules that some code imports. `deferred` adds imports in functions and for types."""
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names} & MODULES.keys()
    if isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        return {name if name in MODULES else node.module for name in names} & MODULES.keys()
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    if not deferred and (is_for_types or isinstance(node, ast.FunctionDef)):
        return set()
    return set().union(*(imported_by(n, deferred=deferred) for n in ast.iter_child_nodes(node)))


def test_each_folder_imports_only_from_those_before_it():
    folder = {name: name.split(".")[1] for name in MODULES if name != "gridrel"}
    backward = {
        (name, folder[other])
        for name in folder
        for other in imported_by(MODULES[name], deferred=True) - {"gridrel"}
        if ORDER.index(folder[other]) > ORDER.index(folder[name])
    }
    assert backward - AGAINST_THE_ORDER == set()


def test_no_modules_import_each_other_as_they_load():
    imports = {name: imported_by(tree, deferred=False) for name, tree in MODULES.items()}
    assert "gridrel.tables.schema" in imports["gridrel.model.network"]
    TopologicalSorter(imports).prepare()  # its CycleError names the circle
