"""What each tie buys, how much it can carry, and which new ties would buy most."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.analytic.bottlenecks import BottleneckStudy
from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.tie_limits import TieLimits, limits_by_section, limits_of_one
from gridrel.errors import InputError
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.caveats import HasCaveats, assumed_once, by_impact, notebook_html
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, snapshot, tables_of, with_valid_tables
from gridrel.planning.alternatives import warnings_of
from gridrel.planning.by_year import AS_IT_IS, YearByYear, yearly_table
from gridrel.planning.clock import Clock
from gridrel.planning.economics import Economics, with_currency, with_energy_costs, years_problems
from gridrel.planning.growth import Horizon, fall
from gridrel.planning.judge import Judge
from gridrel.planning.spare_capacity import SpareCapacity
from gridrel.planning.tie_candidates import Candidate, proposals, with_each_candidate
from gridrel.planning.tie_prices import MONEY, Quote, TiePrices
from gridrel.results.indices import exceeds
from gridrel.results.plain_data import (
    as_plain,
    as_table,
    caveat_tables,
    caveats,
    nested,
    with_ids_as_text,
)
from gridrel.results.verdict import BROKEN, Verdict
from gridrel.tables.schema import INDICES
from gridrel.topology.open_lines import ties_by_section

_COMPARED = ("saifi", "saidi", "fmik", "ttik", "ens_kwh")
_COLUMNS = (
    *("candidate", "from_node", "to_node", "ens_saved_kwh", "saidi_saved"),
    *("forward_kw", "forward_limit", "backward_kw", "backward_limit"),
    *(f"{index}_{case}" for index in _COMPARED for case in ("with", "without")),
    "length_km",
)
_COST = "interruption_cost"
# So many of the best candidates get a whole FMEA, for what only that can warn of.
_MOST_STUDIED_WHOLE = 3


@dataclass(frozen=True, eq=False)
class TieStudy(YearByYear):
    """What each tie saves and can carry, as found by `gridrel.ties`.

    Attributes:
        ties: A row for each existing tie and then each candidate, ranked by `ens_saved_kwh` a
            year. It has the indices with and without the tie. `forward_kw` is the load that the
            `from_node` side can take over at peak by DC flow, and `forward_limit` is the element
            that sets it; `backward_kw` is the other way. They are missing where nothing limits it.
            `hours_at_risk` are the starting hours of a year in which a fault that the tie could
            help with leaves load waiting, and `bottlenecks` the ids of what is too small on the
            way through it. Given prices, it has its `yearly_saving` and the `present_saving` of
            all years, and a candidate its `investment`, `npv`, `irr` and `payback_years`.
            Candidates that all have an NPV are ranked by it.
        base: The FMEA of the network as it is.
        assumptions: Every guess that was made, for candidates too, and why a tie raises SAIDI.
        yearly: The indices in each year studied: with "(no change)", "without" each existing tie
            and "with" each candidate.
        partial: Ctrl-C ended the study early. `assumptions` says what is missing.

    Example:
        >>> round(gridrel.ties(network).ties.loc["TIE", "ens_saved_kwh"])
        676
    """

    ties: pd.DataFrame
    base: FmeaResult
    assumptions: list[Message]
    _with_candidates: dict[str, HasCaveats] = field(default_factory=dict, repr=False)
    yearly: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    partial: bool = False

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network or in a candidate, as `gridrel.check` finds it.

        Those that need a whole FMEA, such as `peak_all_year`, cover the network and only the three
        best candidates.

        Example:
            >>> gridrel.ties(network).warnings
            []
        """
        return warnings_of(self.base, self._with_candidates)

    @property
    def limits(self) -> pd.DataFrame:
        """For each limit: the index's `value` in the network as it is, and whether it is `met`.

        Example:
            >>> gridrel.ties(network, settings={"limits": {"saidi": 9}}).limits["met"].to_dict()
            {'saidi': True}
        """
        return self._verdict.table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give every table of the study, as `gridrel ties --out` saves them.

        Returns:
            `ties`, `system`, `warnings` and `assumptions`; `yearly` for a study of several years;
            and `limits` where the settings have any.

        Example:
            >>> list(gridrel.ties(network).tables())
            ['ties', 'system', 'warnings', 'assumptions']
        """
        tables = {"ties": with_ids_as_text(self.ties, "bottlenecks")}
        tables["system"] = as_table(self.base.system)
        return tables | self._yearly_tables() | self._verdict.tables() | caveat_tables(self)

    def to_dict(self) -> dict[str, Any]:
        """Give the study as plain data, as `gridrel ties --json` prints it.

        Returns:
            The keys of `tables`, the rule of `demand`, and `partial`. A missing figure is None.

        Example:
            >>> round(gridrel.ties(network).to_dict()["ties"]["TIE"]["ens_saved_kwh"])
            676
        """
        document = {"ties": self.ties, "system": self.base.system, "partial": self.partial}
        document["demand"] = self.base.demand
        document |= {name: nested(table) for name, table in self._yearly_tables().items()}
        return dict(as_plain(document | self._verdict.tables() | caveats(self)))

    @property
    def _verdict(self) -> Verdict:
        return Verdict(self.base.system, self.base.network.settings.limits)

    def _yearly_tables(self) -> dict[str, pd.DataFrame]:
        has_years = len(self.yearly.index.unique("year")) > 1
        return {"yearly": self._verdict.marked(self.yearly)} if has_years else {}

    def _repr_html_(self) -> str:
        shown = self.ties.filter([*_COLUMNS[:9], "hours_at_risk", "yearly_saving", "npv"])
        table = shown.to_html(float_format="{:.5g}".format)
        return notebook_html("Ties", table, self)


class _Case(NamedTuple):
    """The network with one candidate built, or with one of its own ties never closing."""

    tie: str
    network: Network
    quote: Quote | None = None  # a candidate's

    @property
    def is_candidate(self) -> bool:
        return self.quote is not None

    @property
    def name(self) -> str:
        return f"{'with' if self.is_candidate else 'without'} {self.tie}"


def ties(
    source: Any,
    *,
    candidates: Iterable[Candidate] = (),
    propose: float | Mapping[str, Any] | None = None,
    economics: Economics | None = None,
    cost_per_km: float | None = None,
    transfer: str = "dc",
    settings: SettingsSource = None,
    years: int = 1,
    progress: Callable[[str], None] | None = None,
) -> TieStudy:
    """Study a network with and without each tie, one at a time.

    Ctrl-C ends the study, which then holds the ties that were done and is marked `partial`.

    Args:
        source: A `Network`, or anything that `gridrel.read` takes. It is not changed.
        candidates: New ties to rank. Each is a pair of nodes, or a row of a sections table that may
            also hold the switch's `operate_h` and `success`, and the whole tie's `cost`. Empty
            cells take the settings' defaults, as in `gridrel.compare`.
        propose: Also find candidates, between nodes that are at most this many km apart. It may
            be the whole table `tie` of a measure of `gridrel.invest`.
        economics: Prices interruptions and, by its `device_cost`, a new tie's switch.
        cost_per_km: The price of a new tie's line.
        transfer: What limits a transfer: "ideal", "dc" or "ac".
        settings: Settings, or the path of a settings file.
        years: How many years of load growth to follow, for `by_year`. Ties are ranked by the first.
        progress: Called with a sentence on how far the study has come.

    Returns:
        What each tie saves in a year, and how much it can carry.

    Raises:
        InputError: If the network is wrong, or a candidate names an unknown node or column, or
            joins two voltages with no transformer; or if a price is wrong or a load has none.

    Example:
        >>> gridrel.ties(network, candidates=[("C", "D")]).ties["candidate"].to_dict()
        {'TIE': False, 'C:D': True}
    """
    if causes := years_problems("years", years):
        raise InputError(causes[0])
    network, candidates, notes = read(source, settings=settings), list(candidates), list[Message]()
    prices = None
    has_cost = any(isinstance(row, Mapping) and "cost" in row for row in candidates)
    if economics is not None or cost_per_km is not None or has_cost:
        if not isinstance(economics, Economics | None):
            raise InputError(f"economics must be a gridrel.Economics, not {economics!r}")
        prices = TiePrices(with_currency(economics or Economics(), network.settings), cost_per_km)
        network = with_energy_costs(network, prices.terms)
    network = snapshot(network)
    if propose is not None:
        candidates += proposals(network, propose, candidates, notes)
    cases = [_Case(tie, *built) for tie, built in with_each_candidate(network, candidates).items()]
    for rows in ties_by_section(devices := tables_of(network)["devices"]).values():
        cases.append(_Case(devices.index[rows[0]], _never_closing(network, rows)))
    study = _Study(Judge(network, transfer), cases, int(years), Clock(math.inf, progress), prices)
    return study.result(notes)


class _Study:
    """Works through the cases, with what matters most first, until Ctrl-C or their end."""

    def __init__(
        self, judge: Judge, cases: list[_Case], years: int, clock: Clock, prices: TiePrices | None
    ) -> None:
        self._judge, self._cases, self._clock, self._prices = judge, cases, clock, prices
        self._life = Horizon(judge, prices.terms.life_years if prices else 1)
        self._base, self._horizon = judge.base, Horizon(judge, years)
        self._flows = SpareCapacity(judge.network)
        self._limits = judge.network.settings.limits
        self._systems: dict[str, pd.Series] = {}
        self._rows: dict[str, dict[str, Any]] = {}
        self._caveats: dict[str, HasCaveats] = {}
        self._years: dict[str, pd.DataFrame] = {}
        self._raising_saidi: dict[str, list[str]] = defaultdict(list)  # ties, by the cause's code

    def result(self, notes: list[Message]) -> TieStudy:
        with self._clock.interruptible():
            for number, case in enumerate(self._cases, 1):
                self._tell("studying_case", case, number)
                self._add_row(case)
            self._appraise()
            self._study_best_candidates_whole()
            if self._horizon.years > 1:
                self._follow_years()
        table = self._table()
        by_tie = {case.tie: case for case in self._cases}
        names = [AS_IT_IS, *(by_tie[tie].name for tie in table.index)]
        if self._years:
            yearly = yearly_table(
                {name: self._years[name] for name in names if name in self._years}
            )
        else:
            systems = [self._base.system, *(self._systems[tie] for tie in table.index)]
            keys = pd.MultiIndex.from_product([names, [1]], names=["case", "year"])
            yearly = pd.DataFrame(systems, keys)[list(INDICES)]
        is_partial = self._clock.was_interrupted
        return TieStudy(table, self._base, self._notes(notes), self._caveats, yearly, is_partial)

    def _tell(self, code: str, case: _Case, number: int) -> None:
        self._clock.tell(code, name=case.tie, number=number, count=len(self._cases))

    def _add_row(self, case: _Case) -> None:
        if case.is_candidate:
            self._caveats[case.tie] = case.network
        if case.is_candidate and self._judge.transfer == "ac":  # a new line moves every voltage
            self._caveats[case.tie] = result = self._judge.result(case.network)
            system = result.system
        else:
            system = self._judge.system(case.network)
        pair = (system, self._base.system)
        with_it, without = pair if case.is_candidate else pair[::-1]
        row = _row(
            case,
            SpareCapacity(case.network) if case.is_candidate else self._flows,
            with_it,
            without,
        )
        row |= self._limits_of(case)._asdict()
        if not math.isnan(without[_COST]):
            row["yearly_saving"] = float(fall(without[_COST], with_it[_COST]))
        if Verdict(system, self._limits).limits:
            row[f"{BROKEN}_with"] = str(Verdict(with_it, self._limits))
            row[f"{BROKEN}_without"] = str(Verdict(without, self._limits))
        if exceeds(with_it["saidi"], without["saidi"]):
            self._raising_saidi[self._cause_of_rise(case, with_it["saidi"])].append(case.tie)
        self._systems[case.tie], self._rows[case.tie] = system, row

    def _limits_of(self, case: _Case) -> TieLimits:
        network = case.network if case.is_candidate else self._judge.network
        devices = tables_of(network)["devices"]
        section = int(arrays_of(network).graph.device_section[devices.index.get_loc(case.tie)])
        if not case.is_candidate:
            return self._limits_of_own_ties.get(section, TieLimits())
        if isinstance(result := self._caveats[case.tie], FmeaResult):
            return _limits_in(result).get(section, TieLimits())
        return TieLimits() if self._judge.transfer == "ideal" else limits_of_one(network, section)

    @cached_property
    def _limits_of_own_ties(self) -> dict[int, TieLimits]:
        return _limits_in(self._base)

    def _appraise(self) -> None:
        """Each year's saving comes from the network as its load is then."""
        if (prices := self._prices) is None:
            return
        for number, case in enumerate(self._cases, 1):
            self._tell("studying_years", case, number)
            savings = self._life.savings(case.network, prices.terms, first=self._systems[case.tie])
            savings = savings if case.is_candidate else 0.0 - savings
            self._rows[case.tie] |= prices.figures(savings, case.quote)

    def _cause_of_rise(self, case: _Case, saidi: float) -> str:
        """The code of the message that says why SAIDI is higher with a tie than without."""
        settings, arrays = case.network.settings, arrays_of(self._judge.network)
        if case.is_candidate:
            own = [tables_of(case.network)["devices"].index.get_loc(case.tie)]
            if not exceeds(saidi, self._judge.system(_never_closing(case.network, own))["saidi"]):
                return "since_line_fails"
        if settings.repair_waits_for_transfer and self._rises_with_no_limits(case):
            return "since_repair_waits"
        if settings.restore_first == "kw":
            return "since_kw_come_first"
        return (
            "since_priorities_come_first" if np.ptp(arrays.priority) else "since_plans_are_not_best"
        )

    def _rises_with_no_limits(self, case: _Case) -> bool:
        ideal = Judge(self._judge.network, "ideal")
        pair = (ideal.system(case.network)["saidi"], ideal.base.system["saidi"])
        return bool(exceeds(*(pair if case.is_candidate else pair[::-1])))

    def _study_best_candidates_whole(self) -> None:
        unstudied = [c for c in self._cases if self._caveats.get(c.tie) is c.network]
        if unstudied:
            ranked = self._table().index
            unstudied.sort(key=lambda case: ranked.get_loc(case.tie))
        for case in unstudied[:_MOST_STUDIED_WHOLE]:
            self._caveats[case.tie] = self._judge.result(case.network)

    def _follow_years(self) -> None:
        self._years[AS_IT_IS] = self._horizon.indices()
        for number, case in enumerate(self._cases, 1):
            self._tell("studying_years", case, number)
            self._years[case.name] = self._horizon.indices(case.network, self._systems[case.tie])

    def _table(self) -> pd.DataFrame:
        rows, ids = list(self._rows.values()), pd.Index(list(self._rows), dtype=object, name="id")
        table = pd.DataFrame(rows, ids, None if rows else [*_COLUMNS, *TieLimits._fields])
        ranking = ["candidate", "ens_saved_kwh", "saidi_saved"]
        if self._prices:
            table = table.reindex(columns=[*table.columns.drop(list(MONEY), "ignore"), *MONEY])
            if table["npv"][table["candidate"].astype(bool)].notna().all():
                ranking.insert(1, "npv")
        return table.sort_values(ranking, ascending=[name == "candidate" for name in ranking])

    def _notes(self, notes: list[Message]) -> list[Message]:
        if left_out := [case.tie for case in self._cases if case.tie not in self._rows]:
            counts = {"done": len(self._rows), "count": len(self._cases)}
            notes.append(Message("ties_left_out", names=left_out, **counts))
        elif self._clock.was_interrupted:
            notes.append(Message("ties_stopped_early"))
        for cause, names in self._raising_saidi.items():
            notes.append(Message("tie_raises_saidi", names=names, cause=Message(cause)))
        notes += assumed_once(self._base, *self._caveats.values())
        candidates = [case for case in self._cases if case.is_candidate]
        if flawless := [c.tie for c in candidates if not arrays_of(c.network).failure_rate[-1]]:
            notes.append(Message("candidate_never_fails", names=flawless))
        if self._judge.transfer != "ideal" and arrays_of(self._judge.network).has_ratings:
            ratings = {c.tie: tables_of(c.network)["sections"]["capacity_kw"] for c in candidates}
            if unrated := [tie for tie, kw in ratings.items() if np.isnan(kw.iat[-1])]:
                notes.append(Message("candidate_has_no_rating", names=unrated))
        if self._judge.transfer == "ac" and any(r["hours_at_risk"] for r in self._rows.values()):
            notes.append(Message("bottlenecks_by_dc"))
        if self._prices:
            notes += self._prices.assumptions({c.tie: c.quote for c in candidates if c.quote})
            notes += self._life.assumptions() if self._horizon.years == 1 else []
        if self._horizon.years > 1:
            notes += self._horizon.assumptions() or [Message("no_load_grows")]
        return by_impact([*notes, *Verdict(self._base.system, self._limits).notes])


def _never_closing(network: Network, rows: list[int]) -> Network:
    """With these devices stuck open. A tie's own section stays, and goes on failing."""
    devices = tables_of(network)["devices"]
    success = devices["success"].to_numpy(copy=True)
    success[rows] = 0.0
    stuck = devices.copy(deep=False)
    stuck["success"] = success
    return with_valid_tables(network, devices=stuck)


def _limits_in(result: FmeaResult) -> dict[int, TieLimits]:
    limited = result._limited()
    return limits_by_section(BottleneckStudy(result._studied, limited)) if limited else {}


def _row(
    case: _Case, flows: SpareCapacity, with_it: pd.Series, without: pd.Series
) -> dict[str, Any]:
    """A tie's figures, from a network that has it."""
    tables = flows.arrays.tables
    section = tables["devices"].at[case.tie, "section"]
    cells = [
        case.is_candidate,
        *(tables["sections"].at[section, end] for end in ("from_node", "to_node")),
        *(without[index] - with_it[index] for index in ("ens_kwh", "saidi")),
        *flows.across(section),
        *(system[index] for index in _COMPARED for system in (with_it, without)),
        tables["sections"].at[section, "length_km"],
    ]
    return dict(zip(_COLUMNS, cells, strict=True))
