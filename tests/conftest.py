import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_folders(monkeypatch, tmp_path_factory):
    for variable in ("XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(variable, str(tmp_path_factory.getbasetemp() / "config"))
