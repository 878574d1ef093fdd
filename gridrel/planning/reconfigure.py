"""`gridrel.reconfigure`: reads the question, searches the open points, and reports."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from gridrel.contingency.paralleling import ties_out_of_step
from gridrel.contingency.solver import TRANSFERS
from gridrel.errors import InputError, Problem, require_choice, suggestion
from gridrel.ids import ElementIds, as_ids, as_spelled
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.caveats import by_impact
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.clock import Clock
from gridrel.planning.economics import Economics, amount_problems, with_currency, with_energy_costs
from gridrel.planning.judge import Judge
from gridrel.planning.objectives import COST, OBJECTIVES, load_costs, objective_name
from gridrel.planning.open_points.peak import AcPeak, DcPeak, loss_hours, peak_of
from gridrel.planning.open_points.search import Aim, Search
from gridrel.planning.open_points.states import State, States
from gridrel.planning.plan import rounded_up
from gridrel.planning.reconfiguration import OpenPoints, Reconfiguration
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HOURS_PER_YEAR

LOSSES, TOTAL_COST = "losses", "total_cost"
_MOST_SHARE_FOR_PLANS = 0.25  # of the time, kept for the FMEAs of plans that were found without


def reconfigure(
    source: Any,
    *,
    objective: str = "ens",
    switches: ElementIds | None = None,
    max_moves: int | None = None,
    transfer: str = "dc",
    economics: Economics | None = None,
    time_limit_s: float = 60.0,
    progress: Callable[[str], None] | None = None,
    settings: SettingsSource = None,
) -> Reconfiguration:
    """Find the best open points, and what one, two and more moves buy.

    A move closes a tie and opens another switch. Every plan is radial, supplies each load with its
    phases, and at the peak breaks no limit but by as much as today's state does. Ctrl-C ends the
    search, and gives the best plans so far.

    A tie stays open if it cannot close, or if it leads to a part with no supply which has loads or
    more than two ties. An OpenDSS generator that holds its voltage (`Model=3`) keeps, in every
    state, the kvar of the script's own solve, so the losses of a plan that moves it are
    approximate.

    Args:
        source: Anything that `gridrel.read` takes. It is not changed.
        objective: An index, as in `gridrel.place`; "losses", in kW at the peak; or "total_cost",
            that of a year's interruptions and losses.
        switches: The ids of the only devices that may change, ties included. By default any tie
            may be closed, and any disconnector opened.
        max_moves: The most moves that the plan may have.
        transfer: What limits a transfer after a fault: "ideal", "dc" or "ac".
        economics: The `energy_cost` of interruptions, and the `loss_cost`.
        time_limit_s: When to give the best plans so far. Today's state and the plan still get
            their FMEA.
        progress: Called now and then with a sentence on how the search stands.
        settings: As in `gridrel.read`.

    Returns:
        Today's state, the best plan, and the best for each smaller number of moves.

    Raises:
        InputError: The network has no tie or a closed loop, `switches` allows no move, an option is
            wrong, or the objective lacks its data.

    Example:
        >>> network.devices.loc[["D5", "TIE"], "normally_open"] = True, False
        >>> plan = gridrel.reconfigure(network, objective="saidi").plan
        >>> plan.closed, plan.opened, plan.optimal
        (['D5'], ['TIE'], True)
    """
    objective = _checked(objective, max_moves, transfer, economics, time_limit_s)
    clock = Clock(time_limit_s, progress)
    network = read(source, settings=settings).replace()
    terms = with_currency(economics or Economics(), network.settings)
    if terms.energy_cost is not None or objective in ("cost", TOTAL_COST):
        network = with_energy_costs(network, terms)
    if (goal := OBJECTIVES.get(objective)) and not load_costs(network, goal).weights.any():
        raise InputError(f"the objective {objective} needs loads with {goal.needs}")
    states, judge = States(network, _known(switches, network)), Judge(network, transfer)
    notes = list(states.notes)
    with peak_of(states, notes) as peak:
        priced = _priced_losses(states, for_pricing := peak.for_pricing(), terms, notes)
        aim = (
            Aim(goal.name, goal.name) if goal else _aim_with_losses(objective, states, peak, priced)
        )
        started = time.monotonic()
        base_notes = judge.base.assumptions
        fmea_s = time.monotonic() - started
        search = Search(
            states, for_pricing if aim is priced else peak, judge, aim, max_moves, clock
        )
        needed_s = 0.0 if aim.of_fmea else fmea_s * search.most_moves
        with (
            clock.keeping(min(needed_s, _MOST_SHARE_FOR_PLANS * clock.left_s)),
            clock.interruptible(),
        ):
            search.run()
        report = _Report(states, peak, judge, search, priced, clock)
        base, frontier = report.plan(states.today, search.most_moves), report.frontier()
        plan = frontier[-1] if frontier else base
        base = replace(base, optimal=base.optimal and plan is base, bound=plan.bound)
        notes += [
            *peak.assumptions(),
            *report.assumptions(base, plan),
        ]
    return Reconfiguration(
        objective=aim.name,
        base=base,
        plan=plan,
        frontier=frontier,
        verdict=report.verdict(max_moves),
        currency=terms.currency,
        partial=clock.was_interrupted,
        assumptions=by_impact([*base_notes, *notes]),
    )


def _checked(
    objective: str, max_moves: Any, transfer: str, economics: Any, time_limit_s: Any
) -> str:
    """The objective's key, once every option is known to be right."""
    name = LOSSES if objective == "losses_kw" else objective_name(objective)
    choices = (*OBJECTIVES, LOSSES, TOTAL_COST)
    require_choice("objective", name if name in choices else objective, choices)
    require_choice("transfer", transfer, TRANSFERS)
    causes = []
    is_whole = isinstance(max_moves, Integral) and not isinstance(max_moves, bool)
    if max_moves is not None and not (is_whole and max_moves >= 1):
        causes.append(f"max_moves must be a whole number, 1 or more, not {max_moves!r}")
    if amount_problems("", time_limit_s) or not time_limit_s:
        causes.append(f"time_limit_s must be a finite number above 0, not {time_limit_s!r}")
    if not isinstance(economics, Economics | None):
        causes.append(f"economics must be a gridrel.Economics, not {economics!r}")
    elif name == TOTAL_COST and (economics is None or economics.loss_cost is None):
        causes.append("the objective total_cost needs loss_cost, the price of a kWh that is lost")
    if causes:
        raise InputError(map(Problem, causes))
    return name


def _known(switches: ElementIds | None, network: Network) -> list[str] | None:
    if switches is None:
        return None
    if not isinstance(switches, Iterable):
        raise InputError(f"switches must be the ids of devices, not {switches!r}")
    ids = tables_of(network)["devices"].index
    names = [as_spelled(name, ids) for name in as_ids(switches)]
    if unknown := [name for name in names if name not in ids]:
        raise InputError(
            Problem(f"there is no device {name!r}{suggestion(name, ids.tolist())}", "switches")
            for name in unknown
        )
    return names


def _priced_losses(
    states: States, peak: AcPeak | DcPeak, terms: Economics, notes: list[Message]
) -> Aim | None:
    """The total cost. The losses with no load last all year, and the rest follow the load."""
    if terms.loss_cost is None or not peak.losses_kw(states.today) > 0:
        return None
    hours, note = loss_hours(states)
    notes.append(note)
    if tables_of(states.network)["generators"]["output_kw"].any():
        is_counted = states.network.settings.count_generation
        notes.append(
            Message("yearly_losses_at_full_output" if is_counted else "yearly_losses_of_load")
        )
    idle_kwh = peak.idle_losses_kw() * (HOURS_PER_YEAR - hours) if hours < HOURS_PER_YEAR else 0.0
    return Aim(TOTAL_COST, COST, terms.loss_cost * hours, terms.loss_cost * idle_kwh)


def _aim_with_losses(
    objective: str, states: States, peak: AcPeak | DcPeak, priced: Aim | None
) -> Aim:
    if isinstance(peak, DcPeak) and peak.unknown:
        raise InputError(Message("losses_need_ohms", names=peak.unknown))
    if not peak.losses_kw(states.today) > 0:
        raise InputError(Message("no_losses"))
    return priced if priced and objective == TOTAL_COST else Aim("losses_kw", None, 1.0)


class _Report:
    """Turns the states that a search holds into plans, and says what is known of them."""

    def __init__(
        self,
        states: States,
        peak: AcPeak | DcPeak,
        judge: Judge,
        search: Search,
        priced: Aim | None,
        clock: Clock,
    ) -> None:
        self._states, self._peak, self._judge, self._search = states, peak, judge, search
        self._priced, self._for_pricing, self._clock = priced, peak.for_pricing(), clock
        self._best, self._left_out = search.best[-1], 0

    def plan(self, state: State, within: int) -> OpenPoints:
        """A state, with what is proven for `within` moves."""
        search, result = self._search, self._judge.base if state == self._states.today else None
        network, ids = (
            self._states.network_in(state),
            tables_of(self._states.network)["devices"].index,
        )
        if state not in search.systems and state == self._best:
            result = self._judge.result(network)
            search.systems[state] = result.system
        elif state not in search.systems:
            search.systems[state] = self._judge.system(network)
        system, figures = search.systems[state], self._peak.figures(state)
        (opened, closed), priced = self._states.changed(state), self._priced
        loss_cost = (
            priced.constant + priced.per_kw * self._for_pricing.losses_kw(state)
            if priced
            else math.nan
        )
        value, optimal = search.values[state], search.is_proven(within)
        return OpenPoints(
            opened=ids[opened].tolist(),
            closed=ids[closed].tolist(),
            system=system,
            **figures._asdict(),
            total_cost=float(system[COST] + loss_cost),
            value=value,
            optimal=optimal,
            bound=value if optimal else search.bound(),
            _changed=network,
            _base=self._judge.base,
            _known_result=result,
        )

    def frontier(self) -> list[OpenPoints]:
        """The plan, and the smaller ones for as long as there is time for their FMEAs."""
        search, most = self._search, self._states.moves(self._best)
        if not most:
            return []
        started = time.monotonic()
        plans, last = [], self.plan(self._best, search.most_moves)
        fmea_s = time.monotonic() - started
        for moves in range(1, most):
            if self._states.moves(state := search.best[moves]) < moves:
                continue
            if state in search.systems or time.monotonic() + fmea_s < self._clock.closing_time:
                plans.append(self.plan(state, moves))
            else:
                self._left_out += 1
        return [*plans, last]

    def verdict(self, max_moves: int | None) -> Message:
        search, moves = self._search, self._states.moves(self._best)
        before, after = search.values[self._states.today], search.values[self._best]
        if search.is_proven(search.most_moves):
            is_capped = max_moves is not None and max_moves < len(self._states.counts()) - 1
            proof = (
                Message("proven_within", moves=max_moves) if is_capped else Message("proven_all")
            )
        elif (bound := search.bound()) > 0:
            proof = Message("unproven_with_bound", gap=rounded_up(1 - bound / after))
        else:
            proof = Message("unproven_with_no_bound")
        if not moves:
            return Message("no_better_open_points", proof=proof)
        return Message("open_points_found", moves=moves, share=1 - after / before, proof=proof)

    def assumptions(self, base: OpenPoints, plan: OpenPoints) -> list[Message]:
        search, clock, states = self._search, self._clock, self._states
        switches = int(np.sum(states.may_open & ~states.is_tie))
        notes = [Message("open_points_scope", ties=len(states.today), switches=switches)]
        if not search.is_proven(search.most_moves):
            moves, tried = search.listed_moves, search.tried_count
            proof = Message("smaller_plans_proven" if moves else "no_plan_proven", moves=moves)
            notes.append(
                Message("states_judged", tried=tried, count=search.state_count, proof=proof)
            )
            if clock.was_interrupted:
                notes.append(Message("open_points_interrupted"))
            elif clock.cut_short:
                notes.append(Message("open_points_timed_out"))
        if self._left_out:
            notes.append(Message("smaller_plans_left_out", count=self._left_out))
        settings = states.network.settings
        if isinstance(self._peak, DcPeak) and plan.lowest_voltage_pu < min(
            settings.min_voltage_pu, base.lowest_voltage_pu
        ):
            notes.append(Message("estimated_voltage_low", pu=plan.lowest_voltage_pu))
        notes += _cautions(states, self._best) if plan.opened else []
        return notes + Verdict(base.system, settings.limits).notes


def _cautions(states: States, state: State) -> list[Message]:
    """What an engineer must look at before the plan is carried out."""
    arrays, (opened, closed) = arrays_of(states.network), states.changed(state)
    graph, success = arrays.graph, arrays.zones.success
    ids, notes = graph.tables["devices"].index, [Message("check_protection")]
    backward = np.isin(np.arange(len(graph.closed)), states.fed_backward(state))
    is_regulator = (backward & graph.edges_of_kind("regulator"))[: graph.section_count]
    names = ids[backward[graph.section_count :] & graph.is_protective].tolist()
    if names := names + graph.tables["sections"].index[is_regulator].tolist():
        notes.append(Message("fed_backward", names=names))
    if names := ids[closed][ties_out_of_step(graph)[closed]].tolist():
        notes.append(Message("open_before_closing", names=names))
    if success[closed].min() < success[opened].min():
        notes.append(Message("new_ties_surer", names=ids[opened].tolist()))
    return notes
