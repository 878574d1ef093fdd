"""What a simulation gives: means, their uncertainty, and the spread of single years."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from gridrel.analytic.expectation import HOURS, INTERRUPTIONS, Means
from gridrel.compiled import Floats
from gridrel.errors import GridrelError, require_choice
from gridrel.messages.message import Message
from gridrel.model.network import Network
from gridrel.model.schema import HOURS_PER_YEAR
from gridrel.montecarlo.blocks import Block
from gridrel.montecarlo.ledger import (
    CUSTOMERS_HIT,
    ENERGY_HOURS,
    FIRST_THRESHOLD,
    LOSS_HOURS,
    LOSSES,
    SQUARED_COUNTS,
    SQUARED_HOURS,
    Groups,
)
from gridrel.montecarlo.options import Options
from gridrel.results.indices import TOTALS, exceeds, ratio
from gridrel.results.tables import Result, served_indices
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS

Z_95 = 1.959963984540054
_PERCENTILES = (5, 25, 50, 75, 90, 95, 99)
LOG_START = np.datetime64("2001-01-01", "us")
_MICROSECONDS_PER_HOUR = 3.6e9


class SimulationResult(Result):
    """The result of `gridrel.simulate`. `partial` is true if the run was interrupted."""

    def __init__(
        self,
        network: Network,
        options: Options,
        groups: Groups,
        blocks: Sequence[Block],
        group_sums: Floats,
        section_sums: Floats,
        assumptions: Iterable[Message],
        partial: bool,
    ) -> None:
        self._options, self._blocks, self._group_of_load = options, blocks, groups.of_load
        self.years = sum(len(block.years) for block in blocks)
        self.seed, self.transfer, self.partial = options.seed, options.transfer, partial
        self._title = f"{'Partial simulation' if partial else 'Simulation'} of {self.years} years"
        self._group_means = group_sums / self.years
        means = Means(self._group_means[groups.first[:-1], :3].copy(), section_sums / self.years)
        energy_h = self._group_means[groups.of_load, ENERGY_HOURS]
        super().__init__(network, means, assumptions, energy_h)
        moments = np.sum([block.moments for block in blocks], axis=0) / self.years
        self._mean_products, self._mean_year = moments[:-1], moments[-1]
        self.system = pd.Series(self._indices(self._mean_year), dtype=float)

    @cached_property
    def yearly(self) -> pd.DataFrame:
        """The system's indices in each simulated year."""
        rows = np.concatenate([block.years for block in self._blocks])
        years = pd.RangeIndex(1, self.years + 1, name="year")
        return pd.DataFrame(self._indices(rows), years, copy=False)

    @cached_property
    def confidence(self) -> pd.DataFrame:
        """The 95% interval of each mean; of a ratio of means, by the delta method."""
        mean = self._mean_year
        covariance = self._mean_products - np.outer(mean, mean)
        steps = 1e-4 * np.where(mean > 0, mean, 1)
        above, below = (
            np.array(list(self._indices(mean + sign * np.diag(steps)).values())) for sign in (1, -1)
        )
        gradient = (above - below) / (2 * steps)
        margin = self._margin(np.einsum("ij,jk,ik->i", gradient, covariance, gradient))
        # No index is negative, and a share is at most 1.
        shares = self.system.index.str.match("asai|asui|lolp|eir|cemi|celid")
        high = np.minimum(self.system + margin, np.where(shares, 1, np.inf))
        return pd.DataFrame({"low": np.maximum(self.system - margin, 0), "high": high})

    @cached_property
    def percentiles(self) -> pd.DataFrame:
        """Of single years. Years in which an index is missing are left out of it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # an index missing in every year
            values = [np.nanpercentile(self.yearly[index], _PERCENTILES) for index in self.yearly]
        return pd.DataFrame(values, self.system.index, [f"p{rank}" for rank in _PERCENTILES])

    def chance_above(self, index: str, limit: float) -> float:
        """The chance that one year's index is above a limit."""
        require_choice("index", index, self.system.index)
        if np.isnan(self.system[index]):
            return float("nan")
        return float(exceeds(self.yearly[index], limit).mean())

    @cached_property
    def events(self) -> pd.DataFrame:
        """The outage log, in the form that `gridrel.history` reads. It starts in 2001."""
        if not self._options.events:
            raise GridrelError("this simulation kept no event log; run it with events=True")
        steps = pd.concat([block.log for block in self._blocks])
        steps = steps.sort_values(["fault_h", "start_h", "length_h"], ignore_index=True)
        start = LOG_START + _microseconds(steps["start_h"])
        log = pd.DataFrame(
            {
                "event": pd.factorize(steps["fault_h"])[0] + 1,
                "start": start,
                "end": start + _microseconds(steps["length_h"]),
                "section": self.sections.index[steps["section"]],
                "feeder": self.sections["feeder"].to_numpy()[steps["section"]],
                "cause": np.where(steps["permanent"], "permanent", "temporary"),
            }
        )
        return log.join(steps[["customers", "kva", "kw"]])

    def _margin(self, variance: Floats) -> Floats:
        """Half the 95% interval of a mean, from the variance of single years."""
        from scipy.special import stdtrit

        error = np.sqrt(ratio(np.maximum(variance, 0), self.years - 1))
        return np.asarray(stdtrit(self.years - 1, 0.975) * error)

    def _more_load_columns(self) -> dict[str, Floats]:
        means = self._group_means[self._group_of_load]
        means[~self._arrays.is_supplied] = np.nan
        count_variance = means[:, SQUARED_COUNTS] - means[:, INTERRUPTIONS] ** 2
        hours_variance = means[:, SQUARED_HOURS] - means[:, HOURS] ** 2
        return {
            "failure_rate_margin": self._margin(count_variance),
            "unavailability_margin_h": self._margin(hours_variance),
        }

    def _indices(self, rows: Floats) -> dict[str, Floats]:
        found = served_indices(self._arrays, rows[..., : len(TOTALS)], self._served)
        columns, lost_kwh = rows.T, found["ens_kwh"]
        found["caifi"] = ratio(found["customer_interruptions"], columns[CUSTOMERS_HIT])
        found["ctaidi"] = ratio(found["customer_hours"], columns[CUSTOMERS_HIT])
        names = [f"cemi_{count}" for count in self._options.cemi]
        names += [f"celid_{hours:g}h" for hours in self._options.celid_h]
        for name, customers in zip(names, columns[FIRST_THRESHOLD:], strict=True):
            found[name] = ratio(customers, self._served[CUSTOMERS])
        return found | {
            "lolp": columns[LOSS_HOURS] / HOURS_PER_YEAR,
            "lole_h": columns[LOSS_HOURS],
            "eens_kwh": lost_kwh,
            "eir": 1 - ratio(lost_kwh, self._served[AVERAGE_KW] * HOURS_PER_YEAR),
            "loss_frequency": columns[LOSSES],
            "loss_duration_h": ratio(columns[LOSS_HOURS], columns[LOSSES]),
            "loss_energy_kwh": ratio(lost_kwh, columns[LOSSES]),
            "loss_load_kw": ratio(lost_kwh, columns[LOSS_HOURS]),
        }


def _microseconds(hours: pd.Series) -> np.ndarray:
    return np.asarray(np.rint(hours.to_numpy() * _MICROSECONDS_PER_HOUR).astype("timedelta64[us]"))
