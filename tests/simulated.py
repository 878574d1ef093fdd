"""What the tests of simulation share."""

import numpy as np

from random_networks import sketch

YEAR_H = 8760


def assert_near(result, index, value):
    """Within four standard errors."""
    low, high = result.confidence.loc[index]
    assert abs(result.system[index] - value) <= 4 * (high - low) / 2 / 1.96, index


def down_share(rate, repair_h):
    return rate * repair_h / (YEAR_H + rate * repair_h)


def logged_hours(log):
    """An outage log, with `start_h` and `end_h` from the start of the simulation."""
    origin = np.datetime64("2001-01-01", "us")
    hours = {
        f"{name}_h": (log[name].to_numpy() - origin) / np.timedelta64(1, "h")
        for name in ("start", "end")
    }
    return log.assign(**hours)


def laterals(count, **common):
    """Fused laterals from one source, each with a load of one customer and 1 kW."""
    return sketch(
        [f"l{n} s x{n}" for n in range(count)],
        [f"fuse l{n} from" for n in range(count)],
        {f"x{n}": 1 for n in range(count)},
        **common,
    )


def storm(**more):
    return {"storm": {"per_year": 4, "duration_h": 6, "share_of_faults": 0.5} | more}


def with_rare_faults(tables, times=20):
    """The sections of random tables, with faults so rare that overlaps do not show."""
    sections = tables["sections"].copy()
    for column in ("failure_rate", "failure_rate_per_km", "temporary_rate_per_km"):
        sections[column] = sections[column].astype(float) / times
    # A repair drawn shorter than the momentary limit is no sustained interruption.
    return sections.assign(switching_h=sections["switching_h"].clip(lower=0.5))
