"""The best places to divide search areas: an exact dynamic programme on their trees.

An area costs (its faults' weight) × (its hours of patrol), and a cut makes two areas of one. From
the leaves up, a partial solution has a cost so far, and the weight w and hours h of its *open*
area, which goes on above. If the rest adds W and H to that area, the cost rises by

    w × H + h × W + W × H

That is linear in w and h, so only the partial solutions on the lower convex hull of (cost, w, h)
can be best. They are kept for each number of cuts, or for all together where each cut has a price.
"""

import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel
from gridrel.planning.clock import TooLargeError
from gridrel.planning.search_areas import SearchAreas
from gridrel.topology.adjacency import inherited

_COUNT, _COST, _WEIGHT, _HOURS = range(4)
_MOST_PAIRS = 4_000_000  # of partial solutions, joined at once
_FEW = 12  # so many partial solutions with one count are not worth a convex hull


class Division(NamedTuple):
    """Some cuts, as places in the list of sites, and the cost of all areas with them."""

    cost: float
    cuts: tuple[int, ...]


class _Front(NamedTuple):
    """Partial solutions for one subtree."""

    figures: Floats  # [solution, _COUNT to _HOURS]; the cost includes that of the open area
    cuts: list[Any]  # each is None, a site's place, or a pair of such


class Partition:
    """The areas, with all that lies between one site and the next drawn together as a *piece*."""

    def __init__(self, areas: SearchAreas, sites: Ints, weights: Floats, hours: Floats) -> None:
        """No site may lie in a loop of its area. `weights` and `hours` are by section."""
        tree, lower = areas.tree, areas.lower_vertices(areas.tree, sites)
        self._first_gains = areas.splitting_gains(sites, weights, hours)
        self._site_area = areas.area[lower]
        places = np.flatnonzero(self._first_gains > 0)  # the others gain nothing later, either
        self._place_at = dict(zip(lower[places].tolist(), places.tolist(), strict=True))
        marks = np.where(tree.via == NONE, np.arange(areas.count), NONE)
        marks[lower[places]] = lower[places]
        piece = inherited(tree, marks)
        self._above = np.where(tree.parent >= 0, piece[tree.parent], NONE)
        self._upward = tree.order[marks[tree.order] != NONE][::-1]
        self._area, own = areas.area, piece[areas.section_vertex]
        self._own = np.column_stack(
            [np.bincount(own[own != NONE], a[own != NONE], areas.count) for a in (weights, hours)]
        )
        self._whole = np.column_stack([np.bincount(self._area, each) for each in self._own.T])
        self._area_costs = self._whole.prod(axis=1)
        self.undivided_cost = float(self._area_costs.sum())

    def by_count(self, most: int, stop: float) -> list[Division]:
        """The best division with up to 0, 1, ... `most` cuts, or raise TooLargeError."""
        best_gains = np.zeros(len(self._area_costs))
        np.maximum.at(best_gains, self._site_area, self._first_gains)
        # If `most` areas each gain more by one cut than this one costs, one of them is the better.
        least = np.sort(best_gains)[-most] if 0 < most <= len(best_gains) else 0.0
        front = self._solved((self._area_costs >= least) & (best_gains > 0), most, 0.0, stop)
        counts, costs = front.figures[:, _COUNT], front.figures[:, _COST]
        rows = (int(np.where(counts <= count, costs, np.inf).argmin()) for count in range(most + 1))
        return [Division(float(costs[row]), _listed(front.cuts[row])) for row in rows]

    def at_price(self, price: float, stop: float) -> Division:
        """The division with the least cost + price × cuts, or raise TooLargeError."""
        front = self._solved(self._area_costs > price, None, price, stop)
        row = int(front.figures[:, _COST].argmin())
        cuts = _listed(front.cuts[row])
        return Division(float(front.figures[row, _COST]) - price * len(cuts), cuts)

    def _solved(self, is_divided: Flags, most: int | None, price: float, stop: float) -> _Front:
        """The areas that are not marked stay whole. With no `most`, cuts are not counted."""
        done = _Front(np.array([[0, self._area_costs[~is_divided].sum(), 0, 0]]), [None])
        below: dict[int, list[_Front]] = defaultdict(list)
        for piece in self._upward[is_divided[self._area[self._upward]]].tolist():
            if time.monotonic() > stop:
                raise TooLargeError
            (weight, hours), whole = self._own[piece], self._whole[self._area[piece]]
            front = _Front(np.array([[0, weight * hours, weight, hours]]), [None])
            for part in sorted(below.pop(piece, ()), key=lambda part: len(part.cuts)):
                front = _joined(front, part, most, whole)
            if (above := int(self._above[piece])) == NONE:
                done = _joined(done, _closed(front), most, 0 * whole)
                continue
            figures, cuts = _closed(front)
            figures += (most is not None, price, 0, 0)
            cuts = [(self._place_at[piece], each) for each in cuts]
            below[above].append(_Front(np.concatenate((front.figures, figures)), front.cuts + cuts))
        return done


def _closed(front: _Front) -> _Front:
    """The best solution for each count, once the open area ends."""
    order = np.lexsort((front.figures[:, _COST], front.figures[:, _COUNT]))
    rows = order[np.diff(front.figures[order, _COUNT], prepend=-1) > 0]
    return _Front(front.figures[rows] * (1, 1, 0, 0), [front.cuts[row] for row in rows.tolist()])


def _joined(one: _Front, other: _Front, most: int | None, whole: Floats) -> _Front:
    """Two subtrees whose open areas meet. The rest can add up to the `whole` weight and hours."""
    if len(one.cuts) * len(other.cuts) > _MOST_PAIRS:
        raise TooLargeError
    counts = one.figures[:, None, _COUNT] + other.figures[:, _COUNT]
    left, right = np.nonzero(counts <= (most or 0))
    a, b = one.figures[left], other.figures[right]
    figures = a + b
    figures[:, _COST] += a[:, _WEIGHT] * b[:, _HOURS] + b[:, _WEIGHT] * a[:, _HOURS]
    rows = _undominated(figures, whole)
    if min(len(one.cuts), len(other.cuts)) > 1 and len(rows) > _FEW:
        groups = np.split(rows, np.flatnonzero(np.diff(figures[rows, _COUNT])) + 1)
        rows = np.concatenate([some[_on_hull(figures[some, _COST:])] for some in groups])
    pairs = zip(left[rows].tolist(), right[rows].tolist(), strict=True)
    return _Front(figures[rows], [(one.cuts[i], other.cuts[j]) for i, j in pairs])


def _undominated(figures: Floats, whole: Floats) -> Ints:
    """By rising count: the rows that no one other with as few cuts beats, whatever is added."""
    order = np.lexsort((figures[:, _COST], figures[:, _COUNT]))
    kept = np.empty(len(order), np.int64)
    return kept[: _keep_undominated(figures, order, float(whole[0]), float(whole[1]), kept)]


@kernel
def _keep_undominated(
    figures: Floats, order: Ints, whole_weight: float, whole_hours: float, kept: Ints
) -> int:
    count = 0
    for row in order:
        weight, hours = figures[row, _WEIGHT], figures[row, _HOURS]
        place, is_beaten = count - 1, False
        while place >= 0 and not is_beaten:
            rival = kept[place]
            worst = figures[rival, _COST] - figures[row, _COST]
            worst += max(figures[rival, _WEIGHT] - weight, 0.0) * (whole_hours - hours)
            worst += max(figures[rival, _HOURS] - hours, 0.0) * (whole_weight - weight)
            place, is_beaten = place - 1, worst <= 0
        if not is_beaten:
            kept[count], count = row, count + 1
    return count


def _on_hull(points: Floats) -> Ints:
    """The rows of the points that can be least in a sum of their coordinates with factors ≥ 0."""
    from scipy.spatial import ConvexHull, QhullError  # slow to import, and seldom needed

    if len(points) <= _FEW:
        return np.arange(len(points))
    spread = np.ptp(points, axis=0)
    scaled = (points - points.min(axis=0)) / np.where(spread > 0, spread, 1)
    try:
        # Three points that all the others beat give the hull a volume, and hide its upper side.
        rows = ConvexHull(np.concatenate((scaled, 1 + 1000 * np.eye(3)))).vertices
    except QhullError:
        return np.arange(len(points))
    return np.asarray(rows[rows < len(points)])


def _listed(cuts: Any) -> tuple[int, ...]:
    found, waiting = [], [cuts]
    while waiting:
        if isinstance(each := waiting.pop(), tuple):
            waiting += each
        elif each is not None:
            found.append(each)
    return tuple(sorted(found))
