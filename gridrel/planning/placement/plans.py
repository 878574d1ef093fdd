"""The result of a placement."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.errors import InputError
from gridrel.io.network_files import write_network
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.model.host import Host
from gridrel.model.limits import fmea_limits
from gridrel.model.network import Network, as_read, host_of, tables_of
from gridrel.model.schema import HEADLINE
from gridrel.model.settings import Settings
from gridrel.planning.economics import Economics, present_values
from gridrel.results.indices import exceeds

_WIRING = ["from_node", "to_node", "kind", "section", "end", "normally_open"]
_COST_FACTORS = (2 / 3, 1, 4 / 3)
_RATE_STEPS = (-0.02, 0, 0.02)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A set of new devices, with a full FMEA of the network that has them."""

    sections: list[str]  # each has a new device at its upstream end
    devices: pd.DataFrame  # the new rows of the devices table
    replaced: pd.DataFrame  # the rows that they displace
    result: FmeaResult
    ens_saved_kwh: float
    optimal: bool  # proven: no other set of this many does better
    bound: float  # no set of this many brings the objective lower
    economics: pd.Series | None  # as from Economics.appraise; None with no device cost
    cash_flow: pd.DataFrame | None

    @property
    def count(self) -> int:
        return len(self.sections)

    @property
    def network(self) -> Network:
        return self.result.network

    @property
    def system(self) -> pd.Series:
        return self.result.system

    def apply(self) -> Any:
        """A copy of the pandapower net with the devices, or the text of an OpenDSS overlay.

        They go on the model as it was read. For a network of tables this is the changed Network.
        """
        host = self._host()
        return host.with_devices(self.devices) if host else self.network.replace()

    def write(self, path: str | os.PathLike[str]) -> list[Path]:
        """Save what `apply` gives, in a form that `gridrel.read` takes, and name the files."""
        if host := self._host():
            return host.write_devices(self.devices, Path(path))
        return write_network(self.network, Path(path))

    def _host(self) -> Host | None:
        """The host takes only this plan's devices, so the plan must rest on no other rewiring."""
        host, now, before = host_of(self.network), tables_of(self.network), as_read(self.network)
        kept = {
            "sections": (now["sections"], before["sections"]),
            "devices": (
                now["devices"].drop(self.devices.index),
                before["devices"].drop(self.replaced.index, errors="ignore"),
            ),
        }
        for name, tables in kept.items() if host else ():
            mine, hosts = (table.filter(_WIRING).sort_index() for table in tables)
            if not mine.equals(hosts):
                raise InputError(
                    f"this network's {name} were changed after it was read, and its host's were "
                    "not. Change the host's model and read it again, or save plan.network as "
                    "tables with gridrel.write."
                )
        return host

    def __repr__(self) -> str:
        return f"<Plan: {', '.join(self.sections)}{' (optimal)' if self.optimal else ''}>"


@dataclass(frozen=True)
class Compliance:
    """The fewest devices found to meet some limits: 0 if the network does, None if no plan does.

    `proven` says that no fewer would do, or that no set up to the largest count would.
    """

    count: int | None
    proven: bool
    message: Message

    def __str__(self) -> str:
        return str(self.message)


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """The result of `gridrel.place`. `plans[0]` has one device, `plans[1]` two, and so on."""

    method: str
    objective: str  # the index that the plans lessen, such as ens_kwh
    base: FmeaResult
    plans: list[Plan]
    economics: Economics | None  # None with no device cost
    # Greedy's candidates by round and section: the objective with each, and what it saves.
    rounds: pd.DataFrame | None
    assumptions: list[Message]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each count. `marginal_npv` is what the further device adds to the NPV."""
        shown = [name for name in (*HEADLINE, "interruption_cost") if self._has(name)]
        rows = [
            {"sections": ", ".join(plan.sections), **plan.system[shown]}
            | {"ens_saved_kwh": plan.ens_saved_kwh, "optimal": plan.optimal, "bound": plan.bound}
            | ({} if plan.economics is None else plan.economics.to_dict())
            for plan in self.plans
        ]
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="count"))
        if self.economics:
            table["marginal_npv"] = np.diff(table["npv"], prepend=0)
        return table

    @property
    def highest_npv_count(self) -> int | None:
        """0 if no plan pays, and None with no device cost."""
        return int(np.argmax([0, *self.summary["npv"]])) if self.economics else None

    @property
    def largest_paying_count(self) -> int | None:
        """The most devices whose NPV together is above 0; as above for 0 and None."""
        return _largest_paying(self.summary["npv"]) if self.economics else None

    def sensitivity(
        self,
        *,
        energy_costs: Iterable[float] | None = None,
        discount_rates: Iterable[float] | None = None,
    ) -> pd.DataFrame:
        """These plans at other prices: a row for each energy cost and discount rate.

        Each energy cost applies to all loads. The defaults are the study's mean cost and a third
        either way, and its rate and two points either way.
        """
        if (terms := self.economics) is None or terms.device_cost is None:
            raise InputError("a sensitivity grid needs economics with a device_cost")
        if energy_costs is None:
            cost, ens_kwh = self.base.system[["interruption_cost", "ens_kwh"]]
            mean = cost / ens_kwh if ens_kwh else 0.0
            energy_costs = [float(f"{mean * factor:.10g}") for factor in _COST_FACTORS]
        if discount_rates is None:
            steps = (round(terms.discount_rate + step, 10) for step in _RATE_STEPS)
            discount_rates = [rate for rate in steps if 0 <= rate <= 1]
        names = ["energy_cost", "discount_rate"]
        arrays = pd.MultiIndex.from_product([list(energy_costs), list(discount_rates)], names=names)
        rows = []
        for cost, rate in arrays:
            varied = replace(terms, energy_cost=cost, discount_rate=rate)
            flows = ((p.count * terms.device_cost, p.ens_saved_kwh * cost) for p in self.plans)
            npv = [sum(present_values(varied, *flow).values()) for flow in flows]
            rows.append((_largest_paying(npv), int(np.argmax([0, *npv])), max(0.0, *npv)))
        return pd.DataFrame(
            rows, arrays, ["largest_paying_count", "highest_npv_count", "highest_npv"]
        )

    def fewest_meeting(self, limits: Mapping[str, float] | None = None) -> Compliance:
        """`limits` gives the most allowed of each system index; by default, the settings'."""
        settings = self.base.network.settings if limits is None else Settings(limits=limits)
        limits = fmea_limits(settings.limits)
        if not limits:
            raise InputError("there are no limits: give some, such as {'fmik': 0.6}")
        if missing := [name for name in limits if not self._has(name)]:
            raise InputError(f"the loads lack the data for a limit on {', '.join(missing)}")
        systems = [self.base.system, *(plan.system for plan in self.plans)]
        meets = [
            not any(exceeds(system[name], most) for name, most in limits.items())
            for system in systems
        ]
        count = meets.index(True) if any(meets) else None
        fewer = self.plans if count is None else self.plans[: max(count - 1, 0)]
        proven = all(exceeds(plan.bound, limits.get(self.objective, np.inf)) for plan in fewer)
        wanted = ", ".join(f"{name} ≤ {most:g}" for name, most in limits.items())
        return Compliance(count, proven, _verdict(count, proven, len(self.plans), wanted))

    def _has(self, index: str) -> bool:
        return bool(pd.notna(self.base.system[index]))

    def __repr__(self) -> str:
        return f"<Placement: {self.method}, {self.objective}, {counted(len(self.plans), 'plan')}>"

    def _repr_html_(self) -> str:
        shown = ["sections", self.objective, "ens_saved_kwh", "optimal", "npv", "irr"]
        table = self.summary.filter(shown)
        return as_html(f"Placement ({self.method})", table, self.assumptions)


def as_html(title: str, table: pd.DataFrame, assumptions: Iterable[str]) -> str:
    notes = "".join(f"<li>{escape(note)}</li>" for note in assumptions)
    html = table.to_html(float_format="{:,.6g}".format, na_rep="")
    return f"<b>{escape(title)}</b>{html}<ul>{notes}</ul>"


def _largest_paying(npv: Iterable[float]) -> int:
    return max((count for count, value in enumerate(npv, 1) if value > 0), default=0)


def _verdict(count: int | None, proven: bool, most: int, wanted: str) -> Message:
    if count == 0:
        return Assumption(f"The network already meets {wanted}.", f"La red ya cumple {wanted}.")
    number = most if count is None else count
    english, spanish = counted(number, "device"), counted(number, "dispositivo")
    if count is None and proven:
        return Assumption(
            f"No set of up to {english} meets {wanted}.",
            f"Ningún conjunto de hasta {spanish} cumple {wanted}.",
        )
    if count is None:
        return Assumption(
            f"None of these plans meets {wanted}, though another set of up to {english} may.",
            f"Ningún plan cumple {wanted}, aunque otro conjunto de hasta {spanish} podría.",
        )
    if proven:
        return Assumption(
            f"It takes {english} to meet {wanted}.", f"El mínimo para {wanted} es {spanish}."
        )
    return Assumption(
        f"The plan with {english} meets {wanted}; fewer at other sites may too.",
        f"El plan con {spanish} cumple {wanted}; quizá basten menos en otros sitios.",
    )
