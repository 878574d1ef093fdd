"""A bound that holds on any network: what no switch or protection can save."""

import numpy as np

from gridrel.compiled import Floats
from gridrel.planning.placement.objective import LoadCosts
from gridrel.topology.adjacency import search
from gridrel.topology.arrays import NetworkArrays


def least_costs_by_section(arrays: NetworkArrays, costs: LoadCosts) -> Floats:
    """A load that no source, tie or generator can reach around a fault waits for the repair."""
    graph = arrays.graph
    passable = graph.closed.copy()
    passable[graph.section_count :] |= arrays.zones.success > 0
    supplies = np.append(graph.starts, graph.generator_vertex[arrays.generators.grid_forming])
    tree = search(graph.adjacency, passable, supplies, np.zeros(len(passable), bool))
    passable[tree.via[tree.via >= 0]] = False
    # A section is the only way in if no other edge leaves what lies below it. Each such edge
    # gets a bit, which cancels where both of its ends are below.
    leaving, parent = [0] * graph.vertex_count, tree.parent.tolist()
    for bit, ends in enumerate(graph.adjacency.ends[passable].tolist()):
        for end in ends:
            leaving[end] ^= 1 << bit
    below = tree.order[tree.via[tree.order] >= 0][::-1].tolist()
    for vertex in below:
        leaving[parent[vertex]] ^= leaving[vertex]
    cut_off = [v for v in below if not leaving[v] and tree.via[v] < graph.section_count]

    floors = np.zeros(graph.section_count)
    for term, weights in enumerate(costs.weights.T):
        load = np.bincount(arrays.load_vertex, weights, graph.vertex_count).tolist()
        for vertex in below:
            load[parent[vertex]] += load[vertex]
        repair = costs.unit_costs(term, arrays.times_h[:, 1])
        floors[tree.via[cut_off]] += repair[tree.via[cut_off]] * np.array(load)[cut_off]
    return np.asarray(floors * arrays.failure_rate * (graph.upstream_end >= 0))
