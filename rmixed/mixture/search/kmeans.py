"""Many runs of k-means at once, from greedy k-means++ seeds (Arthur and Vassilvitskii).

On small data the time of a run is that of its calls to NumPy, so runs that share their calls are nearly free.
"""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array, Indices

_LLOYD_STEPS = 10


def partitions(views: Array, shares: Array, count: int, rng: np.random.Generator) -> Indices:
    """(runs, n) labels, for (runs, d, n) views of the same weighted points."""
    extended = np.concatenate([views, np.ones_like(views[:, :1])], axis=1)
    centres = _seeds(extended, shares, count, rng)
    members = _nearest(extended, centres)
    for _ in range(_LLOYD_STEPS):
        sums = (members * shares) @ extended.swapaxes(1, 2)
        np.divide(sums[..., :-1], sums[..., -1:], out=centres, where=sums[..., -1:] > 0)
        before, members = members, _nearest(extended, centres)
        if np.array_equal(before, members):
            break
    return members.argmax(axis=1)


def _excess(extended: Array, centres: Array) -> Array:
    """(runs, centres, n): squared distances, less the squared length of the point."""
    return np.concatenate([-2 * centres, np.sum(centres**2, axis=2, keepdims=True)], axis=2) @ extended


def _nearest(extended: Array, centres: Array) -> Array:
    """Rounded data have points at equal distances from two centres: the first centre gets those, in any units."""
    excess = _excess(extended, centres)
    excess += 1e-7 * np.arange(centres.shape[1])[:, None]
    return excess == excess.min(axis=1, keepdims=True)


def _seeds(extended: Array, shares: Array, count: int, rng: np.random.Generator) -> Array:
    views, runs = extended[:, :-1], np.arange(len(extended))
    lengths, seeds = np.einsum("rdn,rdn->rn", views, views), []
    gaps, chances = np.full(lengths.shape, np.inf), np.broadcast_to(shares, lengths.shape)
    for tries in [1] + [2 + int(math.log(count))] * (count - 1):
        totals = np.cumsum(chances, axis=1)
        draws = rng.random((runs.size, tries)) * totals[:, -1:]
        offers = views[runs[:, None], :, (totals[:, None, :-1] <= draws[:, :, None]).sum(axis=2)]
        left = np.minimum(np.maximum(_excess(extended, offers) + lengths[:, None], 0.0), gaps[:, None])
        best = (left @ shares).argmin(axis=1)
        gaps = left[runs, best]
        chances = gaps * shares
        seeds.append(offers[runs, best])
    return np.stack(seeds, axis=1)
