"""Covariances Ψ = (ssᵀ) ⊙ R(ρ): standard deviations s, equal or not, and a kernel's `Pattern` R.

The coordinates are plain numbers, chosen so that every boundary is a finite step away and has a zero slope, as in the
Bures-Wasserstein metric. ρ is the sine of an angle, stretched over its range. s is the coordinate itself where its sign
has no effect on Ψ, and otherwise the coordinate's square.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.kernels import Pattern
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds import Euclidean
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure

# How far a zero standard deviation is raised to see whether the criterion falls.
_PROBE = 0.03
_WEAK = 0.2


def scaling_whitener(root: Array, homogeneous: bool) -> Array:
    """A `Structure.whitener` that only scales the columns: all alike, or each by itself."""
    squares = (root * root).sum(0)
    return np.diag(np.where(homogeneous | (squares == 0), squares.mean(), squares) ** -0.5)


def root_with_exact_zeros(factor: Array) -> RelativeFactor:
    """An effect without variance keeps its own axis."""
    active, axes, scales = np.flatnonzero(factor.any(axis=1)), np.eye(len(factor)), np.zeros(len(factor))
    if len(active):
        axes[np.ix_(active, active)], scales[active] = np.linalg.svd(factor[active], full_matrices=False)[:2]
    return RelativeFactor(axes, scales)


@dataclass(frozen=True, kw_only=True)
class Scaled(Structure):
    """lme4's parameters are the relative standard deviations, or the common one, and then ρ."""

    kernel: Pattern
    homogeneous: bool

    @cached_property
    def correlated(self) -> bool:
        return bool(self.kernel.names)

    @cached_property
    def least_correlation(self) -> float:
        """The lower end of ρ's range. The upper one is 1."""
        return self.kernel.limits[0][0] if self.correlated else 0.0

    def whitener(self, root: Array) -> Array:
        return scaling_whitener(root, self.homogeneous)

    def count(self, columns: int) -> int:
        return (1 if self.homogeneous else columns) + self.correlated

    def theta(self, factor: Array) -> Array:
        covariance = factor @ factor.T
        variances = covariance.diagonal()
        scales = np.sqrt([variances.mean()] if self.homogeneous else variances)
        if not self.correlated:
            return scales
        rho = self.kernel.nearest(covariance, np.outer(scales, scales) * np.ones_like(covariance))
        return np.append(scales, np.clip(rho, self.least_correlation, 1.0))

    def from_theta(self, theta: Array, columns: int) -> Array:
        scales, rho = (theta[:-1], theta[-1]) if self.correlated else (theta, 0.0)
        if not self.least_correlation <= rho <= 1:
            raise OptionError(f"this term's correlation must be from {self.least_correlation:.3g} to 1, not {rho}.")
        return np.abs(scales)[:, None] * self.kernel.root(rho)

    @property
    def has_pattern(self) -> bool:
        return self.correlated

    def with_correlation(self, factor: Array, share: float) -> Array:
        if not self.correlated:
            return factor
        least = self.least_correlation
        return self.from_theta(np.append(self.theta(factor)[:-1], least + share * (1 - least)), self.order)

    @cached_property
    def manifold(self) -> Euclidean:
        return Euclidean(self.count(self.order))

    def nearest(self, factor: Array) -> EuclideanSpace:
        return self._at(self.theta(factor))

    def root(self, space: EuclideanSpace) -> RelativeFactor:
        return root_with_exact_zeros(self.from_theta(self._parameters(space)[0], self.order))

    def basis(self, space: EuclideanSpace) -> Array:
        theta, first, _ = self._parameters(space)
        scales, (pattern, tilt, _) = self._spread(theta)
        half = self._shares.T[:, :, None] * scales * pattern
        changes = [*(half + half.swapaxes(1, 2)), np.outer(scales, scales) * tilt]
        return np.array(changes[: len(theta)]) * first[:, None, None]

    def curvature(self, space: EuclideanSpace, slope: Array) -> Array:
        theta, first, second = self._parameters(space)
        scales, patterns = self._spread(theta)
        (plain, tilted, bent), shares, count = (slope * pattern for pattern in patterns), self._shares, len(theta)
        gradient = np.append(2 * scales @ plain @ shares, scales @ tilted @ scales)[:count]
        mixed = 2 * (scales @ tilted @ shares)[None]
        hessian = np.block([[2 * shares.T @ plain @ shares, mixed.T], [mixed, scales @ bent @ scales]])[:count, :count]
        return hessian * np.outer(first, first) + np.diag(gradient * second)

    def on_boundary(self, space: EuclideanSpace) -> EuclideanSpace | None:
        if self.root(space).scales.min() >= SINGULAR_SCALE:
            return None
        theta = self._parameters(space)[0]
        scales = theta[: self._shares.shape[1]]
        scales[np.abs(scales) < SINGULAR_SCALE] = 0.0
        for end in (self.least_correlation, 1.0) if self.correlated else ():
            if abs(theta[-1] - end) < 1e-6:
                theta[-1] = end
        return self._at(theta)

    def restart_factors(self, space: EuclideanSpace, slope: Array) -> Array | None:
        theta = self._parameters(space)[0]
        scales = np.abs(self._spread(theta)[0])
        if not self.correlated:
            return None
        if (scales >= SINGULAR_SCALE).all():
            # Variances that the data barely see leave ρ with an optimum on either side.
            other = 0.5 * (1.0 if theta[-1] < 0 else self.least_correlation)
            return self.from_theta(np.append(theta[:-1], other), self.order) if scales.max() < _WEAK else None
        # With fewer than two variances ρ has no effect, and so any value of it may open a way down.
        free = (scales >= SINGULAR_SCALE).sum() < 2
        least, here = self.least_correlation, self.from_theta(theta, self.order)
        trials = []
        for rho in np.linspace(least, 1.0, 21) if free else (theta[-1], max(-theta[-1], least)):
            for direction in self._openings(slope * self._pattern(0, rho)):
                raised = scales + _PROBE * direction * (scales < SINGULAR_SCALE)
                trials.append(raised[:, None] * self.kernel.root(rho))
        changes = [np.sum(slope * (trial @ trial.T - here @ here.T)) for trial in trials]
        return trials[int(np.argmin(changes))] if min(changes) < -1e-9 else None

    def _openings(self, form: Array) -> list[Array]:
        """Directions without negative entries in which a quadratic form may be negative."""
        if self.homogeneous:
            return [np.ones(self.order)]
        lowest = np.linalg.eigh(form)[1][:, 0]
        return [*np.eye(self.order), np.maximum(lowest, 0), np.maximum(-lowest, 0)]

    @cached_property
    def _shares(self) -> Array:
        """s is this times the standard deviations among the parameters."""
        return np.ones((self.order, 1)) if self.homogeneous else np.eye(self.order)

    def _pattern(self, derivative: int, rho: float) -> Array:
        return self.kernel.derivative(derivative, rho, self.kernel.own_lags)

    def _spread(self, theta: Array) -> tuple[Array, list[Array]]:
        """s, and R with its first two derivatives."""
        rho = theta[-1] if self.correlated else 0.0
        return self._shares @ theta[: self._shares.shape[1]], [self._pattern(k, rho) for k in range(3)]

    def _parameters(self, space: EuclideanSpace) -> tuple[Array, Array, Array]:
        """The parameters, and the first two derivatives of each by its own coordinate."""
        at = space.point
        if self.correlated and not self.homogeneous:
            theta, first, second = at * at, 2 * at, np.full(len(at), 2.0)
        else:
            theta, first, second = at.copy(), np.ones(len(at)), np.zeros(len(at))
        if self.correlated:
            least = self.least_correlation
            sine, half = np.sin(at[-1]), (1 - least) / 2
            theta[-1] = max(1 - half * (1 - sine), least)
            first[-1], second[-1] = half * np.cos(at[-1]), -half * sine
        return theta, first, second

    def _at(self, theta: Array) -> EuclideanSpace:
        at = np.sqrt(np.abs(theta)) if self.correlated and not self.homogeneous else theta.copy()
        if self.correlated:
            half = (1 - self.least_correlation) / 2
            at[-1] = np.arcsin(np.clip(1 - (1 - theta[-1]) / half, -1.0, 1.0))
        return EuclideanSpace(at)
