"""An undirected graph in arrays, and the one search that all its users share."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Ints, kernel, subroutine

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


class Tree(NamedTuple):
    """What a search reached. `via`, `parent` and `last_late` are by vertex."""

    order: Ints  # parents come before their children
    via: Ints  # the edge from the parent; NONE at a start, or UNREACHED
    parent: Ints
    last_late: Ints  # the last late edge on the way there; NONE if there is none, or UNREACHED

    @property
    def reached(self) -> Flags:
        return np.not_equal(self.via, UNREACHED)


def search(
    adjacency: Adjacency, passable: Flags, starts: Ints, late: Flags, blocked: Flags | None = None
) -> Tree:
    """Search breadth first. A `late` edge is crossed only when no other edge is left."""
    count = len(adjacency.first) - 1
    order, via, parent, last_late = np.full((4, count), UNREACHED, np.int32)
    waiting = np.empty((len(adjacency.edge), 2), np.int32)
    starts = starts.astype(np.int64, copy=False)
    if blocked is None:
        blocked = np.zeros(count, bool)
    found = _search(
        adjacency, passable, starts, late, blocked, order, via, parent, last_late, waiting
    )
    return Tree(order[:found], via, parent, last_late)


@kernel
def _search(
    adjacency: Adjacency,
    passable: Flags,
    starts: Ints,
    late: Flags,
    blocked: Flags,
    order: Ints,
    via: Ints,
    parent: Ints,
    last_late: Ints,
    waiting: Ints,
) -> int:
    found = done = waiting_count = waiting_done = 0
    for start in starts:
        if via[start] == UNREACHED and not blocked[start]:
            via[start] = parent[start] = last_late[start] = NONE
            order[found] = start
            found += 1
    while done < found or waiting_done < waiting_count:
        if done == found:
            vertex, slot = waiting[waiting_done, 0], waiting[waiting_done, 1]
            waiting_done += 1
            other = adjacency.other[slot]
            if via[other] == UNREACHED:
                via[other] = last_late[other] = adjacency.edge[slot]
                parent[other] = vertex
                order[found] = other
                found += 1
            continue
        vertex = order[done]
        done += 1
        for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
            edge, other = adjacency.edge[slot], adjacency.other[slot]
            if not passable[edge] or blocked[other] or via[other] != UNREACHED:
                continue
            if late[edge]:
                waiting[waiting_count, 0], waiting[waiting_count, 1] = vertex, slot
                waiting_count += 1
            else:
                via[other], parent[other], last_late[other] = edge, vertex, last_late[vertex]
                order[found] = other
                found += 1
    return found


def inherited(tree: Tree, marks: Ints) -> Ints:
    """For each vertex, the nearest mark other than NONE at or above it."""
    marks = marks.astype(np.int32)
    _inherit(tree.order, tree.parent, marks)
    return marks


@kernel
def _inherit(order: Ints, parent: Ints, marks: Ints) -> None:
    for vertex in order:
        if marks[vertex] == NONE and parent[vertex] != NONE:
            marks[vertex] = marks[parent[vertex]]


def components(ends: Ints, vertex_count: int) -> Ints:
    """Number the groups of vertices that these edges join, from 0."""
    leader = np.arange(vertex_count)
    _join_all(np.ascontiguousarray(ends, np.int32), leader)
    return np.asarray(np.cumsum(leader == np.arange(vertex_count))[leader] - 1)


@subroutine
def leader_of(leader: Ints, member: int) -> int:
    while leader[member] != member:
        leader[member] = leader[leader[member]]
        member = leader[member]
    return member


@kernel
def _join_all(ends: Ints, leader: Ints) -> None:
    for edge in range(len(ends)):
        one, other = leader_of(leader, ends[edge, 0]), leader_of(leader, ends[edge, 1])
        leader[max(one, other)] = min(one, other)
    for vertex in range(len(leader)):
        leader[vertex] = leader[leader[vertex]]
