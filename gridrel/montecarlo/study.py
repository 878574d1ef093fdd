"""`gridrel.simulate`."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from gridrel.errors import InputError
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.message import Message
from gridrel.model.limits import thresholds_in
from gridrel.model.network import Network, host_of
from gridrel.montecarlo.options import Options
from gridrel.montecarlo.result import Run, SimulationResult
from gridrel.montecarlo.running import simulate_years
from gridrel.studies import distinct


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
    crews: int | Iterable[int] | None = None,
) -> SimulationResult:
    """Simulate years of faults, storms and planned work, to learn how bad a bad year is.

    One seed gives one result, with any `workers` or `executor`. Ctrl-C returns what has been
    simulated, marked `partial`. A pandapower net given as the source is annotated, as by `run`.

    Memory grows by about 120 bytes a year, whatever the number of loads. Years are simulated in
    independent blocks of 10 or more, so no faults overlap across the end of a block.

    Args:
        source: A network, or anything that `read` takes.
        years: How many to simulate: 10,000 by default. With a `precision` it is the most to run,
            and a million by default.
        seed: The seed of the random numbers.
        transfer: What limits a transfer: "ideal", "dc" or "ac".
        workers: How many threads to use. Under "ac" there is one.
        precision: A fraction, such as 0.01. The run stops once the 95% intervals of SAIFI, SAIDI
            and ENS are within it.
        repair: How repair times are spread: "exponential", "lognormal", "weibull" or "fixed".
        repair_cv: Standard deviation over mean, for "lognormal" and "weibull".
        cemi: The numbers of interruptions for which to give CEMI.
        celid_h: The hours for which to give CELID. The settings' limits may add to both.
        events: Whether to keep the outage log.
        progress: It is called with the years done, over all the numbers of crews.
        executor: A `concurrent.futures` executor, such as Dask's, to use in place of threads.
        settings: Settings, a mapping or a TOML file. They hold the weather, the crews and the
            regulator's limits.
        crews: The number of repair crews, in place of the setting. Several numbers are compared
            on the same faults in `staffing`, and the rest of the result is for the fewest.

    Returns:
        The means, their intervals, and the single years.

    Raises:
        InputError: If the source, the settings or an option is not valid.

    Example:
        >>> storm = {"per_year": 4, "duration_h": 6, "share_of_faults": 0.5}
        >>> settings = {"weather": {"storm": storm}}
        >>> result = gridrel.simulate(network, years=200, settings=settings, crews=[1, 2])
        >>> bool(result.staffing.loc[2, "crew_wait_h"] < result.staffing.loc[1, "crew_wait_h"])
        True
    """
    if years is None:
        years = 1_000_000 if precision else 10_000
    options = Options(
        years=years,
        seed=seed,
        transfer=transfer,
        precision=precision,
        repair=repair,
        repair_cv=repair_cv,
        cemi=distinct(cemi),
        celid_h=distinct(celid_h),
        events=events,
    )
    staffings = [replace(options, crews=count).crews for count in distinct(crews)]
    if not staffings or (None in staffings and len(staffings) > 1):
        raise InputError(f"crews takes whole numbers, 1 or more, not {crews!r}")
    network = read(source, settings=settings)
    fewest, *others = sorted(staffings, key=lambda count: count or 0)
    counts, hours = thresholds_in(network.settings.limits)
    options = replace(
        options,
        cemi=distinct([*options.cemi, *counts]),
        celid_h=distinct([*options.celid_h, *hours]),
        crews=fewest or network.settings.crews,
        major_events=bool(network.settings.weather),
    )
    run = simulate_years(network, options, workers, executor, progress)
    more = _with_more_crews(run, others, workers, executor, progress)
    if len(more) < len(others):
        run = run._replace(interrupted=True, notes=[*run.notes, Message("staffing_interrupted")])
    result = SimulationResult(run, more)
    if not isinstance(source, Network) and (host := host_of(network)):
        host.annotate(result)
    return result


def _with_more_crews(
    first: Run,
    counts: list[int | None],
    workers: int,
    executor: Executor | None,
    progress: Callable[[int], None] | None,
) -> list[Run]:
    """The same years with each other number of crews, until the user interrupts."""
    runs: list[Run] = []
    years, worst = first.done.years.length, first.done.worst_storm
    same = replace(first.options, years=years, precision=None, events=False, major_events=False)
    same = replace(same, followed_storm_h=None if worst is None else worst.start_h)

    def tell(done: int) -> None:
        if progress:
            progress(years * (1 + len(runs)) + done)

    for crews in [] if first.interrupted else counts:
        try:
            run = simulate_years(first.network, replace(same, crews=crews), workers, executor, tell)
        except KeyboardInterrupt:
            break
        if run.done.years.length < years:
            break
        runs.append(run)
    return runs
