"""Places devices one at a time, each where it saves most."""

import numpy as np

from gridrel.compiled import Floats
from gridrel.errors import InputError
from gridrel.planning.placement.scoring import Scorer
from gridrel.planning.placement.sites import Chosen


def greedy(scorer: Scorer, count: int) -> tuple[Chosen, list[Floats]]:
    """The sites in the order picked, and what every site would have saved in each round."""
    chosen: Chosen = ()
    rounds = []
    for left in range(count, 0, -1):
        saved = scorer.savings(
            chosen, ~(scorer.separates & scorer.tree.is_scored), scorer.left_s / left
        )
        if np.isnan(saved).all():
            raise InputError(
                f"max_in_series leaves no site after greedy's first {len(chosen)}: "
                "ask for fewer devices, or use the exact method"
            )
        rounds.append(saved)
        chosen += (scorer.best_of(saved),)
    return chosen, rounds
