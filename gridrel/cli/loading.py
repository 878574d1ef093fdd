"""The first steps of a command."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

from gridrel.cli.compiling import tell_of_compiling
from gridrel.cli.saving import Targets
from gridrel.errors import InputError
from gridrel.io.reading import read
from gridrel.model.network import Network, files_of, host_of
from gridrel.model.settings import Settings

_CONNECT_TIMEOUT_S = 15


def load(
    source: Path, settings: Settings, targets: Targets, annotate: Path | None = None
) -> Network:
    tell_of_compiling()
    network = read(source, settings=settings)
    targets.spare(files_of(network))
    if annotate is not None and host_of(network) is None:
        raise InputError("--annotate needs a pandapower or OpenDSS model; for tables, use --out")
    if targets.map_file:
        from gridrel.results.geojson import require_geographic

        require_geographic(network)
    return network


@contextmanager
def cluster(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install gridrel with its extra, [dask]") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
