import ctypes
import faulthandler
import gc
import os
import signal
import sys
import threading
from collections import defaultdict

import pytest

from gridrel.compiled import COMPILER

os.environ.setdefault("MPLBACKEND", "Agg")
COMPILER.rows_left = 0  # so that which tests run compiled does not depend on their order
IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
_MANY_SEEDS = 10


def pytest_addoption(parser):
    parser.addoption(
        "--thorough", action="store_true", help="add the tests so marked, and run every seed"
    )


def pytest_collection_modifyitems(config, items):
    gc.freeze()  # or each full collection walks every imported library
    if not config.getoption("--thorough"):
        spared = _spare_seeds(items) | {i for i in items if i.get_closest_marker("thorough")}
        config.hook.pytest_deselected(items=list(spared))
        items[:] = [item for item in items if item not in spared]


def _spare_seeds(items):
    """Two in three cases of each test that has a long `range` of seeds."""
    seeded, spare = defaultdict(dict), set()
    for item in items:
        if any(mark.args[0] == "seed" for mark in item.iter_markers("parametrize")):
            seeded[item.function][item] = item.callspec.params["seed"]
    for cases in seeded.values():
        seeds = set(cases.values())
        if len(seeds) >= _MANY_SEEDS and seeds == set(range(len(seeds))):
            # Tests vary their rules by a seed's remainders, so no fixed stride will do.
            spare |= {item for item, seed in cases.items() if (seed + seed // 3) % 3}
    return spare


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    # A shell's background job ignores Ctrl-C, and so would the tests that send one.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if sys.platform != "win32":
        return
    faulthandler.disable()  # it takes the exceptions that OpenDSS handles itself for fatal
    # Under Wine, OpenDSS's own Redirect damages the heap once os.chdir has visited another drive.
    if IS_WINE:
        os.environ["PYTEST_DEBUG_TEMPROOT"] = f"{config.rootpath.drive}\\tmp"


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_folders(monkeypatch, tmp_path_factory):
    for variable in ("XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(variable, str(tmp_path_factory.getbasetemp() / "config"))


@pytest.fixture(scope="session")
def needs_dask():
    if IS_WINE:
        pytest.skip("Dask waits for ever for the coarse clock of Windows, which Wine lacks")
