"""A batch of questions for the solver, and its answers. The fast paths take the same form."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Ints, Records, record_type
from gridrel.contingency.intervals import Outcomes, chained
from gridrel.contingency.islands import Island

# What one scenario does to the zones in range(first, stop), after some ties have been tried.
CASE = record_type(
    chance=np.float64,
    scenario=np.int32,
    first=np.int32,
    stop=np.int32,
    trial=np.int32,  # the latest, or NONE
    tree=np.int32,  # of tie_failures.py
)
# A tie or generator that was tried, and the trial before that one, or NONE.
TRIAL = record_type(number=np.int32, before=np.int32, works=np.bool_)


def whole_cases(count: int) -> Records:
    """One case for each scenario, with all its zones and nothing tried."""
    cases = np.empty(count, CASE)
    cases["chance"], cases["first"], cases["stop"] = 1, 0, np.iinfo(np.int32).max
    cases["scenario"], cases["trial"] = np.arange(count), NONE
    return cases


def failed_in(trials: Records, trial: int) -> tuple[int, ...]:
    """The ties and generators that failed, up to this trial."""
    failed = []
    while trial != NONE:
        number, trial, works = trials[trial].item()
        failed += [] if works else [number]
    return tuple(failed)


class Solved(NamedTuple):
    """Case i uses the ties and generators used[used_first[i]:used_stop[i]], NONE aside."""

    outcomes: Outcomes
    used_first: Ints
    used_stop: Ints
    used: Ints
    islands: list[tuple[int, Island]]  # each with its case

    def of(self, cases: Ints) -> "Solved":
        """The answers to some of the cases, in this order."""
        scenario, chance, first, stop, intervals = self.outcomes
        outcomes = Outcomes(scenario[cases], chance[cases], first[cases], stop[cases], intervals)
        place = np.full(len(scenario), NONE)
        place[cases] = np.arange(len(cases))
        islands = [(int(place[i]), island) for i, island in self.islands if place[i] != NONE]
        return Solved(outcomes, self.used_first[cases], self.used_stop[cases], self.used, islands)

    def followed_by(self, more: "Solved") -> "Solved":
        """With the answers to more cases."""
        return Solved(
            chained([self.outcomes, more.outcomes]),
            np.append(self.used_first, len(self.used) + more.used_first),
            np.append(self.used_stop, len(self.used) + more.used_stop),
            np.append(self.used, more.used),
            self.islands + [(len(self.used_first) + i, island) for i, island in more.islands],
        )
