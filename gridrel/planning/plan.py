"""A plan as users get it: the same for `place` and `invest`, but for how it lists its actions."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.overloads import grows
from gridrel.messages.message import Message
from gridrel.model.network import Network
from gridrel.planning.actions import Chosen
from gridrel.planning.applying import applied, write_plan
from gridrel.planning.clock import Clock, part_way
from gridrel.planning.economics import (
    Economics,
    Flows,
    Saving,
    appraisal,
    cash_flow_table,
    discounts,
    saving_flows,
    terms_assumption,
)
from gridrel.planning.growth import Horizon
from gridrel.planning.judge import Judge, PlanJudge
from gridrel.planning.lifetime import LifetimeJudge
from gridrel.planning.objectives import COST
from gridrel.planning.prices import Price, cost_flows, present_cost

_FMEAS_FOR_GROWTH = 8  # that one plan's savings usually take
_MOST_SHARE_FOR_GROWTH, _SHARE_FOR_PAYING_YEARS = 0.25, 0.15  # of the time


def rounded_up(gap: float) -> float:
    """Round a gap up to a tenth of a percent, so that it is never understated."""
    return math.ceil(1000 * gap) / 1000


class PlanMaker:
    """Gives the plans of a search their networks, indices and money."""

    def __init__(self, judge: PlanJudge, terms: Economics | None, clock: Clock) -> None:
        self._judge, self._terms, self._clock = judge, terms, clock
        self._horizon: Horizon | None = None
        if isinstance(judge, LifetimeJudge):
            self._horizon = judge.horizon
        elif terms and grows(judge.networks.network) and pd.notna(judge.base.system[COST]):
            self._horizon = Horizon(judge.networks, terms.life_years)

    @property
    def are_years_estimated(self) -> bool:
        return bool(self._horizon and self._horizon.was_cut_short)

    @contextmanager
    def keeping_time(self, plan_count: int) -> Iterator[None]:
        """Search within this block, so that time is left to follow so many plans through growth."""
        is_needed = self._horizon and not isinstance(self._judge, LifetimeJudge)
        needed_s = _FMEAS_FOR_GROWTH * (plan_count + 1) * self._judge.whole_s if is_needed else 0
        if self._horizon and self._judge.root.choices.uprates:  # for the years in which they pay
            needed_s += _SHARE_FOR_PAYING_YEARS * self._clock.left_s
        with self._clock.keeping(min(needed_s, _MOST_SHARE_FOR_GROWTH * self._clock.left_s)):
            yield

    def fields(self, plan: Chosen) -> dict[str, Any]:
        """Those of a `JudgedPlan` that do not depend on the goal."""
        judge, result = self._judge, self._judge.results.get(plan)
        return {
            "system": judge.system(plan),
            "_changed": result.network if result else judge.network(plan),
            "_base": judge.base,
            "_known_result": result,
            "_prices": [judge.root.choices.actions[number].price for number in sorted(plan)],
            "_terms": self._terms,
            "_saving": self.saving(plan),
        }

    def saving(self, plan: Chosen, index: str = COST) -> Saving:
        """The fall in an index in a year, or in each year where load grows."""
        judge, system = self._judge, self._judge.system(plan)
        if isinstance(judge, LifetimeJudge):
            return judge.savings(plan)
        if not (self._horizon and self._terms and plan):
            return float(judge.base.system[index] - system[index])
        stop = self._clock.closing_time
        return self._horizon.savings(judge.network(plan), self._terms, index, stop, system)

    def paying_years(self, steps: Sequence[tuple[Chosen, Chosen]]) -> list[float] | None:
        """For each plan and what is added to it, the first year that saves its annual cost.

        They are as in `Horizon.paying_years`. There are none unless load grows and has a price.
        """
        judge, terms = self._judge, self._terms
        if not (self._horizon and terms):
            return None
        actions, annuity = judge.root.choices.actions, discounts(terms)[1:].sum()
        priced = [
            (built, built | new, sum(present_cost(terms, actions[n].price) for n in new) / annuity)
            for built, new in steps
        ]
        networks = {
            plan: (
                judge.network(plan) if plan else None,
                judge.system(plan) if plan in judge.known else None,
            )
            for step in priced
            for plan in step[:2]
        }
        # The plans' savings are still to be followed through the years, unless the search did so.
        stop = part_way(self._clock.closing_time, 1 if isinstance(judge, LifetimeJudge) else 0.5)
        return self._horizon.paying_years(networks, priced, stop)

    def assumptions(self) -> list[Message]:
        """Those behind the money. Ask once every plan has been made."""
        growth = self._horizon.assumptions() if self._horizon else []
        return [terms_assumption(self._terms), *growth] if self._terms else []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChangedNetwork:
    """A change to a network, with its indices and what is proven of it."""

    system: pd.Series
    value: float
    optimal: bool
    bound: float
    _changed: Network
    _base: FmeaResult
    _known_result: FmeaResult | None

    @cached_property
    def network(self) -> Network:
        """The network once the plan is built.

        Example:
            >>> gridrel.place(network, count=1).plans[0].network.devices.loc["recloser.S2", "kind"]
            'recloser'
        """
        return self._changed.replace()

    @cached_property
    def result(self) -> FmeaResult:
        """The FMEA of that network. It is run now, if the search needed only `system`.

        Example:
            >>> gridrel.place(network, count=1).plans[0].result.system["saifi"].round(3).item()
            0.325
        """
        return self._known_result or Judge(self._changed, self._base.transfer).base

    @property
    def gap(self) -> float:
        """How far the value is from the bound, as a share of the larger; 0 if proven.

        Example:
            >>> gridrel.place(network, count=1).plans[0].gap
            0.0
        """
        if self.optimal or not (larger := max(abs(self.value), abs(self.bound))):
            return 0.0
        return abs(self.value - self.bound) / larger

    def apply(self) -> Any:
        """Put the plan on a copy of the model that the network was read from.

        Returns:
            A pandapower net, the text of an OpenDSS overlay, or for tables the changed `Network`.

        Raises:
            InputError: The model cannot hold the whole plan. `write` may still save it.

        Example:
            >>> gridrel.place(network, count=1).plans[0].apply().devices.index[-1]
            'recloser.S2'
        """
        return applied(self._base.network, self.network)

    def write(self, path: str | os.PathLike[str]) -> list[Path]:
        """Save the model with the plan, so that reading it gives the plan's indices.

        What pandapower or OpenDSS cannot hold goes in a settings file beside it.

        That file has the study's settings too. It is also written where a rule or `elements` would
        undo part of the plan, or where reading would guess a device that the plan lacks. New
        elements take the model's kind of id, such as "line.37". The model keeps any figures that
        were edited in the `Network`, and any earlier plan, but not the study's energy costs.

        Args:
            path: A folder or workbook for tables, a pandapower file, or a .dss file.

        Returns:
            The files written.

        Raises:
            InputError: The path does not suit the model, or the model cannot take some change.

        Example:
            >>> gridrel.place(network, count=1).plans[0].write("plan.xlsx")[0].name
            'plan.xlsx'
        """
        return write_plan(self._base.network, self.network, path)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JudgedPlan(ChangedNetwork):
    """A change that costs money."""

    _prices: Sequence[Price]
    _terms: Economics | None
    _saving: Saving

    @cached_property
    def economics(self) -> pd.Series | None:
        """The figures of `Economics.appraise` against doing nothing; None with no prices.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> plan = gridrel.place(network, count=1, economics=prices).plans[0]
            >>> round(plan.economics["npv"])
            4684
        """
        return self._terms and appraisal(self._terms, self._flows(self._terms))

    @cached_property
    def cash_flow(self) -> pd.DataFrame | None:
        """The table of `Economics.cash_flow`, with each `renewal`; None with no prices.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> plan = gridrel.place(network, count=1, economics=prices).plans[0]
            >>> plan.cash_flow["net"].head(2).round(1).tolist()
            [-5000.0, 1137.5]
        """
        return self._terms and cash_flow_table(self._terms, self._flows(self._terms))

    def _flows(self, terms: Economics) -> Flows:
        return cost_flows(terms, self._prices) | saving_flows(terms, self._saving)
