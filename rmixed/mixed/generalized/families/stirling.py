"""The log-gamma function without its leading terms.

S(x) = log x! − x log x + x grows only as ½ log 2πx, so sums of it keep the digits that differences of log-gamma
functions lose.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from rmixed._typing import Array
from rmixed.mixed.generalized.families.jets import Jet, compose

# From here on, Stirling's series is exact to rounding.
_SERIES_FROM = 50.0
# With these terms of 1/x, 1/x³ and so on, the series and its three derivatives by log x have 12 digits from x = 8.
_SHIFT = 8
_BERNOULLI = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156])
_SERIES = _BERNOULLI * (-1.0 - 2 * np.arange(len(_BERNOULLI))) ** np.arange(4)[:, None]


def stirling(x: Any) -> Any:
    small, large = np.minimum(x, _SERIES_FROM), np.maximum(x, _SERIES_FROM)
    r = large**-2
    series = 0.5 * np.log(2 * np.pi * large) + (1 / 12 - r * (1 / 360 - r / 1260)) / large
    return np.where(x < _SERIES_FROM, gammaln(small + 1) - xlogy(small, small) + small, series)


def stirling_slope(x: Any) -> Any:
    """S′(x), for positive x."""
    large = np.maximum(x, _SERIES_FROM)
    r = large**-2
    series = 0.5 / large - r * (1 / 12 - r * (1 / 120 - r / 252))
    return np.where(x < _SERIES_FROM, digamma(x + 1) - np.log(x), series)


def remainder(x: Array) -> Jet:
    """c(x) = log Γ(x) − (x − ½) log x + x − ½ log 2π, with its derivatives by log x.

    SciPy's polygamma functions would take most of a fit's time. Small arguments are raised by Γ(x + 1) = xΓ(x).
    """
    small = x < _SHIFT
    raised = x + _SHIFT * small
    powers = np.empty((len(_BERNOULLI), *x.shape))
    powers[0] = 1 / raised
    square = powers[0] * powers[0]
    for before, power in pairwise(powers):
        np.multiply(before, square, out=power)
    jet = np.tensordot(_SERIES, powers, 1)
    if small.any():
        for part, lowered in zip(jet, _lowered(x[small], Jet(*[part[small] for part in jet])), strict=True):
            part[small] = lowered
    return Jet(*jet)


def _lowered(x: Array, raised: Jet) -> Jet:
    """c(x) from c(x + m), by summing R(x, m) = Σ log(1 + j/x) over j < m outright."""
    product, sums = np.ones(len(x)), np.zeros((3, len(x)))
    for j in range(1, _SHIFT):
        product *= (share := x / (x + j))
        sums[0] += share
        sums[1] += (square := share * share)
        sums[2] += square * share
    rise = -np.log(np.maximum(product, 1e-300)), sums[0] - (_SHIFT - 1), sums[0] - sums[1]
    exact = (*rise, sums[0] - 3 * sums[1] + 2 * sums[2])
    tiny = x < 1e-30  # where the product underflows
    if tiny.any():
        exact[0][tiny] = gammaln(_SHIFT) - (_SHIFT - 1) * np.log(x[tiny])
    return Jet(*map(np.subtract, _rising_without(x, _SHIFT, raised), exact))


def rising(x: Array, count: Array) -> Jet:
    """R(x, m) = log Γ(x + m) − log Γ(x) − m log x, with its derivatives by log x. It vanishes as x grows."""
    return Jet(*map(np.subtract, _rising_without(x, count, remainder(x + count)), remainder(x)))


def _rising_without(x: Array, count: Any, raised: Jet) -> Jet:
    """R(x, m) + c(x), given c at x + m."""
    total, growth = x + count, np.log1p(count / x)
    u, v = count / total, x / total
    both, grown = u * v, x * growth
    tilted = both * (u - v)
    c = compose(raised, Jet(None, v, both, tilted))
    bent = grown - x * u
    return Jet(
        (total - 0.5) * growth - count + c.value,
        grown - count + 0.5 * u + c.first,
        bent - 0.5 * both + c.second,
        bent - x * u * u - 0.5 * tilted + c.third,
    )
