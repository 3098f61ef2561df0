"""Tail probabilities and quantiles of t, F and the studentised range, for arrays of degrees of freedom up to ∞.

The range of k standard normals exceeds w with the probability S(w) = k ∫ φ(z) (Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − w))ᵏ⁻¹) dz, and
the studentised range exceeds q with the mean of S(qs) over s² ~ χ²/ν. SciPy integrates both anew for every value, which
is too slow for a table of pairs; here S is tabulated once, and the trapezoidal rule in log s does the rest.
"""

from __future__ import annotations

import math
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from rmixed._typing import Array
from rmixed.errors import OptionError

_WIDEST_RANGE = 50.0
# With more degrees of freedom, the mean over s is closer to its limit than to its own rounding.
_MOST_DEGREES = 1e8
_AT_ONCE = 500
# Among more different degrees of freedom than this, quantiles are interpolated.
_NODES = 40


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise OptionError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")


def t_tails(statistics: Array, degrees: Array) -> Array:
    """Two-sided p-values."""
    low = -np.abs(statistics)
    return 2 * np.where(np.isinf(degrees), special.ndtr(low), special.stdtr(degrees, low))


def t_bound(tails: Array | float, degrees: Array) -> Array:
    """The inverse of `t_tails`."""
    return -np.where(np.isinf(degrees), special.ndtri(tails / 2), special.stdtrit(degrees, tails / 2))


def f_tail(statistic: float, count: int, degrees: float) -> float:
    if math.isinf(degrees):
        return float(special.chdtrc(count, count * statistic))
    return float(special.fdtrc(count, degrees, statistic))


def range_tail(statistics: Array, count: float, degrees: Array) -> Array:
    """The probability that the studentised range of `count` means exceeds each statistic."""
    if len(statistics) > _AT_ONCE:
        parts = (slice(start, start + _AT_ONCE) for start in range(0, len(statistics), _AT_ONCE))
        return np.concatenate([range_tail(statistics[at], count, degrees[at]) for at in parts])
    statistics, degrees = statistics[:, None], np.minimum(degrees, _MOST_DEGREES)[:, None]
    reach = 6.5 / np.sqrt(degrees)
    low = -0.5 * np.log1p(statistics**2 / (2 * degrees)) - reach - 30 / degrees
    step = (np.minimum(reach, 4.0) - low) / 599
    logs, half = low + step * np.arange(600), degrees / 2
    constant = math.log(2) + half * np.log(half) - half - special.gammaln(half)
    density = constant + half * (2 * logs - np.expm1(2 * logs))
    tails = _log_range_tail(count)(np.minimum(statistics * np.exp(logs), _WIDEST_RANGE))
    return np.minimum((step * np.exp(density + tails)).sum(1), 1.0)


def range_bound(tail: float, count: float, degrees: Array) -> Array:
    """The inverse of `range_tail`, by bisection between the bound for one pair and Bonferroni's."""
    distinct, places = np.unique(degrees, return_inverse=True)
    known = 1 / distinct[~np.isnan(distinct)]
    if len(known) > _NODES and np.ptp(known) > 1e-12:
        from scipy.interpolate import CubicSpline

        nodes = np.linspace(known.min(), known.max(), _NODES)
        return np.exp(CubicSpline(nodes, np.log(range_bound(tail, count, 1 / nodes)))(1 / degrees))
    low, high = (math.sqrt(2) * t_bound(tail / pairs, distinct) for pairs in (1, count * (count - 1) / 2))
    for _ in range(32):
        middle = np.sqrt(low * high)
        short = range_tail(middle, count, distinct) > tail
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high[places]


@lru_cache(maxsize=16)
def _log_range_tail(count: float) -> Any:
    from scipy.interpolate import CubicSpline

    widths = np.concatenate([np.arange(0, 10, 0.025), np.arange(10, _WIDEST_RANGE + 0.1, 0.25)])[:, None]
    z = widths / 2 + np.arange(-10, 10, 0.1)
    below = special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        beyond = -np.expm1((count - 1) * np.log1p(-np.exp(special.log_ndtr(z - widths) - below)))
    density = count * np.exp((count - 1) * below - z**2 / 2) / math.sqrt(2 * math.pi)
    return CubicSpline(widths[:, 0], np.log(0.1 * (density * beyond).sum(1)))
