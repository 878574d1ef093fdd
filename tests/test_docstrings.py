"""The examples in the docstrings of the public interface run, and print what they show."""

import doctest
import inspect
from functools import cached_property

import pytest

import gridrel
from gridrel import plot


def documented():
    """Every public function and class, and each public method and property, by name."""
    found = {name: getattr(gridrel, name) for name in gridrel.__all__ if name != "plot"}
    found |= {f"plot.{name}": getattr(plot, name) for name in plot.__all__}
    for name, owner in list(found.items()):
        for base in owner.__mro__ if inspect.isclass(owner) else ():
            for attribute, member in vars(base).items():
                is_ours = base.__module__.startswith("gridrel") and not attribute.startswith("_")
                is_code = inspect.isfunction(member) or isinstance(
                    member, property | cached_property
                )
                if is_ours and is_code and member not in found.values():
                    found[f"{name}.{attribute}"] = member
    return found


PUBLIC = documented()


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"gridrel": gridrel, "network": gridrel.example()}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
