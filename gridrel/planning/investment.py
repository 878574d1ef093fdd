"""The result of `gridrel.invest`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.caveats import notebook_html
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.limits import fmea_limits
from gridrel.planning.alternatives import warnings_of
from gridrel.planning.economics import Economics
from gridrel.planning.locations import COLUMNS
from gridrel.planning.plan import JudgedPlan
from gridrel.results.plain_data import as_plain, as_table, caveat_tables, caveats
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE

_STUDY_KEYS = (
    "objective",
    "yardstick",
    "currency",
    "verdict",
    "meets_limits",
    "partial",
    "kept_out",
)
_PLAN_KEYS = (
    *("investment", "budget", "system", "objective", "value"),
    *("optimal", "bound", "gap", "searched", "ordered"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InvestmentPlan(JudgedPlan):
    """A set of actions, with the indices of the network once they are taken.

    Attributes:
        actions: A row for each action, with its `measure`, where it is (`at`) and its first `cost`.
            The study's own plan lists them in the order in which to build. It adds each one's
            `worth`, which is how much worse the plan is without it, and what has been `spent` and
            `reached` once it is built. Those two are of the study's `yardstick`.
            Every plan says where each action is: its `feeder`, its `section` with the `from_node`
            and `to_node`, and the `node` at which it stands, with that one's `km_from_source`,
            `customers_behind`, `amps_behind` at the peak, `x` and `y`. Work on several sections
            has the one nearest the source.
        paths: For the study's own plan, if uprates are on offer: a row for each set of them that
            is built as one job. It has their `sections`, `length_km`, `cost` and `worth`. Where
            load grows and has a price, `pays_from_year` is the first year in which the path saves
            its yearly cost. `pays` is False if there is no such year, and missing if time ran out.
            `actions` has each uprate's `path` and `pays_from_year`. Otherwise None.
        budget: The most that the plan could cost; infinite if there was no cap.
        objective: What the plan is best for: an index, "npv", or the "investment" or
            "present_cost" of meeting the limits.
        value: The plan's own figure for that objective.
        optimal: It is proven that no plan of these measures within the budget does better, of
            those that keep the rules of coordination.
        bound: No such plan has a higher NPV, or for any other objective a lower value.
        system: The system's indices once the plan is built.
        searched: False if time ran out before its budget was searched, so that it may leave money
            unspent that would do good.
        ordered: The order of `actions` was worked out as the one in which to build.

    Example:
        >>> measures = {"recloser": {"place": "recloser", "cost": 25_000}}
        >>> gridrel.invest({"network": network, "budget": 60_000, "measures": measures}).plan
        <InvestmentPlan: 2 actions for 50,000 (optimal)>
    """

    actions: pd.DataFrame
    paths: pd.DataFrame | None = None
    budget: float
    objective: str
    searched: bool
    ordered: bool
    _sections: list[tuple[str, ...]]  # for each row of `actions`, those to mark on a map

    @property
    def investment(self) -> float:
        """The first cost of all the actions.

        Example:
            >>> measures = {"recloser": {"place": "recloser", "cost": 5_000}}
            >>> study = {"network": network, "budget": 12_000, "measures": measures}
            >>> gridrel.invest(study).plan.investment
            10000.0
        """
        return float(self.actions["cost"].sum())

    def _as_record(self) -> dict[str, Any]:
        names = [*_PLAN_KEYS, *([] if self.economics is None else ["economics"])]
        lists = {"actions": self.actions.to_dict("records")}
        if self.paths is not None:
            lists["paths"] = self.paths.reset_index().to_dict("records")
        return lists | {name: getattr(self, name) for name in names}

    def _path_tables(self) -> dict[str, pd.DataFrame]:
        """`paths`, if any, with each one's sections in one cell of text."""
        if self.paths is None:
            return {}
        return {"paths": self.paths.assign(sections=self.paths["sections"].map(", ".join))}

    def __repr__(self) -> str:
        proof = "optimal" if self.optimal else f"gap {self.gap:.1%}"
        actions = f"{len(self.actions)} action{'s' * (len(self.actions) != 1)}"
        return f"<InvestmentPlan: {actions} for {self.investment:,.0f} ({proof})>"


@dataclass(frozen=True, eq=False, repr=False)
class Investment:
    """The best mix of measures that `gridrel.invest` found, and the best for smaller budgets.

    Attributes:
        objective: The study's: the name of an index, "npv" or "limits".
        yardstick: What the frontier and the actions' worth measure. It is the objective, or under
            "limits" the index that was farthest above its limit.
        base: The FMEA of the network as it is.
        plan: The best plan. If none meets the limits, it is the one that comes nearest.
        frontier: The best plans for smaller budgets, cheapest first, and last of all `plan`.
        sensitivity: A row for each action of the plan. It is True in `rates_halved`,
            `rates_doubled`, `energy_cost_halved` or `energy_cost_doubled` if the best plan found
            for that case has the action too, and missing if that case was not searched.
        meets_limits: The plan is within the settings' limits; None if there are none.
        verdict: What was found and proven, in a sentence.
        conclusion: In sentences: the question, what the plan costs and does, whether it pays, what
            is bought again, the limits still broken, the verdict, and any smaller plan that pays
            better.
        economics: The terms on which plans were appraised, if any.
        currency: The name of the money, if the study or its settings give one.
        partial: Ctrl-C ended the search.
        assumptions: Every guess that was made, and what the search left undone.
        kept_out: By rule of coordination, greatest first: how much better a plan was found without
            that rule, in the unit of the objective. It is missing where there was no time to try.

    Example:
        >>> measures = {"recloser": {"place": "recloser", "cost": 25_000}}
        >>> study = gridrel.invest({"network": network, "budget": 60_000, "measures": measures})
        >>> [plan.investment for plan in study.frontier]
        [0.0, 25000.0, 50000.0]
    """

    objective: str
    yardstick: str
    base: FmeaResult
    plan: InvestmentPlan
    frontier: list[InvestmentPlan]
    sensitivity: pd.DataFrame
    meets_limits: bool | None
    verdict: Message
    economics: Economics | None
    currency: str | None
    partial: bool
    assumptions: list[Message]
    _measures: Mapping[str, Mapping[str, Any]]  # as the study gave them, for the report
    kept_out: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    conclusion: list[Message] = field(default_factory=list)

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network, with or without the plan, as `gridrel.check` finds.

        Example:
            >>> network.devices.loc["TIE", "normally_open"] = False
            >>> measures = {"recloser": {"place": "recloser", "cost": 5_000}}
            >>> study = {"network": network, "budget": 5_000, "measures": measures}
            >>> [warning.code for warning in gridrel.invest(study).warnings]
            ['closed_loop']
        """
        smaller = {f"plan {n}": plan._changed for n, plan in enumerate(self.frontier[:-1])}
        return warnings_of(self.base, {"plan": self.plan.result}, smaller)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each plan of the frontier: its cost, `benefit`, proof, indices and economics.

        The benefit is the NPV if that is the yardstick, and otherwise the fall in that index.

        Example:
            >>> measures = {"recloser": {"place": "recloser", "cost": 5_000}}
            >>> study = {"network": network, "budget": 10_000, "measures": measures}
            >>> gridrel.invest(study).summary["benefit"].round(2).tolist()
            [0.0, 113.75, 204.75]
        """
        rows = []
        for plan in self.frontier:
            money = {} if plan.economics is None else plan.economics.drop("investment").to_dict()
            saved = {**(self.base.system - plan.system), **money}
            cost = {"budget": plan.budget, "investment": plan.investment}
            proof = {"optimal": plan.optimal, "bound": plan.bound, "gap": plan.gap}
            proof["searched"] = plan.searched
            benefit = {"actions": len(plan.actions), "benefit": saved[self.yardstick]}
            rows.append(cost | benefit | proof | plan.system.to_dict() | money)
        return pd.DataFrame(rows).rename_axis("plan")

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `gridrel invest --out` saves.

        Returns:
            The plan's `actions` and any `paths`, the `frontier` and its `frontier_actions`, the
            `sensitivity`, the indices of the `base` and the plan's `system`, any verdict on
            `limits`, the `warnings`, and the `assumptions` with the verdict first.

        Example:
            >>> measures = {"recloser": {"place": "recloser", "cost": 5_000}}
            >>> study = {"network": network, "budget": 5_000, "measures": measures}
            >>> gridrel.invest(study).tables()["actions"]["at"].tolist()
            ['S2']
        """
        listed = {
            n: plan.actions[["measure", "at", "cost", *COLUMNS]]
            for n, plan in enumerate(self.frontier)
        }
        notes = pd.DataFrame({"assumption": list(map(str, [self.verdict, *self.assumptions]))})
        return {
            "actions": self.plan.actions,
            **self.plan._path_tables(),
            "frontier": self.summary,
            "frontier_actions": pd.concat(listed, names=["plan", "step"]).droplevel("step"),
            "sensitivity": self.sensitivity,
            "base": as_table(self.base.system),
            "system": as_table(self.plan.system),
            **Verdict(self.plan.system, fmea_limits(self.base.network.settings.limits)).tables(),
            **caveat_tables(self) | {"assumptions": notes},
        }

    def to_dict(self) -> dict[str, Any]:
        """What `gridrel invest --json` prints.

        Returns:
            Plain values, lists and dicts, with None for a missing number.

        Example:
            >>> measures = {"recloser": {"place": "recloser", "cost": 5_000}}
            >>> study = {"network": network, "budget": 5_000, "measures": measures}
            >>> gridrel.invest(study).to_dict()["plan"]["investment"]
            5000.0
        """
        document = {
            "base": self.base.system,
            "plan": self.plan._as_record(),
            "frontier": [plan._as_record() for plan in self.frontier],
            "sensitivity": self.sensitivity.to_dict("records"),
        } | {name: getattr(self, name) for name in (*_STUDY_KEYS, "conclusion")}
        return dict(as_plain(document | caveats(self)))

    def __repr__(self) -> str:
        return f"<Investment: {self.verdict}>"

    def _repr_html_(self) -> str:
        shown = ["investment", "actions", *HEADLINE, "npv", "optimal", "searched"]
        frontier = self.summary.filter(shown)
        tables = (
            table.dropna(axis=1, how="all").to_html(float_format="{:,.6g}".format, na_rep="")
            for table in (self.plan.actions, *self.plan._path_tables().values(), frontier)
        )
        return notebook_html(
            "Investment", f"<p>{escape(' '.join(self.conclusion))}</p>{''.join(tables)}", self
        )
