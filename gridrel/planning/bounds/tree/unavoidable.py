"""A lower bound that holds on any network: the cost that no switch or protection can save."""

import numpy as np

from gridrel.compiled import Floats
from gridrel.planning.objectives import LoadCosts
from gridrel.topology.adjacency import search, sums_below
from gridrel.topology.arrays import NetworkArrays, sums_by


def unavoidable_costs(arrays: NetworkArrays, costs: LoadCosts) -> Floats:
    """By section: the yearly cost of the loads that no supply can reach until its repair."""
    graph = arrays.graph
    passable = graph.closed.copy()
    passable[graph.section_count :] |= arrays.zones.success > 0
    supplies = np.append(graph.starts, graph.generator_vertex[arrays.generators.grid_forming])
    tree = search(graph.adjacency, passable, supplies, np.zeros(len(passable), bool))
    passable[tree.via[tree.via >= 0]] = False
    # Loads wait for a section's repair if no other edge leaves what lies below it. Each edge off
    # the tree gets a bit, which cancels where both of its ends are below.
    leaving, parent = [0] * graph.vertex_count, tree.parent.tolist()
    for bit, ends in enumerate(graph.adjacency.ends[passable].tolist()):
        for end in ends:
            leaving[end] ^= 1 << bit
    below = tree.order[tree.via[tree.order] >= 0][::-1].tolist()
    for vertex in below:
        leaving[parent[vertex]] ^= leaving[vertex]
    cut_off = [v for v in below if not leaving[v] and tree.via[v] < graph.section_count]

    each_fault = np.zeros(graph.section_count)
    for term, own in enumerate(sums_by(arrays.load_vertex, costs.weights, graph.vertex_count).T):
        load = sums_below(tree, own)
        repair = costs.unit_costs(term, arrays.fault_times_h[:, 1])
        each_fault[tree.via[cut_off]] += repair[tree.via[cut_off]] * load[cut_off]
    return np.asarray(each_fault * arrays.failure_rate * (graph.upstream_end >= 0))
