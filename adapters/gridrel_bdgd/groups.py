"""Finds which feeders are joined to which, so that a part of a utility can be studied alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gridrel.errors import InputError, suggestion
from gridrel_bdgd import codes
from gridrel_bdgd.utility import ENDS, Utility

NO_POINT = ("", "0")


class FeederLinks:
    """Feeders are tied where they share a point, and joined if no open switch lies between."""

    def __init__(self, utility: Utility) -> None:
        branches = utility.branches
        is_open = np.zeros(len(branches), bool)
        switches = utility.switches["P_N_OPE"].map(codes.IS_OPEN).eq(True)
        is_open[len(utility.spans) :][: len(switches)] = switches
        owners = (branches, utility.low_voltage, utility.medium_voltage)
        names = pd.concat([utility.feeders["COD_ID"], *(layer["CTMT"] for layer in owners)])
        self.names = pd.Index(names.unique())
        self._has_head = self.names.isin(utility.feeders["COD_ID"])
        heads = utility.feeders["PAC_INI"]
        self._tied = self._sharing(branches, [*NO_POINT, *heads[heads.duplicated()]])
        closed = self._sharing(branches[~is_open], [*NO_POINT, *heads[heads.duplicated()]])
        self._joined = connected_components(closed, directed=False)[1]
        # An open switch may be filed under a third feeder, or under the one at its far side.
        self._tied = self._tied + self._across(branches, is_open)

    def groups(self) -> list[list[str]]:
        """Sets of feeders that no tie leaves. Whatever has no feeder head goes with the first."""
        group = connected_components(self._tied, directed=False)[1]
        supplied = np.unique(group[self._has_head])
        group[~np.isin(group, supplied)] = supplied[:1].sum()
        return [names.tolist() for names in self.names.groupby(group).values()]

    def with_neighbours(self, chosen: Sequence[str]) -> list[str]:
        """These feeders, and those that a tie or a closed connection joins to them."""
        known = self.names[self._has_head]
        if unknown := [name for name in chosen if name not in known]:
            hint = suggestion(unknown[0], known) or f"; it has {', '.join(known[:20])}"
            raise InputError(f"the BDGD has no feeder {unknown[0]!r}{hint}")
        own = self._with_joined(self.names.isin(chosen))
        return list(self.names[self._with_joined(own | (self._tied @ own > 0))])

    def with_ties_beyond(self, taken: Sequence[str]) -> list[str]:
        """Those of these feeders that are also tied to one that is not among them."""
        inside = self.names.isin(taken)
        return list(self.names[inside & (self._tied @ ~inside > 0)])

    def _with_joined(self, feeders: np.ndarray) -> np.ndarray:
        return np.isin(self._joined, self._joined[feeders])

    def _sharing(self, branches: pd.DataFrame, ignored: list[str]) -> csr_array:
        """By pair of feeders, whether these branches give them a point in common."""
        points = pd.concat([branches[end] for end in ENDS])
        real = ~points.isin(ignored).to_numpy()
        point, distinct = pd.factorize(points[real])
        feeder = np.tile(self.names.get_indexer(branches["CTMT"]), 2)[real]
        touches = csr_array((np.ones(len(point)), (feeder, point)), (len(self.names), len(distinct)))
        return touches @ touches.T

    def _across(self, branches: pd.DataFrame, is_open: np.ndarray) -> csr_array:
        """By pair of feeders, whether they are at the two sides of an open switch."""
        closed = branches[~is_open]
        feeder_at = pd.Series(
            np.tile(self.names.get_indexer(closed["CTMT"]), 2), closed[ENDS].to_numpy().ravel("F")
        )
        feeder_at = feeder_at[~feeder_at.index.duplicated() & ~feeder_at.index.isin(NO_POINT)]
        sides = branches.loc[is_open, ENDS].apply(lambda points: points.map(feeder_at)).dropna()
        one, other = sides.to_numpy(int).T
        links = csr_array((np.ones(len(one)), (one, other)), (len(self.names),) * 2)
        return links + links.T
