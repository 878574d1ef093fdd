"""Whether each load of a batch of outages has supply at each level of cost."""

from functools import reduce
from operator import or_

import numpy as np

from gridrel.compiled import Ints
from gridrel.contingency.outages import PERMANENT
from gridrel.planning.investment.circuit import CircuitBuilder, Ways
from gridrel.planning.investment.levels import Level, Remedy
from gridrel.planning.investment.restoration import Entry, Pairs, Restoration
from gridrel.planning.investment.supply_tree import LOOP, SupplyTree
from gridrel.planning.investment.switchgear import Switchgear


class Gates:
    """Whether each pair's vertex has supply at each level. Levels share what they can."""

    def __init__(
        self,
        tree: SupplyTree,
        gear: Switchgear,
        builder: CircuitBuilder,
        pairs: Pairs,
        kind: int,
        is_rough: bool,
    ) -> None:
        self._tree, self._gear, self._builder, self._pairs = tree, gear, builder, pairs
        self._kind, self._is_rough = kind, is_rough
        keys, self._path = np.unique(
            pairs.outage * tree.count + pairs.junction, return_inverse=True
        )
        self._paths = keys // tree.count, keys % tree.count
        self._found: dict[object, Ints] = {}

    def at(self, level: Level, entries: list[Entry], top: int) -> Ints:
        options = [self._by(remedy, entries, top) for remedy in level.remedies]
        if level.reset is not None:
            options.append(self._gear.is_reset(level.reset)[self._pairs.junction])
        if len(options) == 1:
            return options[0]
        keys = np.column_stack(options)
        _, first, same = np.unique(_row_keys(keys), return_index=True, return_inverse=True)
        return self._builder.all_of(reduce(or_, map(Ways.of, keys[first].T)))[same]

    def _by(self, remedy: Remedy, entries: list[Entry], top: int) -> Ints:
        entries = [entry for entry in entries if entry.link.kind in (LOOP, remedy.link)]
        restoration = Restoration(
            self._tree,
            self._gear,
            self._builder,
            remedy.stage,
            self._kind == PERMANENT,
            self._is_rough,
        )
        if (plain := (remedy.stage,)) not in self._found:
            self._found[plain] = restoration.from_above(*self._paths)[self._path]
        if (key := (remedy.stage, *entries)) not in self._found:
            self._found[key] = restoration.by_links(self._pairs, self._found[plain], entries, top)
        return self._found[key]


def _row_keys(table: Ints) -> Ints:
    """A number for each row, the same for equal rows."""
    keys = np.zeros(len(table), np.int64)
    for column in table.T:
        keys = np.unique(keys * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return keys
