"""Whether each load has supply again at each level of cost, by any of that level's routes."""

from functools import reduce
from operator import or_

import numpy as np

from gridrel.compiled import Ints
from gridrel.planning.bounds.linear.levels import Level, Route
from gridrel.planning.bounds.linear.logic import Ways
from gridrel.planning.bounds.linear.restoration import Fits, Infeed, Pairs, Restoration
from gridrel.planning.bounds.linear.supply_tree import LOOP
from gridrel.planning.bounds.linear.switchgear import Switchgear


class SupplyByLevel:
    """Gives each pair's indicator of supply at a level. Levels share the routes in common."""

    def __init__(
        self, switchgear: Switchgear, pairs: Pairs, kind: int, is_rough: bool, fits: Fits | None
    ) -> None:
        self._switchgear, self._pairs, self._fits = switchgear, pairs, fits
        self._kind, self._is_rough, count = kind, is_rough, switchgear.tree.count
        keys, self._path = np.unique(pairs.outage * count + pairs.junction, return_inverse=True)
        self._paths = keys // count, keys % count
        self._found: dict[object, Ints] = {}

    def at(self, level: Level, infeeds: list[Infeed], top: int) -> Ints:
        by_route = [self._by(route, infeeds, top) for route in level.routes]
        if level.reset is not None:
            by_route.append(self._switchgear.is_reset(level.reset)[self._pairs.junction])
        if len(by_route) == 1:
            return by_route[0]
        keys = np.column_stack(by_route)
        _, first, same = np.unique(_row_keys(keys), return_index=True, return_inverse=True)
        return self._switchgear.builder.all_of(reduce(or_, map(Ways.of, keys[first].T)))[same]

    def _by(self, route: Route, infeeds: list[Infeed], top: int) -> Ints:
        infeeds = [infeed for infeed in infeeds if infeed.link.kind in (LOOP, route.link)]
        restoration = Restoration(
            self._switchgear, route.moment, self._kind, self._is_rough, self._fits
        )
        if (plain := (route.moment,)) not in self._found:
            self._found[plain] = restoration.from_above(*self._paths)[self._path]
        if (key := (route.moment, *infeeds)) not in self._found:
            self._found[key] = restoration.by_links(self._pairs, self._found[plain], infeeds, top)
        return self._found[key]


def _row_keys(table: Ints) -> Ints:
    """A number for each row, the same for equal rows."""
    keys = np.zeros(len(table), np.int64)
    for column in table.T:
        keys = np.unique(keys * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return keys
