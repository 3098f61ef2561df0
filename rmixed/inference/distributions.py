"""Tail probabilities and quantiles of t, F and the greatest of several |t|, for arrays of degrees of freedom up to ∞.

If the greatest of some |z| statistics exceeds w with the probability S(w), then that of the |t| statistics exceeds q
with the mean of S(qs) over s² ~ χ²/ν. SciPy integrates its studentised range and multivariate t anew for every value,
which is too slow for a table of contrasts; here S is tabulated once, and the trapezoidal rule in log s does the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from numbers import Real

import numpy as np
import scipy

from rmixed._typing import Array
from rmixed.errors import DataWarning, OptionError, warn

LogTail = Callable[[Array], Array]
# The normal tail beyond this is about to underflow.
_GREATEST = 35.0
# With more degrees of freedom, the mean over s is closer to its limit than to its own rounding.
_MOST_DEGREES = 1e8
_AT_ONCE = 500
# Two groups leave about one degree of freedom. Far below that, a quantile beyond the widest means no limit at all.
_FEWEST_DEGREES, _WIDEST = 0.9, 1e6
# Among more different degrees of freedom than this, quantiles are interpolated.
_NODES = 40
# The quasi-random points for each of a few correlated statistics, and for each of many, as powers of two.
_MOST_POINTS, _FEWEST_POINTS = 15, 9


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise OptionError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")


def t_tails(statistics: Array, degrees: Array) -> Array:
    """Two-sided p-values."""
    low = -np.abs(statistics)
    return 2 * np.where(np.isinf(degrees), scipy.special.ndtr(low), scipy.special.stdtr(degrees, low))


def t_bound(tails: Array | float, degrees: Array) -> Array:
    """The inverse of `t_tails`. Every t interval comes here, so this is where too few degrees of freedom are told."""
    bounds = -np.where(np.isinf(degrees), scipy.special.ndtri(tails / 2), scipy.special.stdtrit(degrees, tails / 2))
    if not (few := np.less(degrees, _FEWEST_DEGREES)).any():
        return bounds
    warn(
        "Some intervals have less than one degree of freedom, so they are extremely wide or have no limits. Their "
        "standard errors depend on a variance that the data cannot tell from zero, and the t approximation fails. "
        "Use bootstrap() for those intervals.",
        DataWarning,
    )
    return np.where(few & (np.abs(bounds) > _WIDEST), math.inf, bounds)


def f_tail(statistic: float, count: int, degrees: float) -> float:
    if math.isinf(degrees):
        return float(scipy.special.chdtrc(count, count * statistic))
    return float(scipy.special.fdtrc(count, degrees, statistic))


def f_bound(tail: float, count: int, degrees: Array) -> Array:
    """The inverse of `f_tail`."""
    return np.where(
        np.isinf(degrees), scipy.special.chdtri(count, tail) / count, scipy.special.fdtri(count, degrees, 1 - tail)
    )


def studentised_tail(log_tail: LogTail, statistics: Array, degrees: Array) -> Array:
    """The probability that the greatest of some |t| statistics exceeds each value, given its logarithm at ν = ∞."""
    if len(statistics) > _AT_ONCE:
        parts = (slice(start, start + _AT_ONCE) for start in range(0, len(statistics), _AT_ONCE))
        return np.concatenate([studentised_tail(log_tail, statistics[at], degrees[at]) for at in parts])
    statistics, degrees = statistics[:, None], np.minimum(degrees, _MOST_DEGREES)[:, None]
    reach = 6.5 / np.sqrt(degrees)
    low = -0.5 * np.log1p(statistics**2 / degrees) - reach - 30 / degrees
    step = (np.minimum(reach, 4.0) - low) / 599
    logs, half = low + step * np.arange(600), degrees / 2
    constant = math.log(2) + half * np.log(half) - half - scipy.special.gammaln(half)
    density = constant + half * (2 * logs - np.expm1(2 * logs))
    tails = log_tail(np.minimum(statistics * np.exp(logs), _GREATEST))
    return np.minimum((step * np.exp(density + tails)).sum(1), 1.0)


def studentised_bound(log_tail: LogTail, tail: float, count: int, degrees: Array) -> Array:
    """The inverse of `studentised_tail`, by bisection between the bound for one of `count` tests and Bonferroni's."""
    distinct, places = np.unique(degrees, return_inverse=True)
    known = 1 / distinct[~np.isnan(distinct)]
    if len(known) > _NODES and np.ptp(known) > 1e-12 and known.max() < 1 / _FEWEST_DEGREES:
        from scipy.interpolate import CubicSpline

        nodes = np.linspace(known.min(), known.max(), _NODES)
        return np.exp(CubicSpline(nodes, np.log(studentised_bound(log_tail, tail, count, 1 / nodes)))(1 / degrees))
    low, high = t_bound(tail, distinct), t_bound(tail / count, distinct)
    for _ in range(32):
        middle = np.sqrt(low * high)
        with np.errstate(invalid="ignore"):  # an infinite bound stays so
            short = studentised_tail(log_tail, middle, distinct) > tail
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high[places]


@lru_cache(maxsize=16)
def pairs_log_tail(count: float) -> LogTail:
    """For the differences of all pairs of `count` independent means: the range over √2.

    The range of k normals exceeds w with the probability k ∫ φ(z) (Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − w))ᵏ⁻¹) dz.
    """
    from scipy.interpolate import CubicSpline

    widths = np.concatenate([np.arange(0, 10, 0.025), np.arange(10, math.sqrt(2) * _GREATEST + 0.5, 0.25)])[:, None]
    z = widths / 2 + np.arange(-10, 10, 0.1)
    below = scipy.special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        beyond = -np.expm1((count - 1) * np.log1p(-np.exp(scipy.special.log_ndtr(z - widths) - below)))
    density = count * np.exp((count - 1) * below - z**2 / 2) / math.sqrt(2 * math.pi)
    return CubicSpline(widths[:, 0] / math.sqrt(2), np.log(0.1 * (density * beyond).sum(1)))


def correlated_log_tail(directions: Array, sides: int = 2) -> LogTail:
    """For normal statistics whose correlations ρ are the products of these unit rows.

    Write zᵢ = ρᵢⱼzⱼ + eᵢ. Then zⱼ is the greatest in size once it exceeds mⱼ = maxᵢ |eᵢ| / (1 − ρᵢⱼ sign eᵢ), so
    S(w) = 2 Σⱼ E Φ(−max(w, mⱼ)). Fixed quasi-random points give the means, with a small relative error in all the tail.
    With one of the `sides`, S is that of the greatest statistic: sizes and signs drop out, and so does the factor 2.
    """
    from scipy.stats import qmc

    size, sign = (np.abs, np.sign) if sides == 2 else (np.positive, np.ones_like)
    directions = directions[~np.triu(size(directions @ directions.T) > 1 - 1e-12, 1).any(axis=0)]
    directions, count = np.transpose(np.linalg.qr(directions.T, mode="r")), len(directions)
    power = int(np.clip(24 - 2 * math.log2(count), _FEWEST_POINTS, _MOST_POINTS))
    uniform = qmc.Sobol(directions.shape[1], seed=0).random_base2(power)
    normals = scipy.special.ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)) @ directions.T
    thresholds, least = [], 0.0 if sides == 2 else -8.0
    for j, correlations in enumerate(directions @ directions.T):
        correlations[j] = 0.0
        rests = normals - normals[:, [j]] * correlations
        rests[:, j] = least
        thresholds.append((size(rests) / (1 - correlations * sign(rests))).max(axis=1))
    ordered, widths = np.sort(np.concatenate(thresholds)), np.arange(least, _GREATEST + 0.01, 0.005)
    beyond, below = (
        np.append(np.cumsum(scipy.special.ndtr(-ordered[::-1]))[::-1], 0.0),
        np.searchsorted(ordered, widths),
    )
    multiples = count * (below + beyond[below] / scipy.special.ndtr(-widths)) / len(ordered)
    # S begins at 1, and the estimate's error there is shared by the other large probabilities.
    tails = sides * multiples * scipy.special.ndtr(-widths)
    multiples /= 1 + (tails[0] - 1) * tails / tails[0]
    return lambda w: np.log(sides * np.interp(w, widths, np.maximum(multiples, 1.0))) + scipy.special.log_ndtr(-w)
