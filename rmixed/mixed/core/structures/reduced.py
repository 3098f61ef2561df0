"""Ψ = LLᵀ with L of d columns, the term `rr`; and Ψ = LLᵀ + diag(u²), the term `fa`.

L lives on the fixed-rank manifold. Along its changes δ, Ψ moves by ξ = δLᵀ + Lδᵀ, and the Hessian gains 2 tr(δᵢᵀΓδⱼ).
So a column of L that vanishes is a finite step away, as is a uᵢ of zero. The parameters are the lower trapezoid of L
by columns, and then u.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array
from rmixed.linalg.factor_analysis import factor_analysis
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds import Euclidean, FixedRank, Manifold, Product
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.manifolds.fixed_rank import FixedRankSpace
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure
from rmixed.mixed.core.structures.unstructured import Unstructured

# No step of the start leaves a factor less variance than this share of its sampling variance.
_LEAST_SHARE = 0.01
# An effect whose specific variance is below this share of its variance has none.
_NO_SHARE = 1e-6


@dataclass(frozen=True, kw_only=True)
class ReducedRank(Structure):
    rank: int

    @property
    def width(self) -> int:
        """The columns of L, which are fewer than asked for if the term's columns depend on each other."""
        return min(self.rank, self.order)

    def whitener(self, root: Array) -> Array:
        """Any change of columns keeps the rank. Rounding is cleared, so that indicators keep their zeros."""
        whitener, lengths = Unstructured(self.order).whitener(root), np.linalg.norm(root, axis=0)
        return np.where(np.abs(whitener) * lengths[:, None] < 1e-13, 0.0, whitener)

    def count(self, columns: int) -> int:
        return FixedRank(columns, self.rank).dimension

    def parts(self, factor: Array) -> tuple[Array, Array]:
        """L and u, from a factor of Ψ. Each row of L is as accurate as its own size allows."""
        factor = np.pad(factor, ((0, 0), (0, max(self.rank - factor.shape[1], 0))))
        scaled = factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-300)
        return factor @ np.linalg.svd(scaled)[2][: self.rank].T, np.zeros(0)

    def theta(self, factor: Array) -> Array:
        loadings, specific = self.parts(factor)
        upper = np.linalg.qr(loadings.T).R
        upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
        return np.append(upper[np.triu_indices(self.rank, m=len(factor))], specific) + 0.0

    def from_theta(self, theta: Array, columns: int) -> Array:
        upper, places = np.zeros((columns, columns)), np.triu_indices(self.rank, m=columns)
        upper[places] = theta[: len(places[0])]
        return upper.T

    @cached_property
    def manifold(self) -> Manifold:
        return FixedRank(self.order, self.width)

    def nearest(self, factor: Array) -> FixedRankSpace:
        axes, scales, _ = np.linalg.svd(factor)
        return FixedRankSpace(axes[:, : self.width] * scales[: self.width])

    def root(self, space: FixedRankSpace) -> RelativeFactor:
        scales = np.pad(space.singular_values, (0, self.order - self.width))
        return RelativeFactor(space.axes, scales, np.arange(self.width))

    def basis(self, space: FixedRankSpace) -> Array:
        half = space.directions @ space.point.T
        return half + half.swapaxes(1, 2)

    def curvature(self, space: FixedRankSpace, slope: Array) -> Array:
        return 2 * np.tensordot(space.directions, slope @ space.directions, ((1, 2), (1, 2)))

    def on_boundary(self, space: FixedRankSpace) -> FixedRankSpace | None:
        if (scales := space.singular_values).min() >= SINGULAR_SCALE:
            return None
        return FixedRankSpace(space.axes[:, : self.width] * np.where(scales < SINGULAR_SCALE, 0.0, scales))

    @property
    def has_pattern(self) -> bool:
        """Optima differ in which effects the factors explain."""
        return True

    def with_correlation(self, factor: Array, share: float) -> Array:
        return factor @ self._drawn(np.random.default_rng(round(1000 * share)))

    @property
    def initial(self) -> Array:
        return 0.3 * self._drawn(np.random.default_rng(0))

    def _drawn(self, rng: np.random.Generator) -> Array:
        """A factor of this structure in which every effect has a part."""
        return rng.standard_normal((self.order, self.order)) * (np.arange(self.order) < self.rank) / self.order**0.5

    def stepped(self, factor: Array, expected: Array, observed: Array, levels: int) -> Array | None:
        """Fisher's scoring step for a free Ψ, as if the levels were alike, cut to this rank in the metric of A."""
        values, axes = np.linalg.eigh(expected)
        if not values[-1] > 0:
            return factor
        roots = np.sqrt(np.maximum(values, 1e-6 * values[-1]))
        whitened, inverse = (axes * roots).T @ factor / levels**0.5, axes / roots
        spreads, directions = np.linalg.eigh(whitened @ whitened.T + inverse.T @ (observed - expected) @ inverse)
        kept = np.arange(self.order) >= self.order - self.width
        return inverse @ directions * np.sqrt(levels * np.maximum(spreads, _LEAST_SHARE)) * kept


@dataclass(frozen=True, kw_only=True)
class FactorAnalytic(Structure):
    rank: int

    @cached_property
    def _common(self) -> ReducedRank:
        return ReducedRank(self.order, rank=self.rank)

    def whitener(self, root: Array) -> Array:
        squares = (root * root).sum(0)
        return np.diag(np.where(squares == 0, squares.mean(), squares) ** -0.5)

    def count(self, columns: int) -> int:
        return self._common.count(columns) + columns

    def parts(self, factor: Array) -> tuple[Array, Array]:
        """L and u, from a factor of Ψ."""
        loadings, specific = factor_analysis(factor @ factor.T, self.rank)
        return loadings, np.sqrt(specific)

    def theta(self, factor: Array) -> Array:
        loadings, specific = self.parts(factor)
        return np.append(self._common.theta(loadings), specific)

    def from_theta(self, theta: Array, columns: int) -> Array:
        return _joined(self._common.from_theta(theta, columns), theta[-columns:])

    @cached_property
    def manifold(self) -> Manifold:
        return Product(self._common.manifold, Euclidean(self.order))

    def nearest(self, factor: Array) -> ProductSpace:
        loadings, specific = self.parts(factor)
        return ProductSpace([FixedRankSpace(loadings), EuclideanSpace(specific)])

    def root(self, space: ProductSpace) -> RelativeFactor:
        loadings, specific = space.point
        return RelativeFactor.of(np.hstack([loadings, np.diag(specific)]))

    def basis(self, space: ProductSpace) -> Array:
        own = np.diag(2 * space.point[1])[:, :, None] * np.eye(self.order)
        return np.concatenate([self._common.basis(space.parts[0]), own])

    def curvature(self, space: ProductSpace, slope: Array) -> Array:
        return block_diag(self._common.curvature(space.parts[0], slope), np.diag(2 * slope.diagonal()))

    def on_boundary(self, space: ProductSpace) -> ProductSpace | None:
        common, specific = self._common.on_boundary(space.parts[0]), space.point[1]
        if common is None and np.abs(specific).min() >= SINGULAR_SCALE:
            return None
        return ProductSpace([common or space.parts[0], EuclideanSpace(specific * (np.abs(specific) >= SINGULAR_SCALE))])

    def without_specific_variance(self, factor: Array) -> list[int]:
        return np.flatnonzero(self.parts(factor)[1] ** 2 <= _NO_SHARE * (factor * factor).sum(1)).tolist()

    @property
    def has_pattern(self) -> bool:
        return True

    def with_correlation(self, factor: Array, share: float) -> Array:
        sizes = np.linalg.norm(factor, axis=1)
        return _joined(
            self._common.with_correlation(factor, share) * self.order**0.5, np.full(self.order, sizes.mean())
        )

    @property
    def initial(self) -> Array:
        return _joined(self._common.initial, np.ones(self.order))


def _joined(loadings: Array, specific: Array) -> Array:
    """A square factor of LLᵀ + diag(u²)."""
    return np.linalg.qr(np.vstack([loadings.T, np.diag(specific)])).R.T
