"""Load growth in a study that runs over years: each year's indices, and what a change saves.

Year 1 of a study is the network at its `years_ahead`, and year n the network n - 1 years later.

Where all loads grow at one rate, the hours out can only rise as they do. So indices that are the
same in two years, for each kW of load, are the same in all the years between, and otherwise lie
between the two. That tells which years need no FMEA, and bounds the error of leaving out others.
"""

import math
import time
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from gridrel.analytic.overloads import first_overload, grows, growth_rates
from gridrel.compiled import Floats
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of, years_later
from gridrel.planning.actions import Chosen
from gridrel.planning.economics import Economics, discounts
from gridrel.planning.judge import Judge
from gridrel.topology.arrays import AVERAGE_KW

_COST = "interruption_cost"
_IN_STEP_WITH_LOAD = ["ens_kwh", "aens_kwh", _COST]
# The most that the years left out may move a present value by. Half of the method's 1%, since the
# cost of interruptions rises with the load only nearly as steadily as the kW left waiting do.
_MOST_ERROR = 0.005
_ROUNDING = 1e-9


class Horizon:
    """The years of a study of one network, and of changes to it.

    Attributes:
        was_cut_short: Time ran out, so some year of some change is an estimate.
    """

    def __init__(self, judge: Judge, years: int) -> None:
        self.network, self.transfer, self.years = judge.network, judge.transfer, int(years)
        self._judges = {0: judge}
        self._kept: dict[Chosen | None, dict[int, pd.Series]] = {}
        self.was_cut_short, self._year_s = False, 0.0

    def indices(
        self,
        changed: Network | None = None,
        first: pd.Series | None = None,
        stop: float = math.inf,
        plan: Chosen | None = None,
    ) -> pd.DataFrame:
        """The system's indices in each year, with none of them estimated while there is time.

        Args:
            changed: A change to the network; by default the network as it is.
            first: Its indices in year 1, if they are known already.
            stop: As for `savings`.
            plan: As for `system`.
        """
        course = _Course(self, changed, first, plan)
        while gaps := [gap for gap in course.gaps() if course.spread(*gap)]:
            if not self._study_within(max(gaps, key=lambda gap: gap[1] - gap[0]), [course], stop):
                break
        return course.table()

    def savings(
        self,
        changed: Network,
        terms: Economics,
        index: str = _COST,
        stop: float = math.inf,
        first: pd.Series | None = None,
    ) -> Floats:
        """By year: how far a change lowers an index. Its present value is right to within 1%.

        Args:
            changed: The network with the change.
            terms: They say how much each year counts.
            index: The name of the index.
            stop: The `time.monotonic` at which the years that are left are estimated instead.
                `assumptions` then says so.
            first: The changed network's indices in year 1, if they are known already.
        """
        before, after = _Course(self, None), _Course(self, changed, first)
        worth = discounts(terms)[1:]
        while True:
            saved = fall(before.column(index), after.column(index))
            errors = {
                gap: before.most_error(gap, index, worth) + after.most_error(gap, index, worth)
                for gap in before.gaps()
            }
            if not sum(errors.values()) > _MOST_ERROR * abs(saved @ worth):
                return saved
            if not self._study_within(max(errors, key=errors.__getitem__), [before, after], stop):
                return saved

    def paying_years(
        self,
        networks: Mapping[Chosen, tuple[Network | None, pd.Series | None]],
        steps: Sequence[tuple[Chosen, Chosen, float]],
        stop: float = math.inf,
    ) -> list[float]:
        """For each step, the first year in which it saves its yearly cost.

        Every year up to that one is worked out while there is time: first enough to find it, for
        every step, and then the others.

        Args:
            networks: By plan: its network, and its indices in year 1 if they are known.
            steps: Each has the plans before and after it, and its yearly cost.
            stop: As for `savings`.

        Returns:
            Years from 1. It is infinite if none pays, and NaN if time ran out before one was found.
        """
        courses = {
            plan: _Course(self, changed, first, plan)
            for plan, (changed, first) in networks.items()
            if first is not None or 0 in self.known_years(changed, plan) or time.monotonic() < stop
        }
        while True:
            found, wanted = [], []
            for before, after, yearly_cost in steps:
                if not courses.keys() >= {before, after}:
                    found.append(math.nan)
                    continue
                pair = [courses[before], courses[after]]
                saved = fall(*(course.column(_COST) for course in pair))
                pays = (saved > 0) & (saved >= yearly_cost)
                year = int(pays.argmax()) + 1 if pays.any() else math.inf
                gaps = [gap for each in pair for gap in each.gaps() if each.spread(*gap)]
                gaps = [(early, late) for early, late in gaps if early + 1 < year]
                is_unknown = any(late == self.years or not pays.any() for _, late in gaps)
                found.append(math.nan if is_unknown else year)
                wanted += [
                    ((late + 1 < year < math.inf, early - late), (early, late), pair)
                    for early, late in gaps
                ]
            if not wanted:
                return found
            _, gap, pair = min(wanted, key=lambda each: each[0])
            if not self._study_within(gap, pair, stop):
                return found

    def assumptions(self) -> list[Message]:
        """How load grows, when it outgrows a rating, and whether any saving is an estimate."""
        if not grows(self.network):
            return []
        least, most = (100 * growth_rates(self.network)[[0, -1]]).tolist()
        if least == most:
            notes = [Message("load_grows", percent=most, years=self.years)]
        else:
            notes = [Message("loads_grow", least=least, most=most, years=self.years)]
        if overload := first_overload(self.network, self.years):
            notes.append(Message("first_overload", year=overload.year, names=overload.names))
        elif arrays_of(self.network).has_ratings:
            notes.append(Message("never_overloaded", years=self.years))
        return notes + [Message("years_estimated")] * self.was_cut_short

    def system(self, changed: Network | None, later: int, plan: Chosen | None = None) -> pd.Series:
        """The indices so many years after the first, of a change or of the network as it is.

        Those of a change are kept by its `plan`, if that is given.
        """
        if later not in self._judges:
            self._judges[later] = Judge(years_later(self.network, later), self.transfer)
        if changed is None:
            return self._judges[later].base.system
        if later not in (known := self._kept.setdefault(plan, {}) if plan else {}):
            known[later] = self._judges[later].system(
                years_later(changed, later) if later else changed
            )
        return known[later]

    def known_years(self, changed: Network | None, plan: Chosen | None) -> list[int]:
        """Those for which `system` takes no further FMEA."""
        return list(self._judges if changed is None else self._kept.get(plan, ()))

    def _study_within(self, gap: tuple[int, int], courses: list["_Course"], stop: float) -> bool:
        """Study the middle of a gap, or first the last year. False if there is no time for it."""
        if (started := time.monotonic()) + self._year_s > stop:
            self.was_cut_short = True
            return False
        year = gap[1] - 1 if gap[1] == self.years else sum(gap) // 2
        # Where ratings bind, a late year can take ten times as long as the first. The courses take
        # a year all together or not at all, since a saving is the difference between two.
        for done, course in enumerate(courses, 1):
            course.prepare(year)
            self._year_s = (time.monotonic() - started) * len(courses) / done
            if done < len(courses) and started + self._year_s > stop:
                self.was_cut_short = True
                return False
        for course in courses:
            course.study(year)
        return True


class _Course:
    """One network's indices through a study. Years count from 0 here.

    Attributes:
        rate: The growth of every load; None if they differ.
    """

    def __init__(
        self,
        horizon: Horizon,
        changed: Network | None,
        first: pd.Series | None = None,
        plan: Chosen | None = None,
    ) -> None:
        self._horizon, self._changed, self._years = horizon, changed, horizon.years
        self._plan = plan
        network = horizon.network if changed is None else changed
        rates, tables = growth_rates(network), tables_of(network)
        self.rate = float(rates[0]) if len(rates) == 1 else None
        transfer, has_generators = horizon.transfer, not tables["generators"].empty
        is_rated = any(
            tables[name]["capacity_kw"].notna().any() for name in ("sections", "sources")
        )
        has_limits = has_generators or transfer == "ac" or (transfer == "dc" and is_rated)
        self._is_fixed = self.rate == 0 or (self.rate is not None and not has_limits)
        # More load may ease a limit that generation strains.
        self._is_steady = self.rate is not None and not (
            has_generators and network.settings.count_generation
        )
        first = horizon.system(changed, 0, plan) if first is None else first
        self._names = first.index
        self._load = np.where(
            first.index.isin(_IN_STEP_WITH_LOAD), load_by_year(network, self._years)[:, None], 1.0
        )
        self._known = {0: first.to_numpy()}  # by year: the indices for the load of year 0
        self._prepared = dict(self._known)
        for year in horizon.known_years(changed, plan) if plan is not None else ():
            self.study(year)

    def prepare(self, year: int) -> None:
        """Work out a year, unless that was done. It counts only once it is studied."""
        if self._is_fixed:
            self._prepared[year] = self._known[0]
        elif year not in self._prepared:
            found = self._horizon.system(self._changed, year, self._plan).reindex(self._names)
            self._prepared[year] = found.to_numpy() / self._load[year]

    def study(self, year: int) -> None:
        """Make a year known."""
        self.prepare(year)
        self._known[year] = self._prepared[year]

    def gaps(self) -> list[tuple[int, int]]:
        """The known years on each side of each run of others. The last may end past the study."""
        return [(a, b) for a, b in pairwise([*sorted(self._known), self._years]) if b > a + 1]

    def spread(self, early: int, late: int) -> float:
        """The share by which an index may differ in the years between these; 0 if none can."""
        if self._is_fixed:
            return 0.0
        if not self._is_steady or late == self._years:
            return math.inf
        one, other = np.nan_to_num(self._known[early]), np.nan_to_num(self._known[late])
        larger = np.maximum(one, other)
        share = float(np.max(np.abs(one - other) / np.where(larger > 0, larger, 1)))
        return share if share > _ROUNDING else 0.0

    def most_error(self, gap: tuple[int, int], index: str, worth: Floats) -> float:
        """How far the present value of an index may be off, for the years left out in a gap."""
        (early, late), at = gap, self._names.get_loc(index)
        if (spread := self.spread(early, late)) in (0.0, math.inf):
            return spread
        highest = max(self._known[early][at], self._known[late][at])
        between = slice(early + 1, late)
        return float(spread * highest * self._load[between, at] @ worth[between])

    def column(self, index: str) -> Floats:
        """By year, with straight lines between the known ones."""
        years, at = sorted(self._known), self._names.get_loc(index)
        known = [self._known[year][at] for year in years]
        return np.asarray(np.interp(np.arange(self._years), years, known) * self._load[:, at])

    def table(self) -> pd.DataFrame:
        years = pd.RangeIndex(1, self._years + 1, name="year")
        return pd.DataFrame({name: self.column(name) for name in self._names}, years)


def fall(before: Floats, after: Floats) -> Floats:
    """How far an index falls in each year. What is only rounding is 0, and so never pays back."""
    return np.where(np.isclose(before, after, rtol=1e-12, atol=0), 0.0, before - after)


def growing_annuity(network: Network, terms: Economics) -> float:
    """The present value of 1 in the first year, which then grows as the network's load does."""
    return float(load_by_year(network, int(terms.life_years)) @ discounts(terms)[1:])


def load_by_year(network: Network, years: int) -> Floats:
    """By year: the mean demand of the network, as a multiple of that in the first."""
    rates, later = growth_rates(network), np.arange(years)[:, None]
    if len(rates) == 1:
        return np.asarray((1 + rates[0]) ** later[:, 0])
    arrays = arrays_of(network)
    kw = np.bincount(np.searchsorted(rates, arrays.growth), arrays.weights[:, AVERAGE_KW])
    return np.asarray(np.average((1 + rates) ** later, axis=1, weights=kw if kw.any() else None))
