"""Fewer components from many, by merging pairs.

If each point belongs to one component, the log-likelihood per point is −Σₖ αₖ(log det Σₖ/2 − log αₖ) and a constant.
The pair whose merger lowers it least goes first, so the parts of a large cluster rejoin before a small one is absorbed.
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.mixture.parameters import Mixture, root_of

_Parts = tuple[Array, Array, Array]  # weights, means and covariances


def merged(mixture: Mixture, count: int) -> Mixture:
    """The mixture with pairs merged until ``count`` components are left."""
    parts = mixture.weights.copy(), mixture.means.copy(), mixture.covariances
    losses = np.array([_losses(parts, k) for k in range(mixture.weights.size)])
    while len(losses) > count:
        kept, gone = sorted(divmod(int(losses.argmin()), len(losses)))
        for field, joined in zip(parts, _unions(parts, kept), strict=True):
            field[kept] = joined[gone]
        others = np.arange(len(losses)) != gone
        parts, losses = (parts[0][others], parts[1][others], parts[2][others]), losses[others][:, others]
        losses[kept] = losses[:, kept] = _losses(parts, kept)
    return Mixture(parts[0], parts[1], root_of(parts[2]))


def _unions(parts: _Parts, k: int) -> _Parts:
    """Component k merged with each of the components in turn."""
    weights, means, covariances = parts
    share, gaps = (weights / (weights + weights[k]))[:, None, None], means - means[k]
    within = share * covariances + (1 - share) * covariances[k]
    between = share * (1 - share) * gaps[:, :, None] * gaps[:, None]
    return weights + weights[k], means[k] + share[:, 0] * gaps, within + between


def _losses(parts: _Parts, k: int) -> Array:
    apart = _costs(parts)
    return np.where(np.arange(apart.size) == k, np.inf, _costs(_unions(parts, k)) - apart - apart[k])


def _costs(parts: _Parts) -> Array:
    weights, _, covariances = parts
    return weights * (0.5 * np.linalg.slogdet(covariances)[1] - np.log(weights))
