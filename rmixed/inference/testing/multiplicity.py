"""P-values and intervals that hold for a family of comparisons at once."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.errors import check_option
from rmixed.inference.distributions import (
    correlated_log_tail,
    f_bound,
    f_tail,
    pairs_log_tail,
    studentised_bound,
    studentised_tail,
    t_bound,
    t_tails,
)

# The methods that need only the p-values, with statsmodels' name for each.
_OF_TAILS = {"bonferroni": "bonferroni", "sidak": "sidak", "holm": "holm", "fdr": "fdr_bh", "by": "fdr_by"}
ADJUSTMENTS = {
    "tukey": "adjusted by Tukey's method",
    "dunnett": "adjusted by Dunnett's method (multivariate t)",
    "sidak": "adjusted by Šidák's method",
    "scheffe": "adjusted by Scheffé's method",
    "bonferroni": "adjusted by Bonferroni's method",
    "holm": "adjusted by Holm's method",
    "fdr": "adjusted by Benjamini and Hochberg's method",
    "by": "adjusted by Benjamini and Yekutieli's method",
    "none": "not adjusted for multiplicity",
}
# These have no intervals of their own, and take Bonferroni's.
_STEPWISE = ("holm", "fdr", "by")
_SPELLINGS = {"mvt": "dunnett", "bh": "fdr"}


def read_adjustment(given: str) -> str:
    """One of `ADJUSTMENTS`. R's spellings are allowed."""
    method = _SPELLINGS.get(given.lower(), given.lower()) if isinstance(given, str) else given
    check_option("adjust", method, ADJUSTMENTS)
    return method


def described(method: str, has_tests: bool) -> str:
    """A sentence, without its full stop."""
    if not has_tests:
        return f"Intervals are {ADJUSTMENTS['bonferroni' if method in _STEPWISE else method]}"
    if method in _STEPWISE:
        return f"P-values are {ADJUSTMENTS[method]}, and intervals by Bonferroni's"
    return f"P-values and intervals are {ADJUSTMENTS[method]}"


def adjusted_tails(method: str, tails: Array) -> Array:
    from statsmodels.stats.multitest import multipletests

    with np.errstate(divide="ignore"):
        return multipletests(tails, method=_OF_TAILS[method])[1] if len(tails) > 1 else tails


def adjusted(method: str, statistics: Array, degrees: Array, roots: Array, level: float) -> tuple[Array, Array]:
    """The p-values of one family, and the multiples of the standard errors that make its intervals.

    The products of the rows of `roots` are the estimates' covariances.
    """
    count, tail = len(statistics), 1 - level
    if method == "none" or count < 2:
        return t_tails(statistics, degrees), t_bound(tail, degrees)
    if method in _OF_TAILS:
        each = -math.expm1(math.log(level) / count) if method == "sidak" else tail / count
        return adjusted_tails(method, t_tails(statistics, degrees)), t_bound(each, degrees)
    directions = roots / np.linalg.norm(roots, axis=1, keepdims=True)
    if method == "scheffe":
        rank = int(np.linalg.matrix_rank(directions, 1e-9))
        tails = [f_tail(statistic**2 / rank, rank, df) for statistic, df in zip(statistics, degrees, strict=True)]
        return np.array(tails), np.sqrt(rank * f_bound(tail, rank, degrees))
    means = (1 + math.sqrt(1 + 8 * count)) / 2
    log_tail = pairs_log_tail(means) if method == "tukey" else correlated_log_tail(directions)
    return studentised_tail(log_tail, np.abs(statistics), degrees), studentised_bound(log_tail, tail, count, degrees)


def one_sided(method: str, statistics: Array, degrees: Array, roots: Array, level: float) -> tuple[Array, Array]:
    """As `adjusted`, where only large statistics count, for "dunnett" and the methods that need only p-values."""
    count, tail, tails = len(statistics), 1 - level, t_tails(statistics, degrees) / 2
    tails = np.where(statistics > 0, tails, 1 - tails)
    if method == "none" or count < 2:
        return tails, t_bound(2 * tail, degrees)
    if method in _OF_TAILS:
        each = -math.expm1(math.log(level) / count) if method == "sidak" else tail / count
        return adjusted_tails(method, tails), t_bound(2 * each, degrees)
    log_tail = correlated_log_tail(roots / np.linalg.norm(roots, axis=1, keepdims=True), sides=1)
    bounds = studentised_bound(lambda w: log_tail(w) + math.log(2), 2 * tail, count, degrees)
    return studentised_tail(log_tail, statistics, degrees), bounds
