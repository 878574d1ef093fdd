"""The 95% intervals of simulated means. Years are taken as independent."""

from collections.abc import Callable

import numpy as np

from gridrel.compiled import Floats
from gridrel.results.indices import ratio

Z_95 = 1.959963984540054


def margin(variance: Floats, years: int) -> Floats:
    """Half the 95% interval of a mean, from the variance of single years."""
    from scipy.special import stdtrit

    error = np.sqrt(ratio(np.maximum(variance, 0), years - 1))
    return np.asarray(stdtrit(years - 1, 0.975) * error)


def index_margins(
    indices_of: Callable[[Floats], dict[str, Floats]], moments: Floats, years: int
) -> Floats:
    """The `margin` of each index that follows from the mean of the years' rows.

    An index such as CAIDI is a ratio of means. By the delta method its variance is g' C g, where g
    is its gradient and C is the covariance of the rows.
    """
    mean = moments[-1] / years
    covariance = moments[:-1] / years - np.outer(mean, mean)
    steps = 1e-4 * np.where(mean > 0, mean, 1)
    above, below = (
        np.array(list(indices_of(mean + sign * np.diag(steps)).values())) for sign in (1, -1)
    )
    gradient = (above - below) / (2 * steps)
    return margin(np.einsum("ij,jk,ik->i", gradient, covariance, gradient), years)
