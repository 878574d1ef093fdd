"""An undirected graph in arrays, and the one search that all its users share."""

from typing import NamedTuple, Protocol

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel, subroutine

UNREACHED = -2


class Adjacency(NamedTuple):
    """The edges at vertex v are edge[first[v]:first[v + 1]], and lead to `other`."""

    ends: Ints
    first: Ints
    edge: Ints
    other: Ints


def link(ends: Ints, vertex_count: int, precedence: Ints) -> Adjacency:
    """`precedence` lists the edges in the order in which searches try them."""
    near = ends[precedence].ravel()
    slots = np.argsort(near, kind="stable")
    first = np.concatenate(([0], np.cumsum(np.bincount(near, minlength=vertex_count))))
    other = ends[precedence, ::-1].ravel()[slots]
    edge = precedence.astype(np.int32)[slots // 2]
    return Adjacency(
        ends.astype(np.int32, copy=False), first.astype(np.int32), edge, other.astype(np.int32)
    )


def restricted(adjacency: Adjacency, vertices: Ints) -> tuple[Ints, Adjacency]:
    """The edges among some vertices, and the graph of those alone, renumbered in rising order."""
    first, stop = adjacency.first[vertices], adjacency.first[vertices + 1]
    slots = spans(first, stop)
    other = places_in(vertices, adjacency.other[slots], len(adjacency.first))
    edge = np.sort(adjacency.edge[slots[other != NONE]])[::2]  # each is met from both its ends
    parts = (
        places_in(vertices, adjacency.ends[edge], len(adjacency.first)),
        np.append(0, np.cumsum(stop - first)),
        places_in(edge, adjacency.edge[slots], len(adjacency.ends)),
        other,
    )
    return edge, filtered(Adjacency(*parts), other != NONE)


def places_in(members: Ints, numbers: Ints, count: int) -> Ints:
    """The place of each number among `members`, or NONE. All are below `count`."""
    place = np.zeros(count, np.int32)  # memory that is not touched costs no time
    place[members] = np.arange(1, len(members) + 1)
    return np.asarray(place[numbers] - 1)


def filtered(adjacency: Adjacency, kept: Flags) -> Adjacency:
    """With only the `kept` places of `edge` and `other`. An edge may so become one-way."""
    first = np.append(0, np.cumsum(kept))[adjacency.first].astype(np.int32)
    return Adjacency(adjacency.ends, first, adjacency.edge[kept], adjacency.other[kept])


def spans(first: Ints, stop: Ints) -> Ints:
    """The numbers in each range(first[i], stop[i]), one range after another."""
    counts = stop - first
    return np.asarray(np.repeat(stop - np.cumsum(counts), counts) + np.arange(counts.sum()))


class Tree(NamedTuple):
    """What a search reached. `via`, `parent` and `last_deferred` are by vertex."""

    order: Ints  # parents come before their children
    via: Ints  # the edge from the parent; NONE at a start, or UNREACHED
    parent: Ints
    # The last deferred edge on the way there; NONE if there is none, or UNREACHED.
    last_deferred: Ints

    @property
    def reached(self) -> Flags:
        return np.not_equal(self.via, UNREACHED)


def search(
    adjacency: Adjacency,
    passable: Flags,
    starts: Ints,
    deferred: Flags,
    blocked: Flags | None = None,
) -> Tree:
    """Search breadth first. A `deferred` edge is crossed only when no other edge is left."""
    count = len(adjacency.first) - 1
    order, via, parent, last_deferred = np.full((4, count), UNREACHED, np.int32)
    put_off = np.empty((len(adjacency.edge), 2), np.int32)
    starts = starts.astype(np.int64, copy=False)
    if blocked is None:
        blocked = np.zeros(count, bool)
    found = _search(
        adjacency, passable, starts, deferred, blocked, order, via, parent, last_deferred, put_off
    )
    return Tree(order[:found], via, parent, last_deferred)


@kernel
def _search(
    adjacency: Adjacency,
    passable: Flags,
    starts: Ints,
    deferred: Flags,
    blocked: Flags,
    order: Ints,
    via: Ints,
    parent: Ints,
    last_deferred: Ints,
    put_off: Ints,
) -> int:
    found = done = put_off_count = put_off_done = 0
    first = adjacency.first
    for start in starts:
        if via[start] == UNREACHED and not blocked[start]:
            via[start] = parent[start] = last_deferred[start] = NONE
            order[found] = start
            found += 1
    while done < found or put_off_done < put_off_count:
        if done == found:
            # Not `vertex` and `other`: numba gives a name one type, and those are unsigned.
            tail, crossed = put_off[put_off_done, 0], put_off[put_off_done, 1]
            put_off_done += 1
            head = adjacency.other[crossed]
            if via[head] == UNREACHED:
                via[head] = last_deferred[head] = adjacency.edge[crossed]
                parent[head] = tail
                order[found] = head
                found += 1
            continue
        vertex = np.uint32(order[done])  # unsigned: numba skips its test for a negative index
        done += 1
        for slot in range(np.uint32(first[vertex]), np.uint32(first[vertex + 1])):
            edge, other = np.uint32(adjacency.edge[slot]), np.uint32(adjacency.other[slot])
            if via[other] != UNREACHED or not passable[edge] or blocked[other]:
                continue
            if deferred[edge]:
                put_off[put_off_count, 0], put_off[put_off_count, 1] = vertex, slot
                put_off_count += 1
            else:
                via[other], parent[other] = edge, vertex
                last_deferred[other] = last_deferred[vertex]
                order[found] = other
                found += 1
    return found


class Rooted(Protocol):
    """A `Tree`, or any other forest with an `order` in which parents come before their children."""

    @property
    def order(self) -> Ints: ...
    @property
    def parent(self) -> Ints: ...


def sums_below(tree: Rooted, amounts: np.ndarray, shares: np.ndarray | float = 1.0) -> Floats:
    """For each vertex, the sum over it and all that hangs from it.

    Each vertex passes only its share of its sum to its parent. `amounts` may have columns.
    """
    if amounts.ndim > 1:
        return np.column_stack([sums_below(tree, column, shares) for column in amounts.T])
    sums = amounts.astype(float)
    _add_upward(tree.order, tree.parent, np.zeros(len(sums)) + shares, sums)
    return sums


def sums_above(tree: Rooted, amounts: np.ndarray, shares: np.ndarray | float = 1.0) -> Floats:
    """For each vertex, the sum over its path from the root. It takes its share of its parent's."""
    sums = amounts.astype(float)
    _add_downward(tree.order, tree.parent, np.zeros(len(sums)) + shares, sums)
    return sums


@kernel
def _add_upward(order: Ints, parent: Ints, shares: Floats, sums: Floats) -> None:
    for place in range(len(order) - 1, -1, -1):
        vertex = order[place]
        if parent[vertex] != NONE:
            sums[parent[vertex]] += shares[vertex] * sums[vertex]


@kernel
def _add_downward(order: Ints, parent: Ints, shares: Floats, sums: Floats) -> None:
    for vertex in order:
        if parent[vertex] != NONE:
            sums[vertex] += shares[vertex] * sums[parent[vertex]]


def highest_below(tree: Rooted, values: Floats) -> Ints:
    """For each vertex, the one with the highest value among it and all that hangs from it."""
    highest = np.arange(len(values), dtype=np.int32)
    _pass_highest_upward(tree.order, tree.parent, values.astype(float), highest)
    return highest


@kernel
def _pass_highest_upward(order: Ints, parent: Ints, values: Floats, highest: Ints) -> None:
    for place in range(len(order) - 1, -1, -1):
        vertex = order[place]
        if parent[vertex] != NONE and values[highest[vertex]] >= values[highest[parent[vertex]]]:
            highest[parent[vertex]] = highest[vertex]


def inherited(tree: Rooted, marks: Ints) -> Ints:
    """For each vertex, the nearest mark other than NONE at or above it."""
    marks = marks.astype(np.int32)
    _inherit(tree.order, tree.parent, marks)
    return marks


@kernel
def _inherit(order: Ints, parent: Ints, marks: Ints) -> None:
    for vertex in order:
        if marks[vertex] == NONE and parent[vertex] != NONE:
            marks[vertex] = marks[parent[vertex]]


def paths_to(tree: Tree, vertices: Ints) -> Tree:
    """The part of a tree that leads to these vertices."""
    is_kept = np.zeros(len(tree.via), bool)
    _mark_upward(tree.parent, vertices.astype(np.int32), is_kept)
    return tree._replace(order=tree.order[is_kept[tree.order]])


@kernel
def _mark_upward(parent: Ints, vertices: Ints, is_marked: Flags) -> None:
    for start in vertices:
        vertex = start
        while vertex >= 0 and not is_marked[vertex]:
            is_marked[vertex], vertex = True, parent[vertex]


def has_cycle(ends: Ints, vertex_count: int) -> bool:
    """Whether these edges close a loop."""
    return len(ends) > vertex_count - 1 - int(components(ends, vertex_count).max())


def components(ends: Ints, vertex_count: int) -> Ints:
    """Number the groups of vertices that these edges join, from 0."""
    root = np.arange(vertex_count)
    _join_all(np.ascontiguousarray(ends, np.int32), root)
    return np.asarray(np.cumsum(root == np.arange(vertex_count))[root] - 1)


@subroutine
def root_of(root: Ints, member: int) -> int:
    """The root of a member's set in a union-find, which `root` points toward."""
    while root[member] != member:
        root[member] = root[root[member]]
        member = root[member]
    return member


@kernel
def _join_all(ends: Ints, root: Ints) -> None:
    for edge in range(len(ends)):
        one, other = root_of(root, ends[edge, 0]), root_of(root, ends[edge, 1])
        root[max(one, other)] = min(one, other)
    for vertex in range(len(root)):
        root[vertex] = root[root[vertex]]
