"""Mixtures of factor analysers: Σ = LLᵀ + Ψ, with d × q loadings L and a diagonal noise Ψ.

With F = Ψ⁻¹L and M = I + LᵀF, the precision is P = Ψ⁻¹ − AFᵀ, where A = PL = FM⁻¹. No d × d matrix is formed.
A residual r has the scores m = Aᵀr, and rᵀPr = eᵀΨ⁻¹e + mᵀm for e = r − Lm, which cancels no digits if noise is tiny.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.mixture.covariance.algebra import DENSE, DIAGONAL, Dense, transposed
from rmixed.mixture.covariance.parameters import Mixture

_POWER_STEPS, _SPARE_DIRECTIONS = 4, 3
# At a start, each factor and each column's noise have at least this share of a column's variance.
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class FactorMixture(Mixture):
    """``roots`` are the (K, d) standard deviations of the noise, and ``loadings`` have the shape (K, d, q)."""

    loadings: Array = field(kw_only=True)
    algebra: Dense = field(default=DIAGONAL, kw_only=True)

    @lazy
    def noise(self) -> Array:
        return self.roots**2

    @lazy
    def _principal(self) -> tuple[Array, Array, Array]:
        return np.linalg.svd(self.loadings / self.roots[..., None], full_matrices=False)

    @lazy
    def half_logdets(self) -> Array:
        return np.log(self.roots).sum(axis=1) + 0.5 * np.log1p(self._principal[1] ** 2).sum(axis=1)

    @lazy
    def scorers(self) -> Array:
        """A."""
        left, values, right = self._principal
        return (left * (values / (1 + values**2))[:, None]) @ right / self.roots[..., None]

    @lazy
    def score_covariances(self) -> Array:
        """M⁻¹, the covariance of the factors given a point."""
        _, values, right = self._principal
        return transposed(right) / (1 + values**2)[:, None] @ right

    @lazy
    def precision_diagonals(self) -> Array:
        left, values, _ = self._principal
        shares = np.maximum(1 - (left**2).sum(axis=2), 0.0) + DENSE.apply(left**2, 1 / (1 + values**2))
        return shares / self.noise

    def covariance_times(self, columns: Array) -> Array:
        return self.loadings @ (transposed(self.loadings) @ columns) + self.noise[..., None] * columns

    def precision_times(self, columns: Array) -> Array:
        return (columns - self.loadings @ (transposed(self.scorers) @ columns)) / self.noise[..., None]

    def explained(self, columns: Array) -> tuple[Array, Array, Array]:
        """Pr, m and rᵀPr, for the residuals r of (d, n) points from each mean."""
        residuals = columns - self.means[..., None]
        scores = transposed(self.scorers) @ residuals
        residuals -= self.loadings @ scores
        pulls = residuals * (1 / self.noise[..., None])
        return pulls, scores, np.einsum("kdn,kdn->kn", pulls, residuals) + np.einsum("kqn,kqn->kn", scores, scores)

    def squared_distances(self, points: Array) -> Array:
        return np.vstack([self.part(slice(k, k + 1)).explained(points.T)[2] for k in range(self.weights.size)])

    def marginal_factors(self, chosen: list[int]) -> Array:
        return np.concatenate([super().marginal_factors(chosen), self.loadings[:, chosen]], axis=2)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        points, labels = super().draw(size, rng)
        factors = rng.standard_normal((size, self.loadings.shape[2]))
        for k, loadings in enumerate(self.loadings):
            points[labels == k] += factors[labels == k] @ loadings.T
        return points, labels

    def count_below(self, variances: Array) -> Indices:
        """The negative eigenvalues of each Σ − diag(variances), by the inertia of its Schur complement."""
        gaps = self.noise - variances
        gaps = np.where(gaps == 0, 1e-16 * self.noise, gaps)
        complement = np.eye(self.loadings.shape[2]) + transposed(self.loadings) @ (self.loadings / gaps[..., None])
        return (gaps < 0).sum(axis=1) - (np.linalg.eigvalsh(complement) < 0).sum(axis=1)


def leading_factors(columns: Array, rank: int) -> Array:
    """Loadings for standardised (d, n) columns whose sum of squares is their covariance, by subspace iteration."""
    order = len(columns)
    basis = np.random.default_rng(0).standard_normal((order, min(rank + _SPARE_DIRECTIONS, order)))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(columns @ (columns.T @ basis) + _LEAST_SHARE * basis)[0]
    values, vectors = np.linalg.eigh(DENSE.square(basis.T @ columns))
    rest = (np.vdot(columns, columns) - values[-rank:].sum()) / (order - rank)
    return basis @ vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:] - rest, _LEAST_SHARE))


def noise_beside(loadings: Array) -> Array:
    """The share of each standardised column's variance that starting loadings leave."""
    return np.maximum(1 - (loadings**2).sum(axis=-1), _LEAST_SHARE)
