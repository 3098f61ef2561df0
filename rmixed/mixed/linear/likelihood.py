"""The REML criterion or −2 log-likelihood of a linear mixed model at one G, and its derivatives by each Ψ.

    f = ν(η + log 2π) + logdet H + logdet XᵀH⁻¹X + r²/σ² − Σ log w,     η = log σ², r² = yᵀPy

Under ML, ν = n and the second determinant is left out; under REML, ν = n − p. With MᵀH⁻¹M = LLᵀ for M = [X y], let
eᵢ be the rows of L⁻¹MᵀH⁻¹Z, with weights ωᵢ = 1 (REML) or 0 (ML) for X and ω = r²/σ² for y. For changes ξ, ζ of the Ψs,
with W = ZᵀH⁻¹Z and Pξ[i, j] = eᵢᵀGξeⱼ:

    ∂f/∂Ψ = Σₗ Wₗₗ − Σᵢ ωᵢ Σₗ eᵢₗeᵢₗᵀ
    D²f[ξ, ζ] = 2 Σᵢ ωᵢ eᵢᵀGξWGζeᵢ − tr(WGξWGζ) − Σᵢⱼ ωᵢⱼ Pξ[i, j] Pζ[i, j]

where ωᵢⱼ is ω if just one of i, j is y, and ωᵢ if neither is. If both are, it is ν when σ² is profiled, and else 0.
Everything takes leading axes, for many responses at once, where the system does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor, System, perturb
from rmixed.linalg.stacks import inverse_cholesky, transposed
from rmixed.mixed.core.conditioning import Conditioning
from rmixed.mixed.linear.sums import Sums

# Residuals with fewer degrees of freedom than this have no variance left.
VANISHED = 1e-3
# With more scores than this for a level, the matrix of all their products is too large to form.
_MOST_PRODUCTS = 600
_LOG_2PI = math.log(2 * math.pi)


class Likelihood:
    """f at one root for each factor. σ² is profiled unless `log_variance` is given. Raises LinAlgError where
    rounding makes f undefined."""

    def __init__(
        self,
        system: System,
        sums: Sums,
        conditioning: Conditioning,
        reml: bool,
        roots: Sequence[RelativeFactor],
        log_variance: Array | None = None,
    ) -> None:
        self.factored, self.reml, self.profiled = system.factor(roots), reml, log_variance is None
        self.effects, self._scores = self.factored.solve(sums.projections)
        self.inverse_root = inverse_cholesky(sums.whitened_gram(system.gram, self.effects, self._scores))
        logs = -2 * np.log(self.inverse_root.diagonal(0, -2, -1))
        self.degrees = conditioning.count - reml * len(conditioning.kept)
        self.log_variance = logs[..., -1] - math.log(self.degrees) if log_variance is None else log_variance
        self.misfit = np.exp(logs[..., -1] - self.log_variance)
        determinants = self.factored.logdet + (logs[..., :-1].sum(-1) + conditioning.logdet if reml else 0.0)
        constant = self.degrees * _LOG_2PI - conditioning.log_weights
        self.value = self.degrees * self.log_variance + self.misfit + determinants + constant

    @property
    def coefficients(self) -> Array:
        """The generalised least-squares coefficients of the conditioned X."""
        return -self.inverse_root[..., -1, :-1] / self.inverse_root[..., -1, -1:]

    @property
    def coefficient_root(self) -> Array:
        """F with FFᵀ = (XᵀH⁻¹X)⁻¹ for the conditioned X."""
        return transposed(self.inverse_root[..., :-1, :-1])

    @property
    def modes(self) -> Array:
        """The conditional modes of the whitened effects."""
        return (self.inverse_root[..., -1:, :] @ self.effects)[..., 0, :] / self.inverse_root[..., -1, -1:]

    @lazy
    def scores(self) -> Array:
        """The rows eᵢ, with that of y times √ω: it is then ZᵀPy/σ."""
        scores = self.inverse_root @ self._scores
        scores[..., -1, :] *= np.sqrt(self.misfit)[..., None]
        return scores

    @lazy
    def spread_scores(self) -> Array:
        return self.factored.spread(self.scores)

    @property
    def _counted(self) -> Array:
        """The rows whose weight is not zero."""
        return self.scores if self.reml else self.scores[..., -1:, :]

    @lazy
    def expected_and_observed(self) -> tuple[list[Array], list[Array]]:
        """A and B for each factor, whose difference is ∂f/∂Ψ: the spread of the scores that the model expects, and
        the spread that the response shows."""
        expected, observed = [], []
        counted, split = self._counted, self.factored.layout.split
        tables = split(counted)
        others = tables if self.spread_scores is self.scores else split(self.spread_scores[-len(counted) :])
        for trace, table, other in zip(self.factored.traces(), tables, others, strict=True):
            outer = table @ transposed(other)
            expected.append(trace - outer[..., :-1, :, :].sum(-3))
            observed.append(outer[..., -1, :, :])
        return expected, observed

    def moments(self, bases: Sequence[Array], rows: slice = slice(None)) -> Array:
        """(..., k, rows, p + 1): eᵢᵀGξeⱼ over `scores`, for each change ξ."""
        scores, parts = self.scores, []
        if not bases:
            return np.zeros((0, scores.shape[-2], scores.shape[-2]))[:, rows]
        for basis, table, other in zip(
            bases, *map(self.factored.layout.split, (scores, self.spread_scores)), strict=True
        ):
            *lead, count, order, levels = table.shape
            if count * order > _MOST_PRODUCTS and levels > 1 and basis.ndim == table.ndim == 3:
                parts.append(_moments_by_axes(basis, table[rows], other))
                continue
            left = table[..., rows, :, :].reshape(*lead, -1, levels)
            products = (left @ transposed(other.reshape(*lead, -1, levels))).reshape(*lead, -1, order, count, order)
            parts.append(np.einsum("...kab,...iajb->...kij", basis, products))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-3)

    def second_derivatives(self, bases: Sequence[Array], exact: bool = True) -> tuple[Array, Array]:
        """D²f[ξ, ζ], or the average information in its place, and D²f[ξ, η]."""
        if not bases:
            return np.zeros((0, 0)), np.zeros(0)
        moments = self.moments(bases, slice(None) if exact and self.reml else slice(-1, None))
        if exact:
            return self.completed(self.factored.curvature(bases, self._counted), moments)
        mixed, own = moments[..., -1, :-1], moments[..., -1, -1]
        changed = perturb(self.factored.layout, bases, self.spread_scores[..., -1:, :])[..., 0, :]
        second = self.factored.quadratic(changed) - mixed @ transposed(mixed)
        return self._profiled(second, own), own

    def average_information(self, bases: Sequence[Array], further: Array) -> Array:
        """In place of D²f, also along `further` changes of G, which are given by what they make of y's scores."""
        changed = np.vstack([perturb(self.factored.layout, bases, self.spread_scores[-1:])[:, 0], further])
        moments = changed @ self.scores.T
        return self._profiled(self.factored.quadratic(changed) - moments[:, :-1] @ moments[:, :-1].T, moments[:, -1])

    def information_with_residual(
        self, bases: Sequence[Array], projections: Array, gram: Array, overlaps: Array
    ) -> Array:
        """The same along changes of R, which are given as `Whitened.changed_scores`."""
        changed = perturb(self.factored.layout, bases, self.spread_scores[-1:])[:, 0]
        effects, scores = self.factored.solve(projections)
        across, moments = scores @ changed.T, np.vstack([self.moments(bases, slice(-1, None))[:, 0], overlaps])
        whole = np.block([[self.factored.quadratic(changed), across.T], [across, gram - projections @ effects.T]])
        return self._profiled(whole - moments[:, :-1] @ moments[:, :-1].T, moments[:, -1])

    def completed(self, curvature: Array, moments: Array) -> tuple[Array, Array]:
        """D²f[ξ, ζ] from its first two terms and each Pξ, and D²f[ξ, η]."""
        mixed, own = moments[..., -1, :-1], moments[..., -1, -1]
        second = curvature - 2 * mixed @ transposed(mixed)
        if self.reml:
            fixed = moments[..., :-1, :-1].reshape(*own.shape, mixed.shape[-1] ** 2)
            second -= fixed @ transposed(fixed)
        return self._profiled(second, own), own

    def _profiled(self, second: Array, own: Array) -> Array:
        return second - own[..., :, None] * (own[..., None, :] / self.degrees) if self.profiled else second

    def expected_information(self, bases: Sequence[Array]) -> Array:
        """tr(P Hξ P Hζ) with Hξ = ZGξZᵀ, and H⁻¹ for P under ML: the expectation of D²f[ξ, ζ] at a fixed σ²."""
        if not self.reml:
            return -self.factored.curvature(bases, self.scores[..., :0, :])
        fixed = self.moments(bases, slice(-1))[..., :-1]
        fixed = fixed.reshape(*fixed.shape[:-2], -1)
        return fixed @ transposed(fixed) - self.factored.curvature(bases, self.scores[..., :-1, :])


def _moments_by_axes(basis: Array, left: Array, right: Array) -> Array:
    """Σₗ leftᵢₗᵀ ξ rightⱼₗ along the eigenvectors of each ξ. For a wide term, few of those have an eigenvalue."""
    moments = np.empty((len(basis), len(left), len(right)))
    for moment, change in zip(moments, basis, strict=True):
        values, axes = np.linalg.eigh(change)
        kept = np.abs(values) > 1e-14 * np.abs(values).max()
        moment[:] = np.tensordot((axes * values).T[kept] @ left, axes.T[kept] @ right, ((1, 2), (1, 2)))
    return moments
