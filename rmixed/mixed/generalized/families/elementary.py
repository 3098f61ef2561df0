"""The functions that densities are made of, each with its first three derivatives."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from rmixed.mixed.generalized.families.jets import Jet, bounded_exp
from rmixed.mixed.generalized.families.stirling import remainder, rising


def exp(x: Any) -> Jet:
    return Jet(*[np.exp(x)] * 4)


def expm1(x: Any) -> Jet:
    return exp(x)._replace(value=np.expm1(x))


def log(x: Any) -> Jet:
    return Jet(np.log(x), *reciprocal(x)[:3])


def log1p(x: Any) -> Jet:
    return Jet(np.log1p(x), *reciprocal(1 + x)[:3])


def reciprocal(x: Any) -> Jet:
    square = (inverse := np.divide(1.0, x)) * inverse
    return Jet(inverse, -square, 2 * square * inverse, -6 * square * square)


def power(x: Any, exponent: Any) -> Jet:
    """A derivative that a whole exponent makes vanish does so at zero too."""
    parts, factor = [], np.ones(np.shape(exponent))
    for order in range(4):
        parts.append(factor * np.power(x, np.where(factor == 0, 0.0, exponent - order)))
        factor = factor * (exponent - order)
    return Jet(*parts)


def sin(x: Any) -> Jet:
    return Jet(value := np.sin(x), slope := np.cos(x), -value, -slope)


def cos(x: Any) -> Jet:
    return Jet(value := np.cos(x), slope := -np.sin(x), -value, -slope)


def tanh(x: Any) -> Jet:
    slope = 1 - (value := np.tanh(x)) * value
    return Jet(value, slope, -2 * value * slope, slope * (4 - 6 * slope))


def arctan(x: Any) -> Jet:
    tilt = -2 * x * (slope := 1 / (1 + x * x))
    return Jet(np.arctan(x), slope, slope * tilt, 2 * slope * (tilt * tilt - slope))


def expit(x: Any) -> Jet:
    """It is never quite 0 or 1, so that its logarithm is finite."""
    odds = bounded_exp(x)
    rest = 1 / (1 + odds)
    density = (mean := odds * rest) * rest
    return Jet(mean, density, density * (rest - mean), density * (1 - 6 * density))


def softplus(x: Any) -> Jet:
    """log(1 + eˣ)."""
    odds = bounded_exp(x)
    rest = 1 / (1 + odds)
    density = (mean := odds * rest) * rest
    return Jet(np.maximum(np.log1p(odds), x), mean, density, density * (rest - mean))


def ndtr(x: Any) -> Jet:
    """The normal distribution function Φ."""
    density = np.exp(-0.5 * (square := x * x)) / math.sqrt(2 * math.pi)
    return Jet(special.ndtr(x), density, -x * density, (square - 1) * density)


def log_ndtr(x: Any) -> Jet:
    """By the ratio φ/Φ."""
    ratio = math.sqrt(2 / math.pi) / special.erfcx(np.minimum(x, 25.0) / -math.sqrt(2))
    second = -ratio * (x + ratio)
    return Jet(special.log_ndtr(x), ratio, second, -ratio - second * (x + 2 * ratio))


def lgamma(x: Any) -> Jet:
    """log Γ(x), for positive x."""
    c = Jet(*[part.reshape(np.shape(x)) for part in remainder(np.atleast_1d(x))])
    second, third = x + 0.5 + c.second - c.first, c.third - 3 * c.second + 2 * c.first - x - 1
    return Jet(special.gammaln(x), np.log(x) + (c.first - 0.5) / x, second / x / x, third / x / x / x)


def stirling_remainder(log_x: Any) -> Jet:
    """As `stirling.remainder`, by log x."""
    return remainder(np.atleast_1d(bounded_exp(log_x)))


def log_rising(log_x: Any, count: Any) -> Jet:
    """As `stirling.rising`, by log x."""
    return rising(*np.broadcast_arrays(np.atleast_1d(bounded_exp(log_x)), count))
