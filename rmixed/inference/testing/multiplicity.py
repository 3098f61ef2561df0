"""P-values and intervals that hold for a family of comparisons at once."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.inference.distributions import range_bound, range_tail, t_bound, t_tails

ADJUSTMENTS = {
    "tukey": "P-values and intervals are adjusted by Tukey's method",
    "holm": "P-values are adjusted by Holm's method, and intervals by Bonferroni's",
    "bonferroni": "P-values and intervals are adjusted by Bonferroni's method",
    "none": "P-values and intervals are not adjusted for multiplicity",
}


def adjusted(method: str, statistics: Array, degrees: Array, level: float) -> tuple[Array, Array]:
    """The p-values of one family, and the multiples of the standard errors that make its intervals.

    Comparisons that are not estimable are NaN. They count as members of the family all the same.
    """
    count, tails = len(statistics), t_tails(statistics, degrees)
    if method == "none" or count < 2:
        return tails, t_bound(1 - level, degrees)
    if method == "tukey":
        means = (1 + math.sqrt(1 + 8 * count)) / 2
        tails = range_tail(math.sqrt(2) * np.abs(statistics), means, degrees)
        return tails, range_bound(1 - level, means, degrees) / math.sqrt(2)
    if method == "holm":
        order = np.argsort(tails)
        tails[order] = np.maximum.accumulate(tails[order] * np.arange(count, 0, -1))
    else:
        tails *= count
    return np.minimum(tails, 1.0), t_bound((1 - level) / count, degrees)
