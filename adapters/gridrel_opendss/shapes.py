"""LoadShapes as hourly values for a day or a year."""

import numpy as np

from gridrel.model.schema import HOURS_PER_YEAR
from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects

_HOURS_PER_DAY = 24


def read_shapes(engine: Engine, names: set[str], notes: Notes) -> tuple[dict[str, Array], set[str]]:
    """The named shapes that have points, and the names of those that are in kW."""
    shapes = Objects(engine, "loadshape")
    intervals_h, is_actual = shapes.numbers("Interval"), shapes.flags("UseActual")
    found, in_kw = {}, set()
    for row, name in enumerate(shapes.names):
        if name in names and len(values := shapes.numbers_at(row, "Mult")):
            hours = shapes.numbers_at(row, "Hour")
            if intervals_h[row] > 0:
                found[name] = _of_steps(values, intervals_h[row])
            elif len(hours) == len(values) and hours[-1] > 0:
                found[name] = _of_points(values, hours)
            else:
                notes.refuse([shapes.ids[row]], "Hour", "must give each point's time")
            in_kw |= {name} if is_actual[row] else set()
    notes.assume(
        (f"loadshape.{name}" for name, hourly in found.items() if hourly.min() < 0),
        "Hours in which a load shape is negative count as no demand",
        "Las horas en que un LoadShape es negativo cuentan sin demanda",
    )
    return {name: hourly.clip(0) for name, hourly in found.items()}, in_kw


def kvar_per_kw(loads: Objects, shape_names: Array) -> Array:
    """Of each load, at the peak of its shape. NaN for one with no kW."""
    kw = loads.numbers("kW")
    ratios = loads.numbers("kvar") / np.where(kw == 0, np.nan, kw)
    shapes, used = Objects(loads.engine, "loadshape"), set(shape_names)
    for row, (name, is_actual) in enumerate(
        zip(shapes.names, shapes.flags("UseActual"), strict=True)
    ):
        if name in used and (reactive := shapes.numbers_at(row, "QMult")).any():
            active = shapes.numbers_at(row, "Mult")
            if len(active) == len(reactive) and (peak := active.max()) > 0:
                at_peak, rows = reactive[active == peak].max() / peak, shape_names == name
                ratios[rows] = at_peak if is_actual else ratios[rows] * at_peak
    return ratios


def _length_h(period_h: float) -> int:
    """OpenDSS repeats a shape. One that does not repeat daily needs the whole year."""
    repeats = _HOURS_PER_DAY / period_h
    is_daily = repeats > 0.99 and abs(repeats - round(repeats)) < 1e-3
    return _HOURS_PER_DAY if is_daily else HOURS_PER_YEAR


def _of_steps(values: Array, interval_h: float) -> Array:
    """The mean of each hour, so that the energy stays the same."""
    period_h = len(values) * interval_h
    if interval_h == 1:
        return np.resize(values, _length_h(period_h))
    energy = np.concatenate(([0], np.cumsum(values))) * interval_h
    periods, rest_h = np.divmod(np.arange(_length_h(period_h) + 1), period_h)
    so_far = periods * energy[-1] + np.interp(rest_h, np.arange(len(energy)) * interval_h, energy)
    return np.asarray(np.diff(so_far).round(9))


def _of_points(values: Array, hours: Array) -> Array:
    """The value at the end of each hour, on straight lines between the points."""
    period_h = hours[-1]
    ends_h = period_h - (-np.arange(1, _length_h(period_h) + 1)) % period_h
    return np.asarray(np.interp(ends_h, hours, values))
