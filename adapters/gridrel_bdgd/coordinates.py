"""Places the nodes on the map, from the ends of the spans."""

import numpy as np
import pandas as pd


def node_coordinates(spans: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """x and y by node. `spans` has the ends of their lines; the `others` have no length."""
    spans = spans.dropna(subset=["x1", "x2"])
    node, names = pd.factorize(np.concatenate([spans["from_node"], spans["to_node"]]))
    ends = np.concatenate([spans[f"x{end}"] + 1j * spans[f"y{end}"] for end in (1, 2)])
    point, _ = pd.factorize(ends.round(6))
    # A line may be drawn from either end. A node is at the point that its spans have in common.
    pairs = np.concatenate([node * len(ends) + p for p in (point, np.roll(point, len(spans)))])
    pair, _ = pd.factorize(pairs)
    as_drawn, flipped = np.bincount(pair)[pair].reshape(2, 2, -1).sum(axis=1)
    ends = np.where(np.tile(flipped > as_drawn, 2), np.roll(ends, len(spans)), ends)
    places = np.empty(len(names), complex)
    places[node] = ends
    known = pd.DataFrame({"x": places.real, "y": places.imag}, pd.Index(names, dtype=object))

    near = np.concatenate([others["from_node"], others["to_node"]])
    far = np.roll(near, len(others))
    while (reached := (known.index.get_indexer(near) >= 0) & (known.index.get_indexer(far) < 0)).any():
        found = known.loc[near[reached]].set_axis(far[reached])
        known = pd.concat([known, found[~found.index.duplicated()]])
        near, far = near[~reached], far[~reached]
    return known
