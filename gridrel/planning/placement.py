"""The result of a placement."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.errors import InputError
from gridrel.messages.caveats import notebook_html
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.limits import fmea_limits
from gridrel.model.network import tables_of
from gridrel.model.settings import Settings
from gridrel.planning.conclusion import listed_limits
from gridrel.planning.coordination.breaches import uncoordinated
from gridrel.planning.economics import Economics, Saving, present_values
from gridrel.planning.plan import JudgedPlan
from gridrel.results.indices import exceeds
from gridrel.results.plain_data import as_plain, as_table, caveat_tables, caveats
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE

_COST_FACTORS = (2 / 3, 1, 4 / 3)
_RATE_STEPS = (-0.02, 0, 0.02)
_PLAN_KEYS = (
    "count",
    "sections",
    "system",
    "ens_saved_kwh",
    "optimal",
    "bound",
    "gap",
    "economics",
    "locations",
)
_MONEY_KEYS = ("highest_npv_count", "largest_paying_count", "npv_still_rising", "what_pays")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(JudgedPlan):
    """A set of new devices, with the indices of the network that has them.

    Attributes:
        sections: The ids of the sections that get a device at their upstream end.
        system: The system's indices once the plan is built.
        value: The objective among those.
        optimal: It is proven that no other set of this many of the sites searched does better.
        bound: No such set brings the objective below this.
        locations: By section, where its device is: the `feeder`, the section's `from_node` and
            `to_node`, and the `node` at which it stands, with that one's `km_from_source`,
            `customers_behind`, `amps_behind` at the peak, `x` and `y`.

    Example:
        >>> gridrel.place(network, count=2).plans[1]
        <Plan: S2, S5 (optimal)>
    """

    sections: list[str]
    locations: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def count(self) -> int:
        """The number of new devices.

        Example:
            >>> gridrel.place(network, count=2).plans[1].count
            2
        """
        return len(self.sections)

    @property
    def ens_saved_kwh(self) -> float:
        """The fall in the energy not supplied in a year.

        Example:
            >>> round(gridrel.place(network, count=1).plans[0].ens_saved_kwh, 2)
            113.75
        """
        return float(self._base.system["ens_kwh"] - self.system["ens_kwh"])

    @cached_property
    def devices(self) -> pd.DataFrame:
        """The rows that the plan adds to the devices table, in the order of `sections`.

        There are none for fault indicators, which are a column of the sections table.

        Example:
            >>> gridrel.place(network, count=2).plans[1].devices.index.tolist()
            ['recloser.S2', 'recloser.S5']
        """
        after, before = (tables_of(each)["devices"] for each in (self._changed, self._base.network))
        if (new := after[~after.index.isin(before.index)]).empty:
            return new
        return new.take(pd.Index(new["section"]).get_indexer(self.sections))

    @cached_property
    def replaced(self) -> pd.DataFrame:
        """The rows of the devices table that the new devices displace.

        Example:
            >>> gridrel.place(network, count=2).plans[1].replaced.index.tolist()
            ['D2', 'D5']
        """
        before = tables_of(self._base.network)["devices"]
        return before[~before.index.isin(tables_of(self._changed)["devices"].index)]

    def __repr__(self) -> str:
        return f"<Plan: {', '.join(self.sections)}{' (optimal)' if self.optimal else ''}>"


@dataclass(frozen=True)
class Compliance:
    """The fewest devices found to meet some limits.

    Attributes:
        count: 0 if the network meets them as it is, and None if no plan does.
        proven: No fewer at the sites searched would do, or no set up to the largest count would.
        message: The same in words.

    Example:
        >>> placement = gridrel.place(network, count=3, objective="saifi")
        >>> found = placement.fewest_meeting({"saifi": 0.3})
        >>> found.count, found.proven
        (2, True)
    """

    count: int | None
    proven: bool
    message: Message

    def __str__(self) -> str:
        return str(self.message)


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """The result of `gridrel.place`.

    Attributes:
        method: The method of search.
        objective: The index that the plans lessen, such as "ens_kwh".
        base: The FMEA of the network as it is.
        plans: `plans[0]` has one device, `plans[1]` two, and so on.
        economics: The terms of the appraisal, or None if no device cost was given.
        rounds: For greedy, the objective with each site in each round, and what the site saves.
        assumptions: What was guessed, what was searched, and what is not proven.
        partial: Ctrl-C ended the search.
        kept_out: By rule of coordination, if they applied: how much lower an objective was found
            without that rule, with the most devices. It is missing where there was no time to try.

    Example:
        >>> gridrel.place(network, count=2)
        <Placement: exact, ens_kwh, 2 plans>
    """

    method: str
    objective: str
    base: FmeaResult
    plans: list[Plan]
    economics: Economics | None
    rounds: pd.DataFrame | None
    assumptions: list[Message]
    _scope: Message  # the kind of device, and how many sites were searched
    partial: bool
    _saved_kwh: list[Saving]  # by plan, in a year or in each year, for `sensitivity`
    kept_out: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network, as in `gridrel.check`, and any uncoordinated plan.

        Example:
            >>> network.devices.loc["TIE", "normally_open"] = False
            >>> [warning.code for warning in gridrel.place(network, count=1).warnings]
            ['closed_loop']
        """
        plans = {", ".join(plan.sections): plan._changed for plan in self.plans}
        return [*self.base.warnings, *uncoordinated(self.base.network, plans)]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each count. `marginal_npv` is what the further device adds to the NPV.

        Example:
            >>> gridrel.place(network, count=2).summary["sections"].to_dict()
            {1: 'S2', 2: 'S2, S5'}
        """
        shown = [name for name in (*HEADLINE, "interruption_cost") if self._has(name)]
        rows = [
            {"sections": ", ".join(plan.sections), **{name: plan.system[name] for name in shown}}
            | {"ens_saved_kwh": plan.ens_saved_kwh, "optimal": plan.optimal, "bound": plan.bound}
            | ({} if plan.economics is None else plan.economics.to_dict())
            for plan in self.plans
        ]
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="count"))
        if self.economics:
            table["marginal_npv"] = np.diff(table["npv"], prepend=0)
        return table.assign(gap=[plan.gap for plan in self.plans])

    @property
    def highest_npv_count(self) -> int | None:
        """The count, of those tried, with the highest NPV: 0 if none pays, None with no prices.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> gridrel.place(network, count=3, economics=prices).highest_npv_count
            2
        """
        return int(np.argmax([0, *self.summary["npv"]])) if self.economics else None

    @property
    def largest_paying_count(self) -> int | None:
        """The largest count tried whose NPV is above 0: 0 if none is, None with no prices.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> gridrel.place(network, count=3, economics=prices).largest_paying_count
            3
        """
        return _largest_paying(self.summary["npv"]) if self.economics else None

    @property
    def npv_still_rising(self) -> bool:
        """Whether the last device raised the NPV while sites remain, so that more may earn more.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> gridrel.place(network, count=1, economics=prices).npv_still_rising
            True
        """
        return any(note.code == "npv_still_rising" for note in self.assumptions)

    @property
    def what_pays(self) -> Message | None:
        """The counts that pay, in words that claim no more than was tried; None with no prices.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> print(gridrel.place(network, count=3, economics=prices).what_pays)
            The highest NPV is with 2, of up to 3 tried. All 3 together still pay.
        """
        if not self.economics:
            return None
        most, best, paying = len(self.plans), self.highest_npv_count, self.largest_paying_count
        if self.npv_still_rising:
            return Message("npv_rising_at_most_tried", most=most)
        if paying == most:
            return Message("all_tried_pay", best=best, most=most)
        return Message("some_tried_pay", best=best, most=most, paying=paying)

    def sensitivity(
        self,
        *,
        energy_costs: Iterable[float] | None = None,
        discount_rates: Iterable[float] | None = None,
    ) -> pd.DataFrame:
        """Appraise the same plans at other prices.

        Args:
            energy_costs: Costs of a kWh, each for all loads. With damage functions, every cost is
                scaled so that today's interruptions average this. By default, the study's mean
                cost and a third either way.
            discount_rates: By default, the study's rate and two points either way.

        Returns:
            For each pair, `largest_paying_count`, `highest_npv_count` and `highest_npv`.

        Raises:
            InputError: The study had no device cost.

        Example:
            >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000)
            >>> placement = gridrel.place(network, count=3, economics=prices)
            >>> table = placement.sensitivity(energy_costs=[5, 10], discount_rates=[0.1])
            >>> table["highest_npv_count"].tolist()
            [0, 2]
        """
        if (terms := self.economics) is None or terms.device_cost is None:
            raise InputError("a sensitivity grid needs economics with a device_cost")
        total, ens_kwh = self.base.system[["interruption_cost", "ens_kwh"]]
        mean = total / ens_kwh if ens_kwh else 0.0
        saved_kwh = [np.asarray(kwh) for kwh in self._saved_kwh]
        if self.base.network.settings.damage and mean:
            saved_kwh = [np.asarray(plan._saving) / mean for plan in self.plans]
        if energy_costs is None:
            energy_costs = [float(f"{mean * factor:.10g}") for factor in _COST_FACTORS]
        if discount_rates is None:
            steps = (round(terms.discount_rate + step, 10) for step in _RATE_STEPS)
            discount_rates = [rate for rate in steps if 0 <= rate <= 1]
        names = ["energy_cost", "discount_rate"]
        pairs = pd.MultiIndex.from_product([list(energy_costs), list(discount_rates)], names=names)
        rows = []
        for cost, rate in pairs:
            varied = replace(terms, energy_cost=cost, discount_rate=rate)
            flows = ((n * terms.device_cost, kwh * cost) for n, kwh in enumerate(saved_kwh, 1))
            npv = [sum(present_values(varied, *flow).values()) for flow in flows]
            rows.append((_largest_paying(npv), int(np.argmax([0, *npv])), max(0.0, *npv)))
        columns = ["largest_paying_count", "highest_npv_count", "highest_npv"]
        return pd.DataFrame(rows, pairs, columns)

    def fewest_meeting(self, limits: Mapping[str, float] | None = None) -> Compliance:
        """Find the smallest plan that meets a regulator's limits.

        Args:
            limits: The most allowed of each system index; by default, the settings' `limits`.

        Returns:
            Its `count`, whether that is `proven` the fewest, and a `message` that says so.

        Raises:
            InputError: There are no limits, or the loads lack the data for one.

        Example:
            >>> placement = gridrel.place(network, count=3, objective="saifi")
            >>> print(placement.fewest_meeting({"saifi": 0.3}))
            It takes 2 devices to meet SAIFI ≤ 0.3 (searched: reclosers at 6 sites).
        """
        settings = self.base.network.settings if limits is None else Settings(limits=limits)
        limits = fmea_limits(settings.limits)
        if not limits:
            raise InputError("there are no limits: give some, such as {'fmik': 0.6}")
        if missing := [name for name in limits if not self._has(name)]:
            raise InputError(f"the loads lack the data for a limit on {', '.join(missing)}")
        systems = [self.base.system, *(plan.system for plan in self.plans)]
        meets = [Verdict(system, limits).is_met for system in systems]
        count = meets.index(True) if any(meets) else None
        fewer = self.plans if count is None else self.plans[: max(count - 1, 0)]
        proven = all(exceeds(plan.bound, limits.get(self.objective, np.inf)) for plan in fewer)
        code = f"limits_{'unmet' if count is None else 'met'}_{'proven' if proven else 'unproven'}"
        message = Message(
            "limits_met_already" if count == 0 else code,
            count=count or len(self.plans),
            limits=listed_limits(limits),
            scope=self._scope,
        )
        return Compliance(count, proven, message)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `gridrel place --out` saves.

        Returns:
            `plans`, `base`, each plan's `locations`, greedy's `rounds`, with prices the
            `sensitivity`, with limits the largest plan's verdict on them, and the `warnings` and
            `assumptions`.

        Example:
            >>> list(gridrel.place(network, count=2).tables())
            ['plans', 'base', 'locations', 'warnings', 'assumptions']
        """
        verdict = Verdict(self.plans[-1].system, self._limits)
        tables = {"plans": self.summary, "base": as_table(self.base.system)}
        located = {plan.count: plan.locations for plan in self.plans}
        tables["locations"] = pd.concat(located, names=["count", "section"])
        if self.rounds is not None:
            tables["rounds"] = self.rounds
        if self.economics:
            tables["sensitivity"] = self.sensitivity()
        return tables | verdict.tables() | caveat_tables(self)

    def to_dict(self) -> dict[str, Any]:
        """What `gridrel place --json` prints.

        Returns:
            Plain values, lists and dicts, with None for a missing number.

        Example:
            >>> gridrel.place(network, count=2).to_dict()["plans"][1]["sections"]
            ['S2', 'S5']
        """
        plans = [{name: getattr(plan, name) for name in _PLAN_KEYS} for plan in self.plans]
        document = {"plans": plans, "base": self.base.system, "objective": self.objective}
        document |= {"method": self.method, "partial": self.partial, "kept_out": self.kept_out}
        if self.economics:
            for plan, marginal in zip(plans, self.summary["marginal_npv"], strict=True):
                plan["economics"] = {**plan["economics"], "marginal_npv": marginal}
            document |= {name: getattr(self, name) for name in _MONEY_KEYS}
            document["sensitivity"] = self.sensitivity().reset_index().to_dict("records")
        if self.compliance:
            document["fewest_meeting_limits"] = vars(self.compliance)
        return dict(as_plain(document | caveats(self)))

    @property
    def compliance(self) -> Compliance | None:
        """`fewest_meeting` for those of the settings' limits that the loads have data for, if any.

        Example:
            >>> settings = {"limits": {"saifi": 0.3}}
            >>> placement = gridrel.place(network, count=3, objective="saifi", settings=settings)
            >>> placement.compliance.count
            2
        """
        limits = {name: most for name, most in self._limits.items() if self._has(name)}
        return self.fewest_meeting(limits) if limits else None

    @property
    def _search(self) -> str:
        """The method's name, for a title. Only a search that proved every plan is called exact."""
        is_unproven = self.method == "exact" and not all(plan.optimal for plan in self.plans)
        return "not all proven best" if is_unproven else self.method

    @property
    def _limits(self) -> dict[str, float]:
        return fmea_limits(self.base.network.settings.limits)

    def _has(self, index: str) -> bool:
        return bool(pd.notna(self.base.system[index]))

    def __repr__(self) -> str:
        count = len(self.plans)
        return f"<Placement: {self._search}, {self.objective}, {count} plan{'s' * (count != 1)}>"

    def _repr_html_(self) -> str:
        shown = ["sections", self.objective, "ens_saved_kwh", "optimal", "gap", "npv", "irr"]
        table = self.summary.filter(shown).to_html(float_format="{:,.6g}".format, na_rep="")
        return notebook_html(f"Placement ({self._search})", table, self)


def is_npv_rising(plans: Sequence[Plan]) -> bool:
    """Whether the last plan has a higher NPV than the one before it, or than doing nothing."""
    npv = [0.0, *(plan.economics["npv"] for plan in plans[-2:] if plan.economics is not None)]
    return len(npv) > 1 and bool(npv[-1] > npv[-2])


def _largest_paying(npv: Iterable[float]) -> int:
    return max((count for count, value in enumerate(npv, 1) if value > 0), default=0)
