"""Conway-Maxwell-Poisson counts with the mean μ (Huang 2017). The variance is near φμ, and φ may be below 1.

A count y has a chance in proportion to exp(θy − ν log y!), where ν = 1/φ and θ is whatever gives the mean μ. That is an
exponential family, so the derivatives of its normalising sum are the joint cumulants of y and log y!. Only they are
summed over the counts. The jet of θ then follows from the series of the mean, one order at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaln

from rmixed._typing import Array, Indices
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.counts import Counts
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors

# The sums leave out the counts whose log-chance is so far below the largest.
_DEPTH = 36.0
# A sum over every so many terms of a bell is exact to rounding, if that is below this share of its standard deviation.
_STRIDE = 0.6
_MOST_TERMS, _MOST_MEAN, _CELLS, _MOST_STEPS = 2**14, 1e10, 2**16, 60
_LOG_FACTORIALS = gammaln(np.arange(1.0, _MOST_TERMS + 2))


class ConwayMaxwellPoisson(Counts):
    name = "compois"
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "phi", "the counts vary as little as counts can", "the counts are geometric; try family='negative_binomial'"
        )
    }

    def log_density(self, at: Predictors) -> Any:
        mean, nu = np.exp(np.maximum(self.log_mean(at), -100.0)), np.exp(-at[DISPERSION])
        by_nu = [1.0, change := nu.value - nu]
        while len(by_nu) < 4 and (higher := by_nu[-1] * change / len(by_nu)).terms:
            by_nu.append(higher)
        theta, k = _cumulants(mean.value, nu.value, len(by_nu))
        # The i-th derivative by θ of the sum's logarithm, at the value of θ and the jet of ν.
        series = [sum(k[i, j] * power for j, power in enumerate(by_nu[: 5 - i])) for i in range(5)]
        gap = mean - mean.value - series[1]
        a = gap / k[2, 0]
        for _ in range(1, mean.reach.order):
            a = a + (gap - a * (series[2] + a * (series[3] / 2 + a * (series[4] / 6)))) / k[2, 0]
        log_sum = series[0] + a * (series[1] + a * (series[2] / 2 + a * (series[3] / 6)))
        return (self.y - mean.value) * (theta + a) - nu * (self._log_factorials - gammaln(mean.value + 1)) - log_sum

    def compute_constant(self) -> float:
        return 0.0

    def variance(self, mean: Array) -> Array:
        return _cumulants(np.maximum(mean, 1e-100), 1 / self.dispersion, 1)[1][2, 0]

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """From the moments, with some of the variance left to the random effects."""
        mean = self._excess(predictor)[0]
        ratio = 0.7 * (self.weights @ (self.y - mean) ** 2) / (self.weights @ mean)
        return {DISPERSION: math.log(min(max(float(ratio), 0.1), 3.0))}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        means, nu = (each.ravel() for each in np.broadcast_arrays(np.maximum(mean, 1e-100), 1 / self.dispersion))
        found, shares = np.full(len(means), np.nan), rng.random(len(means))
        for rows, grid in _grids(means, nu, 0.0):
            places = (grid.chances.cumsum(axis=0)[:-1] < shares[rows]).sum(axis=0)
            found[rows] = np.rint(grid.gaps[places, np.arange(len(rows))] + means[rows])
        return found.reshape(mean.shape)


class _Grid(NamedTuple):
    """Some rows' counts along a first axis: y − μ, log y! − log μ! and their chances; with θ and the sum's log."""

    gaps: Array
    logs: Array
    chances: Array
    theta: Array
    log_sum: Array


def _grids(mean: Array, nu: Array, stride_share: float) -> Iterator[tuple[Indices, _Grid]]:
    """Rows that need about as many terms come together. Those that would need too many are left out."""
    depth = _DEPTH / nu
    reach = np.sqrt(2 * (mean + 1) * depth)
    last = mean + 3 + np.minimum(depth / 3 + np.hypot(depth / 3, reach), _DEPTH * (mean + 1))
    first = np.floor(np.maximum(mean - reach - 1, 0.0))
    strides = np.maximum(np.floor(stride_share * np.sqrt(mean / nu)), np.ceil((last - first) / _MOST_TERMS))
    strides = np.where(first > 0, strides, 1.0)
    sizes = np.where(mean < _MOST_MEAN, np.ceil(2 ** (np.ceil(2 * np.log2((last - first) / strides)) / 2)), np.inf)
    for size in np.unique(sizes[sizes <= _MOST_TERMS]).astype(int):
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, -(-len(alike) * size // _CELLS)):
            counts = first[rows] + np.multiply.outer(np.arange(size), strides[rows])
            logs = gammaln(counts + 1) if first[rows].any() else _LOG_FACTORIALS[:size, None]
            yield rows, _solved(counts, logs - gammaln(mean[rows] + 1), mean[rows], nu[rows], strides[rows])


def _solved(counts: Array, logs: Array, mean: Array, nu: Array, strides: Array) -> _Grid:
    """θ by Newton's method on the logarithm of the mean, within a bracket. The start is exact if ν is 0 or 1."""
    theta = np.log(mean) + (nu - 1) * np.where(nu < 1, np.log1p(mean), np.log(np.maximum(mean + 0.5, 1.0)))
    gaps, fall, low, high = counts - mean, nu * logs, np.full(len(mean), -np.inf), np.full(len(mean), np.inf)
    squares = gaps * gaps
    for remaining in reversed(range(_MOST_STEPS)):
        terms = gaps * theta - fall
        terms = np.exp(terms - (largest := terms.max(axis=0)))
        total = terms.sum(axis=0)
        excess, square = (np.einsum("jn,jn->n", terms, each) / total for each in (gaps, squares))
        variance = np.maximum(square - excess * excess, 1e-300)
        if (
            is_done := np.abs(excess) < 1e-8 * np.minimum(np.sqrt(variance), variance) + 1e-14 * mean
        ).all() or not remaining:
            break
        low, high = np.where(excess < 0, theta, low), np.where(excess > 0, theta, high)
        share = np.maximum(excess / mean, 1e-12 - 1)
        trial = theta - np.clip(np.log1p(share) * (1 + share) * mean / variance, -2 - nu, 2 + nu)
        theta = np.where(is_done, theta, np.where((low < trial) & (trial < high), trial, 0.5 * (low + high)))
    return _Grid(gaps, logs, terms / total, theta, largest + np.log(total * strides))


def _cumulants(mean: Any, nu: Any, orders: int) -> tuple[Array, Array]:
    """θ, and the cumulants of order i in y − μ and j in log y! − log μ!, for i + j up to 4 and j below `orders`."""
    shape = np.broadcast(mean, nu).shape
    mean, nu = (np.broadcast_to(each, shape).ravel() for each in (mean, nu))
    theta, k = np.full(len(mean), np.nan), np.full((5, 4, len(mean)), np.nan)
    for rows, grid in _grids(mean, nu, _STRIDE):
        centres = [np.einsum("jn,jn->n", grid.chances, each) for each in grid[:2]]
        gaps, logs, m = grid.gaps - centres[0], grid.logs - centres[1], np.zeros((5, 4, len(rows)))
        for j in range(orders):
            terms = grid.chances * logs**j if j else grid.chances
            for i in range(5 - j):
                m[i, j] = (terms := terms * gaps if i else terms).sum(axis=0)
        m[4, 0] -= 3 * m[2, 0] ** 2
        m[3, 1] -= 3 * m[2, 0] * m[1, 1]
        m[2, 2] -= m[2, 0] * m[0, 2] + 2 * m[1, 1] ** 2
        m[1, 3] -= 3 * m[0, 2] * m[1, 1]
        m[0, 0], m[1, 0], m[0, 1] = grid.log_sum, *centres
        theta[rows], k[..., rows] = grid.theta, m
    return theta.reshape(shape), k.reshape(5, 4, *shape)
