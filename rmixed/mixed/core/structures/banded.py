"""Toeplitz covariances Ψ = (ssᵀ) ⊙ R, with a correlation for each lag.

R is semidefinite exactly if its partial autocorrelations lie from −1 to 1, so each is the sine of a coordinate. A
standard deviation is the square of its coordinate. Every boundary is then a finite step away, with a zero slope.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds import Euclidean
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure
from rmixed.mixed.core.structures.scaled import root_with_exact_zeros, scaling_whitener

_STEP, _PROBE = 1e-5, 0.03
# Less than this share of a variance, left by the earlier lags, is rounding.
_NONE_LEFT = 1e-13


@dataclass(frozen=True, kw_only=True)
class Banded(Structure):
    """The parameters are the relative standard deviations, or the common one, and then each lag's correlation."""

    homogeneous: bool

    @property
    def _n_scales(self) -> int:
        return 1 if self.homogeneous else self.order

    @cached_property
    def _lags(self) -> Any:
        return np.abs(np.subtract.outer(*[np.arange(self.order)] * 2))

    def whitener(self, root: Array) -> Array:
        return scaling_whitener(root, self.homogeneous)

    def count(self, columns: int) -> int:
        return (1 if self.homogeneous else columns) + columns - 1

    def theta(self, factor: Array) -> Array:
        covariance = factor @ factor.T
        scales = np.sqrt([covariance.diagonal().mean()] if self.homogeneous else covariance.diagonal())
        products = np.outer(scales, scales) * np.ones_like(covariance)
        sums, totals = (np.bincount(self._lags.ravel(), own.ravel())[1:] for own in (covariance, products))
        # A lag that no two effects with variance have is free, and gets the value that keeps R semidefinite.
        lagged = np.divide(sums, totals, out=np.full(len(sums), np.nan), where=totals > 0)
        return np.append(scales, _levinson(lagged, False)[0])

    def from_theta(self, theta: Array, columns: int) -> Array:
        scales, lagged = np.split(theta, [self._n_scales])
        possible, partial = _levinson(lagged, False)
        if not np.allclose(possible, lagged, atol=1e-6):
            raise OptionError(f"no Toeplitz matrix is semidefinite with the correlations {lagged.tolist()}.")
        return np.abs(scales)[:, None] * _levinson_root(partial)

    @property
    def has_pattern(self) -> bool:
        return True

    def with_correlation(self, factor: Array, share: float) -> Array:
        partial = (2 * share - 1) * np.eye(self.order - 1)[0]
        return self.theta(factor)[: self._n_scales, None] * _levinson_root(partial)

    @cached_property
    def manifold(self) -> Euclidean:
        return Euclidean(self.count(self.order))

    def nearest(self, factor: Array) -> EuclideanSpace:
        scales, lagged = np.split(self.theta(factor), [self._n_scales])
        angles = np.arcsin(_levinson(lagged, False)[1])
        return EuclideanSpace(np.append(scales if self.homogeneous else np.sqrt(scales), angles))

    def _parameters(self, at: Any) -> tuple[Any, Any]:
        """s and the partial autocorrelations, along the first axis."""
        scales = at[: self._n_scales]
        return scales if self.homogeneous else scales * scales, np.sin(at[self._n_scales :])

    def root(self, space: EuclideanSpace) -> RelativeFactor:
        scales, partial = self._parameters(space.point)
        return root_with_exact_zeros(scales[:, None] * _levinson_root(partial))

    def basis(self, space: EuclideanSpace) -> Array:
        return self._changes(space.point)

    def _changes(self, at: Array) -> Array:
        """Ψ is analytic in the coordinates, so an imaginary step gives its derivatives exactly."""
        scales, partial = self._parameters(at[:, None] + 1e-30j * np.eye(len(at)))
        lagged = np.vstack([np.ones(len(at)), _levinson(partial, True)[0]])
        return (scales[:, None] * scales * lagged[self._lags]).imag.transpose(2, 0, 1) * 1e30

    def curvature(self, space: EuclideanSpace, slope: Array) -> Array:
        at = space.point
        differences = [self._changes(at + step) - self._changes(at - step) for step in _STEP * np.eye(len(at))]
        return np.tensordot(differences, slope) / (2 * _STEP)

    def on_boundary(self, space: EuclideanSpace) -> EuclideanSpace | None:
        if self.root(space).scales.min() >= SINGULAR_SCALE:
            return None
        (scales, partial), (roots, angles) = self._parameters(space.point), np.split(space.point, [self._n_scales])
        angles = np.where(np.abs(partial) > 1 - 1e-6, np.sign(partial) * np.pi / 2, angles)
        return EuclideanSpace(np.append(roots * (np.abs(scales) >= SINGULAR_SCALE), angles))

    def restart_factors(self, space: EuclideanSpace, slope: Array) -> Array | None:
        """Where a variance is zero, some correlations have no effect, and other values of them may open a way down."""
        scales, partial = self._parameters(space.point)
        if not (lost := np.abs(scales) < SINGULAR_SCALE).any():
            return None
        here, first = scales[:, None] * _levinson_root(partial), np.eye(len(partial))[0]
        trials = [
            (np.abs(scales) + _PROBE * raised * lost)[:, None] * _levinson_root(own)
            for own in (partial, *(first * np.linspace(-1, 1, 9)[:, None]))
            for raised in (1.0, *np.eye(len(scales)))
        ]
        changes = [np.sum(slope * (trial @ trial.T - here @ here.T)) for trial in trials]
        return trials[int(np.argmin(changes))] if min(changes) < -1e-9 else None


def _levinson(given: Any, is_partial: bool) -> tuple[Any, Any]:
    """The correlations and the partial ones, from either, by Durbin's recursion. An impossible correlation is moved to
    the nearest possible one, and a missing one has no partial correlation."""
    lagged, partial, weights, left = np.zeros_like(given), np.zeros_like(given), given[:0], 1.0
    for k, value in enumerate(given):
        expected = (weights * lagged[:k][::-1]).sum(0)
        if is_partial:
            partial[k] = value
        elif left > _NONE_LEFT and not np.isnan(value):
            partial[k] = np.clip((value - expected) / left, -1.0, 1.0)
        lagged[k], left = expected + partial[k] * left, left * (1 - partial[k] ** 2)
        weights = np.concatenate([weights - partial[k] * weights[::-1], partial[k : k + 1]])
    return lagged, partial


def _levinson_root(partial: Array) -> Array:
    """L with LLᵀ = R, row by row: an occasion is its regression on the earlier ones, plus what that leaves."""
    root, weights, left = np.eye(len(partial) + 1), partial[:0], 1.0
    for k, value in enumerate(partial):
        weights, left = np.append(weights - value * weights[::-1], value), left * (1 - value) * (1 + value)
        root[k + 1] = weights @ root[k::-1] + np.sqrt(left) * root[k + 1]
    return root
