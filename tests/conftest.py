import os

import pytest

from gridrel.compiled import COMPILER

os.environ.setdefault("MPLBACKEND", "Agg")
COMPILER.rows_left = 0  # so that which tests run compiled does not depend on their order


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_folders(monkeypatch, tmp_path_factory):
    for variable in ("XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(variable, str(tmp_path_factory.getbasetemp() / "config"))
