"""`gridrel.place`: the one search, for one measure and for plans of 1 to K devices."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gridrel.contingency.solver import TRANSFERS
from gridrel.errors import InputError, Problem, require_choice
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.caveats import assumed_once, by_impact
from gridrel.messages.message import Message
from gridrel.model.coordination import coordination_limits
from gridrel.model.network import arrays_of, tables_of
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock, part_way
from gridrel.planning.coordination.doubts import doubts
from gridrel.planning.coordination.kept_out import KeptOut
from gridrel.planning.economics import Economics, amount_problems, with_currency, with_energy_costs
from gridrel.planning.indicators import INDICATOR, indications
from gridrel.planning.judge import PlanJudge
from gridrel.planning.locations import locations
from gridrel.planning.measures import installs, new_device
from gridrel.planning.objectives import OBJECTIVES, load_costs, objective_name
from gridrel.planning.placement import Placement, Plan, is_npv_rising
from gridrel.planning.plan import PlanMaker, rounded_up
from gridrel.planning.prices import Price
from gridrel.planning.search.ants import Colony
from gridrel.planning.search.attempt import Attempt
from gridrel.planning.search.goal import Best, Goal
from gridrel.planning.search.greedy import Round, rounds
from gridrel.planning.search.stages import Search, searched
from gridrel.planning.sites import InSeries, SectionIds, Sites, sites_among
from gridrel.planning.variants import Variant
from gridrel.results.verdict import Verdict

METHODS = ("exact", "greedy", "ants")
DEVICES = ("recloser", "breaker", "disconnector", "remote_switch", INDICATOR)
_GREEDY_SHARE, _PROOF_SHARE = 0.2, 0.8  # of the time that is left at those stages
_RULES_SHARE = 0.1  # kept for finding what the rules of coordination cost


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
    progress: Callable[[str], None] | None = None,
    settings: SettingsSource = None,
) -> Placement:
    """Find the best sites for 1, 2, ... `count` new devices of one kind.

    A site is the upstream end of a section, and the new device replaces what is there. Every plan
    is judged by FMEA. Ctrl-C ends the search, and gives the best plans so far. Where the settings
    have `coordination`, only the plans that keep its rules are searched.

    Args:
        source: Anything that `gridrel.read` takes. It is not changed.
        count: The most devices to place.
        method: "exact", which proves its plans best where it can, "greedy" or "ants".
        objective: The index to lessen: "ens", "saidi", "saifi", "fmik", "ttik" or "cost"; or
            another name for one, such as "DEC".
        device: "recloser", "breaker", "disconnector", "remote_switch", or "indicator" for a fault
            indicator, which replaces nothing and needs a `patrol_km_per_h`.
        candidates: The ids of the only sections to use. By default, all but low-voltage ones.
        forbidden: The ids of sections never to use.
        max_in_series: The most reclosers, old and new, on any path that gets a new one.
        operate_h: The new device's time by remote control; by default, the settings' for its kind.
        fuse_saving: Whether a new recloser saves fuses; by default, as the settings say.
        transfer: What limits a transfer: "ideal", "dc" or "ac".
        economics: Prices, with which each plan is appraised.
        seed: Seeds the ant colony.
        time_limit_s: When to give the best plans so far. Each plan still gets its one FMEA.
        progress: Called now and then with a sentence on how the search stands.
        settings: As in `gridrel.read`.

    Returns:
        A plan for each number of devices.

    Raises:
        InputError: An option is wrong, there are fewer sites than `count`, or the loads lack the
            data that the objective needs.

    Example:
        >>> placement = gridrel.place(network, count=2, objective="saidi")
        >>> [(plan.sections, plan.optimal) for plan in placement.plans]
        [(['S2'], True), (['S2', 'S5'], True)]
    """
    require_choice("method", method, METHODS)
    if objective_name(objective) in OBJECTIVES:
        objective = objective_name(objective)
    require_choice("objective", objective, OBJECTIVES)
    require_choice("device", device, DEVICES)
    require_choice("transfer", transfer, TRANSFERS)
    _check_numbers(count, max_in_series, seed, time_limit_s, operate_h)
    if device != "recloser" and (max_in_series is not None or fuse_saving):
        raise InputError("max_in_series and fuse_saving apply only when reclosers are placed")
    if device == INDICATOR and operate_h is not None:
        raise InputError("an indicator switches nothing, so it takes no operate_h")
    if not isinstance(economics, Economics | None):
        raise InputError(f"economics must be a gridrel.Economics, not {economics!r}")

    clock, goal = Clock(time_limit_s, progress), OBJECTIVES[objective]
    network = read(source, settings=settings).replace()
    economics = economics and with_currency(economics, network.settings)
    if economics or objective == "cost":
        network = with_energy_costs(network, economics or Economics())
    if not load_costs(network, goal).weights.any():
        raise InputError(f"the objective {objective} needs loads with {goal.needs}")
    if device == INDICATOR and not arrays_of(network).has_patrol:
        raise InputError(Message("indicator_measure_lacks_patrol"))
    cells, notes = new_device(network, device, operate_h, fuse_saving)
    terms = economics if economics and economics.device_cost is not None else None
    allowed, too_low = sites_among(network, cells["kind"], candidates, forbidden)
    sites = Sites(network, cells, allowed, max_in_series)
    root = _offer(sites, device, Price((terms and terms.device_cost) or 0.0), count, too_low)

    judge = PlanJudge(root, [goal.name], transfer, clock)
    maker, answers_of = PlanMaker(judge, terms, clock), partial(_Counts, count, method, seed)
    with maker.keeping_time(count if terms else 0):
        counts = searched(Search(judge, clock), answers_of, may_be_rough=method != "greedy")

    plans = [counts.plan(best, chosen, maker) for best, chosen in counts.chosen()]
    saved_kwh = [maker.saving(frozenset(n), "ens_kwh") for _, n in counts.chosen()] if terms else []
    scope = Message(f"searched_{device}", count=int(allowed.sum()))
    scope = Message("searched_coordinated", scope=scope) if root.coordination else scope
    notes += [Message("placement_scope", scope=scope), *counts.kept_out.assumptions(goal.name)]
    notes += doubts(judge.base.network, plans[-1].result.network)
    notes += [Message("low_voltage_sites", count=too_low)] if too_low else []
    notes += [*counts.assumptions(plans), *maker.assumptions()]
    notes += Verdict(judge.base.system, network.settings.limits).notes
    return Placement(
        method=method,
        objective=goal.name,
        base=judge.base,
        plans=plans,
        economics=terms,
        rounds=counts.rounds_table(),
        assumptions=by_impact([*assumed_once(judge.base, plans[-1].result), *notes]),
        _scope=scope,
        partial=clock.was_interrupted,
        _saved_kwh=saved_kwh,
        kept_out=counts.kept_out.gains(),
    )


def _offer(sites: Sites, device: str, price: Price, count: int, too_low: int) -> Variant:
    """The study's actions, one for each site, once it is known that `count` of them fit."""
    network, ids = sites.network, tables_of(sites.network)["sections"].index
    if count > (room := int(sites.allowed.sum())):
        hint = "; low-voltage sections are sites only if `candidates` names them" * bool(too_low)
        raise InputError(
            f"count is {count}, but a device can go at only {room} site{'s' * (room != 1)}{hint}"
        )
    if device == INDICATOR:
        return Variant(network, indications(device, ids[sites.allowed], price))
    actions = installs(device, ids[sites.allowed], sites.device, price)
    rows, most = ids.get_indexer([action.at for action in actions]), sites.max_in_series
    rules, setting = [InSeries(sites, rows, most)] if most else [], network.settings.coordination
    limits = None if setting is None else coordination_limits(setting)
    root = Variant(network, actions, rules=rules, limits=limits)
    if root.choices.rules and (room := len(root.choices.packed(count))) < count:
        causes = [f"max_in_series {most}"] if most else []
        if coordination := root.coordination:
            causes.append(f"coordination ({coordination.in_words(coordination.relevant_rules)})")
        raise InputError(f"count is {count}, but {' with '.join(causes)} leaves room for {room}")
    return root


class _Counts:
    """Holds the best plan for each count of devices, and shares the time among them."""

    def __init__(self, count: int, method: str, seed: int, search: Search) -> None:
        self._method, self._seed, self._search = method, seed, search
        judge = self._judge = search.judge
        self._actions, self._base = judge.root.choices.actions, float(judge.known[NOTHING][0])
        goals = (Goal.of_size(n, len(self._actions), self._base) for n in range(1, count + 1))
        self._bests = [Best(goal, judge) for goal in goals]
        self._rounds: list[Round] = []
        self.kept_out = KeptOut(search, self._bests[-1])
        judge.listeners.append(self._tell)

    def find(self) -> None:
        clock, has_rules = self._search.clock, self._judge.root.coordination is not None
        with clock.keeping(_RULES_SHARE * clock.left_s * has_rules):
            self._find_plans()
        self.kept_out.find(clock.deadline)

    def _find_plans(self) -> None:
        search, clock, bests = self._search, self._search.clock, self._bests
        if self._method == "greedy":
            search.run(self._pick, bests[-1], clock.deadline)
            return
        if is_exact := self._method == "exact":
            search.propose(bests)
        search.start(bests, clock.after(_GREEDY_SHARE))
        stop = clock.after(_PROOF_SHARE)
        for done, best in enumerate(bests if is_exact else ()):
            # A proof under ratings can take any time, so each count then has only its share.
            share = 1 / (len(bests) - done) if self._judge.is_limited else 1
            search.run(search.prove, best, part_way(stop, share))
        unproven = [best for best in bests if not best.is_proven]
        steps = [(Colony(self._seed).improve, 0.5), (search.polish, 1)]
        for step, share in steps if is_exact else [(steps[0][0], 1)]:
            for done, best in enumerate(unproven):
                search.run(step, best, clock.after(share / (len(unproven) - done)))

    def finish(self) -> None:
        """With no time left, a method only gives a plan to each count that still has none."""
        if self._search.clock.was_interrupted:
            self._search.clock.tell("placing_stopping")
            self._find_plans()
        for best in self._bests:
            if not best.is_proven:
                models = self._search.models(best.goal)
                best.floor = max((model.least_possible(best.goal) for model in models), default=0)

    def chosen(self) -> list[tuple[Best, list[int]]]:
        """Each count's actions: greedy's in the order picked, and otherwise by id."""
        picks = [each.pick for each in self._rounds]
        return [(best, picks[: best.goal.size] or sorted(best.plan)) for best in self._bests]

    def plan(self, best: Best, numbers: list[int], maker: PlanMaker) -> Plan:
        value = float(self._judge.known[frozenset(numbers)][0])
        optimal = self._method == "exact" and bool(best.is_proven)
        return Plan(
            sections=[str(self._actions[number].at) for number in numbers],
            value=value,
            optimal=optimal,
            bound=value if optimal else best.bound,
            locations=locations(self._judge.root, numbers).set_index("section"),
            **maker.fields(frozenset(numbers)),
        )

    def rounds_table(self) -> pd.DataFrame | None:
        ids, tables = np.array([action.at for action in self._actions], object), {}
        for number, (pick, before, gains, _) in enumerate(self._rounds, 1):
            rows = np.flatnonzero(~np.isnan(gains))
            rows = rows[np.lexsort((-gains[rows], rows != pick))]
            columns = {"saved": gains[rows], "chosen": rows == pick}
            columns = {self._judge.names[0]: before - gains[rows]} | columns
            tables[number] = pd.DataFrame(columns, ids[rows])
        return pd.concat(tables, names=["round", "section"]) if tables else None

    def assumptions(self, plans: list[Plan]) -> list[Message]:
        """Why any plan is unproven, and whether more devices would help."""
        name, clock, notes = self._judge.names[0], self._search.clock, []
        if any(each.is_estimated for each in self._rounds):
            notes.append(Message("greedy_estimates"))
        if gaps := [plan.gap for plan in plans if not plan.optimal]:
            models = self._search.models(self._bests[-1].goal)
            cause = models[0].why_unproven() if models else Message("unproven_size")
            cause = cause if self._method == "exact" else Message("unproven_method")
            gap = rounded_up(max(gaps))
            notes.append(
                Message("unproven_plans", count=len(gaps), cause=cause, gap=gap, index=name)
            )
            if clock.was_interrupted or clock.cut_short:
                notes.append(
                    Message("search_interrupted" if clock.was_interrupted else "search_timed_out")
                )
        rises = np.diff([self._base, *(plan.value for plan in plans)])
        if count := int(np.sum(rises >= -self._bests[0].goal.rounding)):
            notes.append(Message("device_does_not_help", count=count, index=name))
        if is_npv_rising(plans) and len(plans) < len(self._actions):
            notes.append(Message("npv_still_rising", count=len(plans)))
        return notes

    def _pick(self, attempt: Attempt) -> None:
        self._rounds = list(rounds(attempt, len(self._bests)))
        if len(self._rounds) < len(self._bests):
            cause = "coordination" if self._judge.root.coordination else "max_in_series"
            raise InputError(
                f"{cause} leaves no site after greedy's first {len(self._rounds)}: "
                "ask for fewer devices, or use the exact method"
            )

    def _tell(self, plan: Chosen) -> None:
        if 0 < len(plan) <= len(self._bests) and (best := self._bests[len(plan) - 1]).has_plan:
            tried, index = len(self._judge.known) - 1, self._judge.names[0]
            self._search.clock.tell(
                "placing_tried", tried=tried, count=len(plan), index=index, least=best.value
            )


def _check_numbers(
    count: Any, max_in_series: Any, seed: Any, time_limit_s: Any, operate_h: Any
) -> None:
    wholes = {"count": (count, 1), "seed": (seed, 0)}
    if max_in_series is not None:
        wholes["max_in_series"] = max_in_series, 1
    problems = [
        f"{name} must be a whole number, {least} or more, not {value!r}"
        for name, (value, least) in wholes.items()
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least
    ]
    if not isinstance(time_limit_s, Real) or not 0 < float(time_limit_s) < math.inf:
        problems.append(f"time_limit_s must be a finite number above 0, not {time_limit_s!r}")
    problems += [] if operate_h is None else amount_problems("operate_h", operate_h)
    if problems:
        raise InputError(map(Problem, problems))
