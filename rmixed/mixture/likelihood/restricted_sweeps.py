"""The pass over the data for restricted covariances; ``sweeps`` has the one for full covariances.

For each component k, with zᵢ = Tₖ(uᵢ − μₖ), a sweep computes aₖᵢ = zᵢᵀAₖzᵢ + bₖᵀzᵢ + eₖ, lets the caller turn them into
coefficients cₖᵢ, and returns Σᵢ cₖᵢzᵢ and Σᵢ cₖᵢzᵢzᵢᵀ. Both steps are linear in a few features of a point, so each is
one matrix product of order nKd. That cancels digits if components are much narrower than the data; then each point is
whitened first.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.mixture.covariance.algebra import DENSE, DIAGONAL, Dense
from rmixed.mixture.covariance.blocks import Blocks
from rmixed.mixture.likelihood.sweeps import Weigh

# The entries of a block's (K, points) array, up to which it stays in the processor's cache, and of its whitened points.
_BLOCK_ENTRIES, _WHITENED_ENTRIES = 2**15, 2**20
_MAX_CONDITION = 1e4
# The largest whitener whose fourth power is safe in single precision, and the rows that are searched for ties.
_MAX_SHARPNESS, _PROBED = 1e5, 256
# The share of the means' entries up to which it pays to whiten them one by one.
_MAX_DISTANT = 0.5
# The most products of columns that are kept.
_MAX_FEATURES = 2**24


class Frames(NamedTuple):
    """μ and T of each component."""

    means: Array
    whiteners: Array


class Quadratics(NamedTuple):
    """A, b and e of each component."""

    matrices: Array
    slopes: Array
    offsets: Array


class RestrictedSweeper(ABC):
    """Sweeps over the (d + 1, n) points y = (u, 1), for a given number of components."""

    _algebra: Dense

    def __init__(self, columns: Array, n_components: int) -> None:
        order, size = columns.shape
        width = max(min(_BLOCK_ENTRIES, _WHITENED_ENTRIES // order) // n_components, 128)
        self._columns, self._blocks = columns, [slice(first, first + width) for first in range(0, size, width)]
        self._cached: dict[Any, list[Array]] = {}

    def is_benign(self, frames: Frames) -> bool:
        """Whether ``fast`` cancels at most four digits."""
        means, whiteners = frames
        sizes = (whiteners**2).reshape(len(means), -1).sum(axis=1) + (self._algebra.apply(whiteners, means) ** 2).sum(1)
        return bool(sizes.max() <= _MAX_CONDITION * means.shape[1])

    def careful(self, frames: Frames, quadratics: Quadratics, weigh: Weigh) -> tuple[Array, Array]:
        """A sweep that is accurate for any components."""
        algebra, (means, whiteners), (matrices, slopes, offsets) = self._algebra, frames, quadratics
        firsts, seconds = np.zeros_like(means), np.zeros(whiteners.shape)
        for block in self._blocks:
            white = algebra.map(whiteners, self._columns[:-1, block] - means[:, :, None])
            values = np.einsum("kdn,kdn->kn", algebra.map(matrices, white) + slopes[:, :, None], white)
            weighted = weigh(values + offsets[:, None], block)[:, None] * white
            firsts += weighted.sum(axis=2)
            seconds += algebra.cross(weighted, white)
        return firsts, seconds

    def fast(self, frames: Frames, quadratics: Quadratics, weigh: Weigh, dtype: Any) -> tuple[Array, Array]:
        """A sweep for benign components, in the given precision."""
        algebra, (means, whiteners), (matrices, slopes, offsets) = self._algebra, frames, quadratics
        back, centres = algebra.transposed(whiteners), algebra.apply(whiteners, means)
        pulled = algebra.apply(matrices, centres)
        linear = np.column_stack(
            [algebra.apply(back, slopes - 2 * pulled), offsets + ((pulled - slopes) * centres).sum(1)]
        )
        sums, squares = self._sums(frames, matrices, linear, weigh, dtype)
        totals = algebra.apply(whiteners, sums[:, :-1])
        firsts = totals - sums[:, -1:] * centres
        return firsts, squares - algebra.outer(totals, centres) - algebra.outer(centres, firsts)

    @abstractmethod
    def _sums(self, frames: Frames, matrices: Array, linear: Array, weigh: Weigh, dtype: Any) -> tuple[Array, Any]:
        """Σ cy and Σ c(Tu)(Tu)ᵀ, where a = (Tu)ᵀA(Tu) + linearᵀy."""

    def _features(self, points: Array) -> Array:
        return points

    def _over_features(self, coefficients: Array, weigh: Weigh, dtype: Any) -> Array:
        if dtype not in self._cached:
            self._cached[dtype] = [self._features(self._columns[:, block]).astype(dtype) for block in self._blocks]
        sums, coefficients = np.zeros(coefficients.shape), coefficients.astype(dtype)
        for block, features in zip(self._blocks, self._cached[dtype], strict=True):
            sums += weigh(coefficients @ features, block) @ features.T
        return sums


class DiagonalSweeper(RestrictedSweeper):
    """The features are y and the squares of u, with each column measured from its most often tied value.

    A component that is narrow because it sits on that value then has a mean near zero, and cancels no digits. Where
    a mean is still many standard deviations from zero, that column is whitened first, for that component alone.
    """

    _algebra = DIAGONAL

    def __init__(self, columns: Array, n_components: int) -> None:
        super().__init__(columns, n_components)
        self._anchor = _tied_values(columns[:-1, :: 1 + columns.shape[1] // _PROBED])

    def is_benign(self, frames: Frames) -> bool:
        distant = self._are_distant(frames)
        return bool(distant.mean() <= _MAX_DISTANT and frames.whiteners.max() <= _MAX_SHARPNESS)

    def _are_distant(self, frames: Frames) -> Any:
        return (frames.whiteners * (frames.means - self._anchor)) ** 2 > _MAX_CONDITION

    def fast(self, frames: Frames, quadratics: Quadratics, weigh: Weigh, dtype: Any) -> tuple[Array, Array]:
        distant = self._are_distant(frames)
        shifted = Frames(frames.means - self._anchor, frames.whiteners * ~distant)
        if not distant.any():
            return super().fast(shifted, quadratics, weigh, dtype)
        k, j = np.nonzero(distant)
        means, whiteners, slopes = (each[k, j, None] for each in (*frames, quadratics.slopes))
        bends = np.broadcast_to(quadratics.matrices, distant.shape)[k, j, None]
        owners, starts = np.unique(k, return_index=True)
        sums = np.zeros((2, k.size))

        def with_distant(values: Array, block: slice) -> Array:
            white = whiteners * (self._columns[j, block] - means)
            values[owners] += np.add.reduceat((bends * white + slopes) * white, starts)
            coefficients = weigh(values, block)
            weighted = coefficients[k] * white
            sums[:] += weighted.sum(axis=1), DIAGONAL.cross(weighted, white)
            return coefficients

        firsts, seconds = super().fast(shifted, quadratics, with_distant, dtype)
        firsts[k, j], seconds[k, j] = sums
        return firsts, seconds

    def _features(self, points: Array) -> Array:
        shifted = points[:-1] - self._anchor[:, None]
        return np.vstack([shifted, points[-1], shifted**2])

    def _sums(self, frames: Frames, matrices: Array, linear: Array, weigh: Weigh, dtype: Any) -> tuple[Array, Any]:
        precisions, order = frames.whiteners**2, linear.shape[1]
        sums = self._over_features(np.hstack([linear, matrices * precisions]), weigh, dtype)
        return sums[:, :order], precisions * sums[:, order:]


class BlockSweeper(RestrictedSweeper):
    """The features are y and the products of u within each block."""

    _algebra: Blocks

    def __init__(self, columns: Array, n_components: int, algebra: Blocks) -> None:
        super().__init__(columns, n_components)
        self._algebra = algebra

    def is_benign(self, frames: Frames) -> bool:
        return self._algebra.left.size * self._columns.shape[1] <= _MAX_FEATURES and super().is_benign(frames)

    def _features(self, points: Array) -> Array:
        return np.vstack([points, points[self._algebra.left] * points[self._algebra.right]])

    def _sums(self, frames: Frames, matrices: Array, linear: Array, weigh: Weigh, dtype: Any) -> tuple[Array, Any]:
        times, forth, order = self._algebra.times, frames.whiteners, linear.shape[1]
        back = self._algebra.transposed(forth)
        sums = self._over_features(np.hstack([linear, times(back, times(matrices, forth))]), weigh, dtype)
        return sums[:, :order], times(forth, times(sums[:, order:], back))


class TiedSweeper(RestrictedSweeper):
    """The terms in (Tu)(Tu)ᵀ are the same for all components, so ``fast`` leaves them out of a and of the sums.

    They cancel from the responsibilities and from the Hessian, and the data's second moment gives the rest.
    """

    _algebra = DENSE

    def _sums(self, frames: Frames, matrices: Array, linear: Array, weigh: Weigh, dtype: Any) -> tuple[Array, Any]:
        return self._over_features(linear, weigh, dtype), 0.0


def _tied_values(columns: Array) -> Array:
    """Each row's commonest value, or 0 if it has no ties."""
    ordered, places = np.sort(columns, axis=1), np.arange(columns.shape[1])
    runs = places - np.maximum.accumulate(places * (np.diff(ordered, prepend=-np.inf) > 0), axis=1)
    return ordered[np.arange(len(ordered)), runs.argmax(axis=1)] * runs.any(axis=1)
