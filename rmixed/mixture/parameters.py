"""The parameters of a mixture, and their augmented form.

With Σ = RRᵀ, Hosseini and Sra's matrix S = [[Σ + μμᵀ, μ], [μᵀ, 1]] has the factor F = [[R, μ], [0, 1]]. Its inverse T
whitens y = (x, 1). Only factors are kept, because Σ + μμᵀ loses Σ when a component is narrow and far from the origin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Mixture:
    """K weights, (K, d) means, and the (K, d, d) lower Cholesky factors R of the covariances."""

    weights: Array
    means: Array
    roots: Array

    @property
    def covariances(self) -> Array:
        return self.roots @ transposed(self.roots)

    @lazy
    def inverse_roots(self) -> Array:
        return invert_lower(self.roots)

    @lazy
    def half_logdets(self) -> Array:
        return np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)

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
        return Mixture(weights, self.means + np.einsum("kij,kj->ki", self.roots, shifts), self.roots @ roots)

    def log_joint(self, points: Array) -> Array:
        """log αₖ + log N(xᵢ; μₖ, Σₖ), of shape (n, K)."""
        squares = np.empty((self.weights.size, len(points)))
        for k, (mean, inverse) in enumerate(zip(self.means, self.inverse_roots, strict=True)):
            white = (points - mean) @ inverse.T
            squares[k] = np.einsum("nd,nd->n", white, white)
        return np.log(self.weights) - self.half_logdets - 0.5 * (squares.T + points.shape[1] * LOG_2PI)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        """Independent points, and the components that they came from."""
        labels = rng.choice(self.weights.size, size, p=self.weights / self.weights.sum())
        points = rng.standard_normal((size, self.means.shape[1]))
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[labels == k] = mean + points[labels == k] @ root.T
        return points, labels


def count_parameters(n_components: int, n_features: int) -> int:
    """The free parameters: weights, means and full covariances."""
    return n_components * (n_features + 1) * (n_features + 2) // 2 - 1


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def invert_lower(roots: Array) -> Array:
    """Inverses of lower triangular matrices. Solving the transposes needs no pivots, and so keeps the zeros."""
    return transposed(np.asarray(np.linalg.inv(transposed(roots)), dtype=float))


def triangular_root(factors: Array) -> Array:
    """The lower Cholesky factor of AAᵀ for each A, without forming that product."""
    upper = np.asarray(np.linalg.qr(transposed(factors), mode="r"))
    return transposed(upper) * np.copysign(1.0, np.diagonal(upper, axis1=-2, axis2=-1))[..., None, :]


def root_of(covariances: Array) -> Array:
    """Lower Cholesky factors of matrices that rounding may have left slightly indefinite."""
    try:
        return np.asarray(np.linalg.cholesky(covariances), dtype=float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariances)
        least = 1e-15 * np.where(values[..., -1:] > 0, values[..., -1:], 1.0)
        return triangular_root(vectors * np.sqrt(np.maximum(values, least))[..., None, :])


def _affine_maps(linear: Array, shifts: Array) -> Array:
    count, order = shifts.shape
    maps = np.zeros((count, order + 1, order + 1))
    maps[:, :order, :order], maps[:, :order, order], maps[:, order, order] = linear, shifts, 1.0
    return maps
