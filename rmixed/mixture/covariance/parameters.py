"""The parameters of a mixture, and their augmented form.

With Σ = RRᵀ, Hosseini and Sra's matrix S = [[Σ + μμᵀ, μ], [μᵀ, 1]] has the factor F = [[R, μ], [0, 1]]. Its inverse T
whitens y = (x, 1). Only factors are kept, because Σ + μμᵀ loses Σ when a component is narrow and far from the origin.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.mixture.covariance.algebra import DENSE, Dense

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Mixture:
    """K weights, (K, d) means, and the covariances' lower Cholesky factors R, stored as the ``algebra`` has it."""

    weights: Array
    means: Array
    roots: Array
    algebra: Dense = field(default=DENSE, kw_only=True)

    @property
    def arrays(self) -> dict[str, Array]:
        """The parameters by name, each with the components along its first axis."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "algebra"}

    @staticmethod
    def joined(mixtures: list[Mixture]) -> Mixture:
        """Several mixtures in a row."""
        first = mixtures[0]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(m, name) for m in mixtures]) for name in first.arrays}
        return replace(first, **arrays)

    def part(self, components: slice) -> Self:
        return type(self)(**{name: array[components] for name, array in self.arrays.items()}, algebra=self.algebra)

    @property
    def covariances(self) -> Array:
        return self.algebra.square(self.roots)

    @lazy
    def inverse_roots(self) -> Array:
        return self.algebra.inverse(self.roots)

    @lazy
    def half_logdets(self) -> Array:
        return np.log(self.algebra.diagonal(self.roots)).sum(axis=1)

    @lazy
    def factors(self) -> Array:
        """F, of shape (K, d + 1, d + 1)."""
        return _affine_maps(self.roots, self.means)

    @lazy
    def whiteners(self) -> Array:
        """T = F⁻¹."""
        return _affine_maps(self.inverse_roots, -np.einsum("kij,kj->ki", self.inverse_roots, self.means))

    def moved(self, weights: Array, shifts: Array, roots: Array) -> Mixture:
        """The mixture whose means and roots are the given ones in each component's whitened coordinates."""
        means = self.means + self.algebra.apply(self.roots, shifts)
        return Mixture(weights, means, self.algebra.times(self.roots, roots), algebra=self.algebra)

    def marginal_factors(self, chosen: list[int]) -> Array:
        """For each component, a matrix A such that AAᵀ is the covariance of the chosen columns."""
        return self.algebra.rows(self.roots, chosen)

    def squared_distances(self, points: Array) -> Array:
        """Mahalanobis's, of shape (K, n)."""
        squares = np.empty((self.weights.size, len(points)))
        for k, (mean, inverse) in enumerate(zip(self.means, self.inverse_roots, strict=True)):
            white = self.algebra.map(inverse, (points - mean).T)
            squares[k] = np.einsum("dn,dn->n", white, white)
        return squares

    def log_joint(self, points: Array) -> Array:
        """log αₖ + log N(xᵢ; μₖ, Σₖ), of shape (n, K)."""
        with np.errstate(divide="ignore"):  # a weight that was set to zero
            log_weights = np.log(self.weights)
        return log_weights - self.half_logdets - 0.5 * (self.squared_distances(points).T + points.shape[1] * LOG_2PI)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        """Independent points, and the components that they came from."""
        labels = rng.choice(self.weights.size, size, p=self.weights / self.weights.sum())
        points = rng.standard_normal((size, self.means.shape[1]))
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[labels == k] = mean + self.algebra.map(root, points[labels == k].T).T
        return points, labels


def _affine_maps(linear: Array, shifts: Array) -> Array:
    count, order = shifts.shape
    maps = np.zeros((count, order + 1, order + 1))
    maps[:, :order, :order], maps[:, :order, order], maps[:, order, order] = linear, shifts, 1.0
    return maps
