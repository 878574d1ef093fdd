"""The studies that start from any input."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridrel.analytic.cut_sets import minimal_cuts
from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.io.reading import SettingsSource, read
from gridrel.model.network import Network, host_of
from gridrel.powerflow.dc import section_flows_kw

if TYPE_CHECKING:
    from gridrel.montecarlo.result import SimulationResult


def fmea(
    source: Any, *, transfer: str = "dc", order: int = 1, settings: SettingsSource = None
) -> FmeaResult:
    """The expected reliability of a network, or of anything that `read` takes.

    `transfer` is "ideal", "dc" or "ac". With `order=2`, overlapping pairs of faults in closed
    loops count too. The source is not changed.
    """
    return analyse(read(source, settings=settings), transfer, order)


def run(
    source: Any, *, transfer: str = "dc", order: int = 1, settings: SettingsSource = None
) -> FmeaResult:
    """`fmea`, with the results also put on the pandapower net that the network came from."""
    result = fmea(source, transfer=transfer, order=order, settings=settings)
    if host := host_of(result.network):
        host.annotate(result)
    return result


def simulate(
    source: Any,
    *,
    years: int | None = None,
    seed: int = 0,
    transfer: str = "dc",
    workers: int = 1,
    precision: float | None = None,
    repair: str = "exponential",
    repair_cv: float = 0.5,
    cemi: int | Iterable[int] = (2, 3, 5),
    celid_h: float | Iterable[float] = (4, 8),
    events: bool = False,
    progress: Callable[[int], None] | None = None,
    executor: Executor | None = None,
    settings: SettingsSource = None,
) -> "SimulationResult":
    """Simulate years of faults. A pandapower net given as the source is annotated, as by `run`.

    With a `precision`, such as 0.01, the run stops once the 95% intervals of SAIFI, SAIDI and ENS
    are within that fraction, and `years` is the most to run. `years` is 10,000 by default, or a
    million with a precision. `repair` is "exponential", "lognormal", "weibull" or "fixed", and
    `repair_cv` is the coefficient of variation of the middle two. `progress` is called with the
    years done. One seed gives one result, with any `workers` or `executor`. Ctrl-C returns what
    has been simulated, marked `partial`.
    """
    from gridrel.montecarlo.options import Options
    from gridrel.montecarlo.running import simulate_years

    if years is None:
        years = 1_000_000 if precision else 10_000
    options = Options(
        years=years,
        seed=seed,
        transfer=transfer,
        precision=precision,
        repair=repair,
        repair_cv=repair_cv,
        cemi=_distinct(cemi),
        celid_h=_distinct(celid_h),
        events=events,
    )
    network = read(source, settings=settings)
    result = simulate_years(network, options, workers, executor, progress)
    if not isinstance(source, Network) and (host := host_of(network)):
        host.annotate(result)
    return result


def dc_flow(
    source: Any, *, opened: str | Iterable[str] = (), closed: str | Iterable[str] = ()
) -> pd.Series:
    """The kW in each section, from from_node to to_node, with these devices switched."""
    return section_flows_kw(read(source), _distinct(opened), _distinct(closed))


def cut_sets(source: Any, load: str, *, order: int = 2) -> list[tuple[str, ...]]:
    """The minimal sets of up to `order` sections whose isolation cuts a load off, ties aside.

    Only sections that can fail count. Isolating one takes out its whole switchable zone.
    """
    return minimal_cuts(read(source), load, order)


def _distinct(values: Any) -> tuple[Any, ...]:
    """One value may stand for a list of one."""
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(dict.fromkeys(values)) if is_many else (values,)
