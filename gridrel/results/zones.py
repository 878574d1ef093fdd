"""Results by protection zone: the sections whose faults one breaker, recloser or fuse clears."""

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Floats, Ints
from gridrel.results.indices import ratio
from gridrel.topology.adjacency import inherited, sums_below
from gridrel.topology.arrays import CUSTOMERS, NetworkArrays, sums_by


def zone_heads(arrays: NetworkArrays) -> Ints:
    """For each vertex, find the breaker, recloser or fuse that protects it, or else its source.

    Devices are numbered by their rows, and sources follow them. A dead vertex has NONE.
    """
    graph, tree = arrays.graph, arrays.graph.normal_tree
    device = tree.via - graph.section_count
    is_below_one = np.append(graph.is_protective, False)[np.maximum(device, NONE)]
    marks = np.where(is_below_one, device, NONE)
    marks[graph.starts[::-1]] = len(graph.is_tie) + graph.source_order[::-1]
    return inherited(tree, marks)


def zones_table(arrays: NetworkArrays, caused: Floats) -> pd.DataFrame:
    """A row for each zone that has sections or outages, named after the device at its head.

    `caused` has a row for each section and then each source: the customer interruptions, customer
    hours and kWh that its outages cause in a year.
    """
    graph, tables, head = arrays.graph, arrays.tables, zone_heads(arrays)
    names = np.concatenate((tables["devices"].index, tables["sources"].index))
    kinds = np.concatenate((tables["devices"]["kind"], ["source"] * len(tables["sources"])))
    count, section_head = len(names), head[graph.adjacency.ends[: graph.section_count, 0]]

    def by_zone(heads: Ints, *columns: Floats) -> Floats:
        is_live = heads != NONE
        return sums_by(heads[is_live], np.column_stack(columns)[is_live], count).T

    length_km = tables["sections"]["length_km"].to_numpy(float, na_value=0.0)
    sizes = by_zone(section_head, np.ones(len(length_km)), length_km, arrays.failure_rate)
    sizes[2, len(graph.is_tie) :] += tables["sources"]["failure_rate"].to_numpy(float, na_value=0.0)
    element_head = np.concatenate((section_head, np.arange(len(graph.is_tie), count)))
    interruptions, hours, ens_kwh = by_zone(element_head, *caused.T)
    customers = arrays.weights[:, CUSTOMERS]
    tree, fed = graph.normal_tree, np.zeros(count)
    below = sums_below(tree, sums_by(arrays.load_vertex, customers[:, None], len(head))[:, 0])
    np.maximum.at(fed, head[tree.order], below[tree.order])  # the most is at the zone's head
    feeder = np.full(count + 1, NONE)
    feeder[section_head] = arrays.section_feeder
    # A zone whose sections lie on several feeders belongs to none of them.
    feeder[section_head[feeder[section_head] != arrays.section_feeder]] = NONE
    columns = {
        "kind": kinds,
        "sections": sizes[0].astype(int),
        "length_km": sizes[1],
        "customers": fed,
        "failure_rate": sizes[2],
        "saifi": ratio(interruptions, customers.sum()),
        "saidi": ratio(hours, customers.sum()),
        "ens_kwh": ens_kwh,
        "saifi_share": ratio(interruptions, interruptions.sum()),
        "saidi_share": ratio(hours, hours.sum()),
        "ens_share": ratio(ens_kwh, ens_kwh.sum()),
        "feeder": np.append(arrays.feeder_ids.to_numpy(), np.array([None]))[feeder[:count]],
    }
    # A source and a device may share an id.
    is_repeat = pd.Index(names).duplicated()
    names[is_repeat] = [f"source {name}" for name in names[is_repeat]]
    table = pd.DataFrame(columns, pd.Index(names, dtype=object, name="id"))
    return table[(sizes[0] > 0) | (hours > 0) | (ens_kwh > 0)]
