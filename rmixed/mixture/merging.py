"""Fewer components from many, by merging pairs.

If each point belongs to one component, the log-likelihood per point is −Σₖ αₖ(log det Σₖ/2 − log αₖ) and a constant.
The pair whose merger lowers it least goes first, so the parts of a large cluster rejoin before a small one is absorbed.
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.mixture.algebra import Dense
from rmixed.mixture.parameters import Mixture

_Parts = tuple[Array, Array, Array]  # weights, means and covariances


def merged(mixture: Mixture, count: int) -> Mixture:
    """The mixture with pairs merged until ``count`` components are left."""
    algebra, parts = mixture.algebra, (mixture.weights.copy(), mixture.means.copy(), mixture.covariances)
    costs, alive = _costs(algebra, parts), np.ones(mixture.weights.size, dtype=bool)
    unions = np.array([_costs(algebra, _unions(algebra, parts, k)) for k in range(alive.size)])
    while alive.sum() > count:
        losses = np.where(np.triu(alive & alive[:, None], 1), unions - costs - costs[:, None], np.inf)
        kept, gone = divmod(int(losses.argmin()), alive.size)
        for field, joined in zip(parts, _unions(algebra, parts, kept), strict=True):
            field[kept] = joined[gone]
        costs[kept], alive[gone] = unions[kept, gone], False
        unions[kept] = unions[:, kept] = _costs(algebra, _unions(algebra, parts, kept))
    return Mixture(parts[0][alive], parts[1][alive], algebra.root(parts[2][alive]))


def _unions(algebra: Dense, parts: _Parts, k: int) -> _Parts:
    """Component k merged with each of the components in turn."""
    weights, means, covariances = parts
    shares, gaps = weights / (weights + weights[k]), means - means[k]
    share = algebra.each(shares)
    joined = share * covariances + (1 - share) * (covariances[k] + share * algebra.outer(gaps, gaps))
    return weights + weights[k], means[k] + shares[:, None] * gaps, joined


def _costs(algebra: Dense, parts: _Parts) -> Array:
    weights, _, covariances = parts
    return weights * (0.5 * algebra.logdets(covariances) - np.log(weights))
