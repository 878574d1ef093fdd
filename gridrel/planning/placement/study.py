"""Where to put new devices."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.compiled import Floats
from gridrel.contingency.effects import TRANSFERS
from gridrel.errors import InputError, Problem, require_choice
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.model.network import Network, arrays_of
from gridrel.planning.economics import (
    Economics,
    amount_faults,
    terms_assumption,
    with_energy_costs,
)
from gridrel.planning.placement.ants import ants
from gridrel.planning.placement.exact import Found, exact
from gridrel.planning.placement.greedy import greedy
from gridrel.planning.placement.objective import OBJECTIVES
from gridrel.planning.placement.plans import Placement, Plan
from gridrel.planning.placement.scoring import Scorer
from gridrel.planning.placement.sites import SectionIds, Sites

METHODS = ("exact", "greedy", "ants")
DEVICES = ("recloser", "disconnector", "remote_switch")
_REMOTE_OPERATE_H = 0.05


def place(
    source: Any,
    *,
    count: int,
    method: str = "exact",
    objective: str = "ens",
    device: str = "recloser",
    candidates: SectionIds = None,
    forbidden: SectionIds = None,
    max_in_series: int | None = None,
    operate_h: float | None = None,
    fuse_saving: bool | None = None,
    transfer: str = "dc",
    economics: Economics | None = None,
    seed: int = 0,
    time_limit_s: float = 120.0,
    settings: SettingsSource = None,
) -> Placement:
    """A plan for each number of new devices from 1 to `count`. The source is not changed.

    A site is the upstream end of a section with no breaker or recloser there, and the new device
    replaces what is there. `candidates` and `forbidden` are section ids. `max_in_series` caps the
    reclosers, old and new, on any path. `operate_h` and `fuse_saving` describe the new device,
    which otherwise takes the settings' defaults for its kind.
    """
    require_choice("method", method, METHODS)
    require_choice("objective", objective, OBJECTIVES)
    require_choice("device", device, DEVICES)
    require_choice("transfer", transfer, TRANSFERS)
    _check_numbers(count, max_in_series, seed, time_limit_s, operate_h)
    if device != "recloser" and (max_in_series is not None or fuse_saving):
        raise InputError("max_in_series and fuse_saving apply only when reclosers are placed")
    if not isinstance(economics, Economics | None):
        raise InputError(f"economics must be a gridrel.Economics, not {economics!r}")

    network = read(source, settings=settings).replace()
    if economics or objective == "cost":
        network = with_energy_costs(network, economics or Economics())
    goal = OBJECTIVES[objective]
    if not arrays_of(network).weights[:, goal.weight].any():
        raise InputError(f"the objective {objective} needs loads with {goal.needs}")
    cells, notes = _new_device(network, device, operate_h, fuse_saving)
    sites = Sites(network, cells, candidates, forbidden, max_in_series)
    _require_room(sites, count)

    base = analyse(network, transfer)
    scorer, rounds = Scorer(sites, goal, transfer, time_limit_s), None
    if method == "exact":
        found = exact(scorer, count, seed)
    elif method == "ants":
        found = [Found(chosen) for chosen in ants(scorer, count, seed)]
    else:
        picks, savings = greedy(scorer, count)
        found = [Found(picks[:size]) for size in range(1, count + 1)]
        rounds = _rounds_table(scorer, savings, picks)
    if method != "greedy":
        by_id = sites.ids.__getitem__
        found = [one._replace(chosen=tuple(sorted(one.chosen, key=by_id))) for one in found]

    terms = economics if economics and economics.device_cost is not None else None
    plans = [_plan(scorer, one, base, terms) for one in found]
    notes += _search_assumptions(scorer, method, found, plans, base)
    notes += [terms_assumption(terms)] if terms else []
    results = (base, *(plan.result for plan in plans[-1:]))
    notes = list(dict.fromkeys([*(n for result in results for n in result.assumptions), *notes]))
    return Placement(method, goal.name, base, plans, terms, rounds, notes)


def _check_numbers(
    count: Any, max_in_series: Any, seed: Any, time_limit_s: Any, operate_h: Any
) -> None:
    wholes = {"count": (count, 1), "seed": (seed, 0)}
    if max_in_series is not None:
        wholes["max_in_series"] = max_in_series, 1
    faults = [
        f"{name} must be a whole number, {least} or more, not {value!r}"
        for name, (value, least) in wholes.items()
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least
    ]
    if not isinstance(time_limit_s, Real) or not 0 < float(time_limit_s) < math.inf:
        faults.append(f"time_limit_s must be a finite number above 0, not {time_limit_s!r}")
    faults += [] if operate_h is None else amount_faults("operate_h", operate_h)
    if faults:
        raise InputError(map(Problem, faults))


def _require_room(sites: Sites, count: int) -> None:
    if count > (room := int(sites.allowed.sum())):
        raise InputError(f"count is {count}, but a device can go at only {counted(room, 'site')}")
    if sites.max_in_series is not None and (room := len(sites.some_that_fit(count))) < count:
        raise InputError(
            f"count is {count}, but max_in_series {sites.max_in_series} leaves room for {room}"
        )


def _new_device(
    network: Network, device: str, operate_h: float | None, fuse_saving: bool | None
) -> tuple[dict[str, Any], list[Message]]:
    """The new device's cells of the devices table, and what was assumed of it."""
    require_choice("fuse_saving", fuse_saving, (True, False, None))
    kind = "recloser" if device == "recloser" else "disconnector"
    defaults, notes = network.settings.defaults.get(kind, {}), []
    cells: dict[str, Any] = {"kind": kind, "normally_open": False, "ganged": False}
    cells |= {
        name: float(defaults.get(name, "nan")) for name in ("operate_h", "reset_h", "success")
    }
    saves = defaults.get("fuse_saving", False) if fuse_saving is None else fuse_saving
    cells["fuse_saving"] = bool(saves)
    if operate_h is not None:
        cells["operate_h"] = float(operate_h)
    elif device == "remote_switch" and math.isnan(cells["operate_h"]):
        cells["operate_h"] = _REMOTE_OPERATE_H
        notes.append(
            Assumption(
                f"New remote switches with no operate_h: {_REMOTE_OPERATE_H:g}, assumed.",
                f"Seccionadores telecomandados sin operate_h: {_REMOTE_OPERATE_H:g}, supuesto.",
            )
        )
    zones = arrays_of(network).zones
    helpers = zones.operate_h[zones.is_protective | zones.is_tie]
    if device == "remote_switch" and len(helpers) and not np.isfinite(helpers).any():
        notes.append(
            Assumption(
                "No breaker, recloser or tie has an operate_h, so a remote switch waits for the "
                "crew to close them.",
                "Ningún interruptor, reconectador o enlace tiene operate_h: un seccionador "
                "telecomandado espera a que la cuadrilla los cierre.",
            )
        )
    return cells, notes


def _plan(scorer: Scorer, found: Found, base: FmeaResult, terms: Economics | None) -> Plan:
    sites, chosen = scorer.sites, found.chosen
    result = analyse(sites.changed(chosen), base.transfer)
    value = float(result.system[scorer.objective.name])
    bound = scorer.floor() if found.bound is None else found.bound
    optimal = found.bound is not None and value <= bound + scorer.tolerance
    saved = base.system - result.system
    investment = len(chosen) * (terms.device_cost or 0.0) if terms else 0.0
    money = investment, saved["interruption_cost"]
    return Plan(
        sections=sites.ids[list(chosen)].tolist(),
        devices=sites.devices(chosen),
        replaced=sites.arrays.tables["devices"][sites.is_replaced(chosen)],
        result=result,
        ens_saved_kwh=float(saved["ens_kwh"]),
        optimal=optimal,
        bound=value if optimal else min(value, bound),
        economics=terms.appraise(*money) if terms else None,
        cash_flow=terms.cash_flow(*money) if terms else None,
    )


def _rounds_table(scorer: Scorer, savings: list[Floats], picks: tuple[int, ...]) -> pd.DataFrame:
    """Each round's candidates, best first."""
    before, tables = scorer.value((), scorer.search_transfer), {}
    for number, (saved, pick) in enumerate(zip(savings, picks, strict=True), 1):
        saved = np.where(np.abs(saved) <= scorer.tolerance, 0.0, saved)
        rows = np.flatnonzero(~np.isnan(saved))
        rows = rows[np.lexsort((-saved[rows], rows != pick))]
        columns = {scorer.objective.name: before - saved[rows], "saved": saved[rows]}
        tables[number] = pd.DataFrame(columns | {"chosen": rows == pick}, scorer.sites.ids[rows])
        before -= saved[pick]
    return pd.concat(tables, names=["round", "section"])


def _search_assumptions(
    scorer: Scorer, method: str, found: list[Found], plans: list[Plan], base: FmeaResult
) -> list[Message]:
    notes, name = [], scorer.objective.name
    unproven = [one for one, plan in zip(found, plans, strict=True) if not plan.optimal]
    only_ideal = sum(one.is_ideal_best for one in unproven)
    if only_ideal or (method == "greedy" and scorer.search_transfer != scorer.transfer):
        notes.append(
            Assumption(
                "The search assumed ideal transfer. Each plan's figures were then found under "
                f"the {scorer.transfer.upper()} limits.",
                "La búsqueda supuso transferencia ideal. Las cifras de cada plan se calcularon "
                f"después con los límites {scorer.transfer.upper()}.",
            )
        )
    if method == "exact" and (count := len(unproven) - only_ideal):
        causes = scorer.tree.obstacle or (
            ("its size or closed loops", "su tamaño o sus anillos")
            if scorer.transfer == "ideal"
            else ("its size or the limits on transfer", "su tamaño o los límites de transferencia")
        )
        notes.append(
            Assumption(
                f"{counted(count, 'plan')} not proven within the time limit, owing to "
                f"{causes[0]}: the best found is shown.",
                f"{counted(count, 'plan', 'planes')} sin demostrar en el tiempo límite, por "
                f"{causes[1]}: se muestra el mejor hallado.",
            )
        )
    elif scorer.ran_out:
        notes.append(
            Assumption(
                "The time limit cut the search short: not every site was tried.",
                "El tiempo límite acortó la búsqueda: no se probaron todos los sitios.",
            )
        )
    if count := only_ideal:
        notes.append(
            Assumption(
                f"{counted(count, 'plan')} proven best only for ideal transfer, which the limits "
                "do not allow: the ants method searches under them.",
                f"{counted(count, 'plan', 'planes')} con óptimo demostrado solo para transferencia "
                "ideal, que los límites impiden: el método ants busca con ellos.",
            )
        )
    values = [base.system[name], *(plan.system[name] for plan in plans)]
    if count := int(np.sum(np.diff(values) >= -scorer.tolerance)):
        notes.append(
            Assumption(
                f"{counted(count, 'plan')} where one more device does not lower {name}.",
                f"{counted(count, 'plan', 'planes')} donde un dispositivo más no reduce {name}.",
            )
        )
    return notes
