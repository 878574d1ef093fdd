"""How well the fit predicts records that it was not fitted to, beside simpler ways to predict.

A patrol is kept if it lowers the error in left-out hours by 2%. The skill reported is that of the
fit that was kept, which this choice flatters a little.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gridrel.compiled import Flags, Floats
from gridrel.messages.message import Message
from gridrel.records.calibration.load_record import MEASURES, by_load, weights_of
from gridrel.topology.arrays import NetworkArrays

_MOST_FOLDS = 5
# To count as better, an error must be lower by this share.
_MARGIN = 0.02

# From a record by load, [measure, load] for every load of the network.
Predictor = Callable[[pd.DataFrame], Floats]


class Skill(NamedTuple):
    table: pd.DataFrame  # by predictor
    left_out: str  # "years", "feeders" or "branches"
    has_skill: bool
    verdict: list[Message]


def measure_skill(arrays: NetworkArrays, rows: pd.DataFrame, fitted: Predictor) -> Skill:
    """Fit again without each part of the record in turn, and predict that part."""
    left_out, folds = _folds(arrays, rows)
    distance_km = _distance_km(arrays)
    predictors: dict[str, Predictor] = {
        "gridrel": fitted,
        "mean": lambda known: _along(np.zeros(len(distance_km)), known),
        "distance": lambda known: _along(distance_km, known),
    }
    if left_out == "years":
        predictors["own_past"] = lambda known: _own_past(len(distance_km), known)
    predicted = {name: np.full((len(rows), 2), np.nan) for name in predictors}
    for fitting, testing in folds:
        known = by_load(rows[fitting])
        for name, predictor in predictors.items():
            predicted[name][testing] = predictor(known).T[rows["load"][testing]]
    scores = {name: _scores(rows, values) for name, values in predicted.items()}
    table = pd.DataFrame.from_dict(scores, "index").rename_axis("predictor")
    # One figure for all ranks no load; it differs between the parts only by what each leaves out.
    table.loc["mean", [f"{measure}_rank_correlation" for measure in MEASURES]] = np.nan
    if not folds:
        return Skill(table, left_out, False, [Message("skill_unmeasured")])
    count = rows["load"].nunique()
    verdict = [Message(f"skill_by_{left_out}")]
    verdict += [note for measure in MEASURES for note in _verdict(table, measure, count)]
    return Skill(table, left_out, _beats_the_mean(table, MEASURES[0], count), verdict)


def patrol_verdict(plain: Skill, patrolled: Skill, km_per_h: float) -> tuple[bool, Message]:
    """Whether the fit with a patrol predicts the left-out hours clearly better, and the words."""
    without, error = (float(s.table["hours_error"]["gridrel"]) for s in (plain, patrolled))
    is_better = error < (1 - _MARGIN) * without
    code = "patrol_fitted" if is_better else "patrol_not_fitted"
    return is_better, Message(code, km_per_h=km_per_h, error=error, other=without)


def _folds(arrays: NetworkArrays, rows: pd.DataFrame) -> tuple[str, list[tuple[Flags, Flags]]]:
    """What is left out, and for each trial the rows to fit and the rows to predict."""
    year = rows["year"].to_numpy()
    if len(years := np.unique(year)) > 1:
        later = years[1:] if len(years) <= _MOST_FOLDS else years[len(years) // 2 :]
        blocks = np.array_split(later, min(len(later), _MOST_FOLDS))
        return "years", [(year < block[0], np.isin(year, block)) for block in blocks]
    feeders, feeder = np.unique(arrays.load_feeder[rows["load"]], return_inverse=True)
    if len(feeders) > 1:
        left_out, part = "feeders", feeder % _MOST_FOLDS
    else:  # zones are numbered along the feeder, so a run of them is a branch or a few
        place = np.argsort(np.argsort(arrays.load_zone[rows["load"]], kind="stable"))
        left_out, part = "branches", place * _MOST_FOLDS // len(rows)
    return left_out, [(part != one, part == one) for one in np.unique(part) if len(rows) > 1]


def _distance_km(arrays: NetworkArrays) -> Floats:
    """Of each load from its source, along the lines."""
    graph = arrays.graph
    length_km = np.zeros(len(graph.closed))
    length_km[: graph.section_count] = arrays.tables["sections"]["length_km"].fillna(0)
    ends = graph.adjacency.ends[graph.closed]
    shortest = pd.Series(length_km[graph.closed] + 1e-9).groupby(list(ends.T)).min()
    cells = tuple(shortest.index.get_level_values(end).to_numpy(np.int32) for end in (0, 1))
    links = csr_array((shortest.to_numpy(), cells), (graph.vertex_count, graph.vertex_count))
    found = dijkstra(links, directed=False, indices=graph.starts, min_only=True)
    return np.asarray(np.nan_to_num(found[arrays.load_vertex], posinf=0).round(6))


def _along(position: Floats, known: pd.DataFrame) -> Floats:
    """A straight line through the customers' records; their mean if all have one position."""
    weights = weights_of(known)
    away = position - np.average(position[known.index], weights=weights)
    own, record = away[known.index], known[MEASURES].to_numpy()
    spread = weights @ own**2
    slope = (weights * own) @ record / spread if spread > 1e-12 else np.zeros(2)
    mean = np.average(record, axis=0, weights=weights)
    return np.asarray(np.maximum(mean[:, None] + np.outer(slope, away), 0))


def _own_past(load_count: int, known: pd.DataFrame) -> Floats:
    """A load with no past gets the mean."""
    predicted = _along(np.zeros(load_count), known)
    predicted[:, known.index] = known[MEASURES].to_numpy().T
    return predicted


def _scores(rows: pd.DataFrame, predicted: Floats) -> dict[str, float]:
    """The mean error for a customer and year, and Spearman's correlation over loads in a year."""
    tested = ~np.isnan(predicted[:, 0])
    rows, scores = rows[tested], {}
    for measure, values in zip(MEASURES, predicted[tested].T, strict=True):
        misses = np.abs(values - rows[measure].to_numpy())
        # Rounding keeps loads that are alike tied.
        pairs = pd.DataFrame({"predicted": values, "recorded": rows[measure]}).round(9)
        ranks = pairs.groupby(rows["year"]).rank(pct=True)
        ranks -= ranks.groupby(rows["year"]).transform("mean")
        error = np.average(misses, weights=weights_of(rows)) if len(rows) else np.nan
        scores[f"{measure}_error"] = float(error)
        scores[f"{measure}_rank_correlation"] = float(ranks.round(12).corr().iloc[0, 1])
    return scores


def _beats_the_mean(table: pd.DataFrame, measure: str, load_count: int) -> bool:
    """With a lower error, and a ranking two standard errors better than a random one."""
    error, rank = table[f"{measure}_error"], table.loc["gridrel", f"{measure}_rank_correlation"]
    return bool(error["gridrel"] < (1 - _MARGIN) * error["mean"] and rank > 2 / np.sqrt(load_count))


def _verdict(table: pd.DataFrame, measure: str, load_count: int) -> Iterator[Message]:
    error, rank = (table[f"{measure}_{score}"].to_dict() for score in ("error", "rank_correlation"))
    what = Message(f"measure_{measure}")
    code = "skill_found" if _beats_the_mean(table, measure, load_count) else "no_skill"
    yield Message(code, measure=what, error=error["gridrel"], other=error["mean"])
    for name in table.index[2:]:
        words = {"measure": what, "rival": Message(f"predictor_{name}")}
        if not error["gridrel"] < (1 - _MARGIN) * error[name]:
            yield Message("error_no_better", error=error["gridrel"], other=error[name], **words)
        elif rank[name] >= rank["gridrel"]:
            yield Message("ranking_no_better", rank=rank["gridrel"], other=rank[name], **words)
