"""A log-linear model for the residual variance: row i has exp(Dᵢγ) over its weight.

One row d of D is the reference, whose variance is σ² = exp(η). The fit moves η and δ in

    Dγ = η + D·base + Cδ,

where the columns of C span D − d and are whitened, and `base` is what the prepared weights already hold. Each
evaluation sums the cross-products anew, with the weights u = exp(−Cδ). With leverages h and residuals r, both
conditional on the random effects,

    ∂f/∂δ = Cᵀ(1 − h − u r²/σ²),

where under ML h leaves out the fixed effects' share.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.design import Design, Rows, Schema
from rmixed.linalg.triangles import Independent, independent_columns, square_root
from rmixed.manifolds import Euclidean, Manifold
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.estimate import DISPERSION, BlockEstimate, Estimate, ParameterForInterval
from rmixed.mixed.linear.likelihood import VANISHED, Likelihood
from rmixed.mixed.linear.residuals.base import Prepared, Residual, Whitened
from rmixed.mixed.linear.sums import Anchor, Sums

# No variance is ever e^60 times another; beyond that, products of weights could overflow.
_MOST_LOG_WEIGHT = 60.0
# With this many rows for each coefficient, the variances are too well known to have a second optimum.
_MANY_ROWS = 200


class Dispersion(Residual):
    """`contrasts` is Cᵀ, and γ = base + jacobian · (η, δ). γ is zero but for the `kept` columns of D."""

    is_diagonal = True

    def __init__(self, design: Design, estimate: Estimate | None = None) -> None:
        matrix, self.names = np.asarray(design.rows.predictors[DISPERSION].X), design.schema.columns_of(DISPERSION)
        self.kept, transform, self.aliases = _independent(matrix)
        constant = transform @ (transform.T @ matrix.sum(0))
        if np.abs(matrix @ constant - 1).max() > 1e-6:
            raise DataError(
                "the dispersion formula needs an intercept, or the fit would depend on the response's units. "
                "Take the '0 +' or '- 1' out of it."
            )
        reference = _reference(matrix)
        moved = np.zeros_like(matrix)
        moved[:, self.kept] = (matrix - reference)[:, self.kept]
        whitener = _independent(moved)[1] * len(matrix) ** 0.5
        self.contrasts = whitener.T @ moved.T
        self.jacobian = np.column_stack([constant, whitener - np.outer(constant, reference @ whitener)])
        gamma = np.zeros(len(constant)) if estimate is None else estimate.blocks[DISPERSION].values
        self.base = gamma - constant * (reference @ gamma)
        self.weights = np.exp(-(matrix @ self.base)) * (1.0 if design.rows.weights is None else design.rows.weights)

    def for_rows(self, design: Design, estimate: Estimate) -> Dispersion:
        other, matrix = copy.copy(self), np.asarray(design.rows.predictors[DISPERSION].X)
        other.contrasts = self.jacobian[:, 1:].T @ matrix.T
        other.weights = np.exp(-(matrix @ self.base)) * (1.0 if design.rows.weights is None else design.rows.weights)
        return other

    @property
    def blocks(self) -> Mapping[str, Manifold]:
        return {DISPERSION: Euclidean(len(self.contrasts))} if len(self.contrasts) else {}

    @property
    def start(self) -> Sequence[EuclideanSpace]:
        return [EuclideanSpace(np.zeros(len(self.contrasts))) for _ in self.blocks]

    def random_block_start(self, rng: np.random.Generator) -> Sequence[EuclideanSpace]:
        """Optima differ in which rows have a very small or large variance, so those like a random row get one."""
        count, rows = self.contrasts.shape
        if not count or rows > _MANY_ROWS * (count + 1):
            return ()
        centred = self.contrasts - self.contrasts.mean(1, keepdims=True)
        towards = np.linalg.solve(centred @ centred.T, centred[:, rng.integers(rows)])
        shifts = towards / (np.ptp(towards @ centred) or 1.0) * rng.uniform(2.0, 7.0) * rng.choice([-1, 1])
        return [EuclideanSpace(shifts + rng.standard_normal(count) * rng.uniform(0.0, 1.0) / count**0.5)]

    def whitened(self, prepared: Prepared, parts: Sequence[Any]) -> Whitened | None:
        return _Reweighted(self.contrasts, prepared, parts[0].point) if parts else None

    def estimates(self, log_variance: float, parts: Sequence[Any]) -> dict[str, BlockEstimate]:
        gamma = self.base + self.jacobian @ np.concatenate([[log_variance], *(part.point for part in parts)])
        return {DISPERSION: BlockEstimate(gamma, self.names, tuple(self.kept.tolist()), aliases=self.aliases)}

    def parameters(self, estimate: Estimate) -> dict[str, ParameterForInterval]:
        gamma = estimate.blocks[DISPERSION].values
        coefficients = {
            f"disp_{self.names[j]}": ParameterForInterval(float(gamma[j]), self.jacobian[j], False) for j in self.kept
        }
        return {
            "sigma": ParameterForInterval(estimate.sigma, 0.5 * np.eye(len(self.contrasts) + 1)[0], True),
            **coefficients,
        }

    def dispersion_covariance(self, changes: Array) -> Array:
        root = self.jacobian @ changes
        return root @ root.T

    @staticmethod
    def variances(schema: Schema, estimate: Estimate, rows: Rows) -> Array:
        variances = np.exp(rows.predictors[DISPERSION].X @ estimate.blocks[DISPERSION].values)
        return variances if rows.weights is None else variances / rows.weights


class _Reweighted(Whitened):
    """The rows with the weights u."""

    def __init__(self, contrasts: Array, prepared: Prepared, shifts: Array) -> None:
        log_weights = -shifts @ contrasts
        if np.abs(log_weights).max() > _MOST_LOG_WEIGHT:
            raise np.linalg.LinAlgError
        self._contrasts, self._random, self._weights = contrasts, prepared.columns.random, np.exp(log_weights)
        self._stacked = np.vstack([prepared.columns.orthonormal, prepared.response])
        weighted = self._stacked * self._weights
        self.logdet = -float(log_weights.sum())
        self.system = prepared.system.reweighted(self._random.gram(self._weights))
        self.sums = Sums(self._random.project(weighted), weighted @ self._stacked.T, prepared.sums.origin)

    def anchored(self, effects: Array) -> Sums:
        rest = self._stacked - self._random.expand(effects)
        weighted = rest * self._weights
        return replace(self.sums, anchor=Anchor(effects, self._random.project(weighted), weighted @ rest.T))

    def _remainders(self, likelihood: Likelihood) -> Array:
        """√u L⁻¹(M − Zb)ᵀ for MᵀH⁻¹M = LLᵀ: what the random effects leave of each column, made orthonormal."""
        rest = self._stacked - self._random.expand(likelihood.effects)
        return likelihood.inverse_root @ rest * np.sqrt(self._weights)

    def _leverages(self, likelihood: Likelihood) -> Array:
        """The random effects' share."""
        return self._weights * self._random.quadratic_forms(likelihood.factored.covariance())

    def slopes(self, likelihood: Likelihood) -> Sequence[Array]:
        squares = self._remainders(likelihood) ** 2
        leverages = self._leverages(likelihood) + (squares[:-1].sum(0) if likelihood.reml else 0.0)
        return [self._contrasts @ (1 - leverages - likelihood.misfit * squares[-1])]

    def covariance_slopes(self, likelihood: Likelihood) -> Array:
        rest = self._remainders(likelihood)[:-1]
        return np.array([rest * contrast @ rest.T for contrast in self._contrasts])

    def second_moment(self, likelihood: Likelihood, change: Array, effects: Array) -> Array:
        roots = np.sqrt(self._weights)
        white = self._remainders(likelihood)[:-1] * (change @ self._contrasts) + self._random.expand(effects) * roots
        projections = self._random.project(white * roots)
        return white @ white.T - projections @ likelihood.factored.solve(projections)[0].T

    def boundaries(self, likelihood: Likelihood) -> tuple[str, ...]:
        """Rows that are fitted exactly have no residual variance if γ can move theirs and leave all the others'."""
        exact = 1 - self._leverages(likelihood) - (self._remainders(likelihood)[:-1] ** 2).sum(0) < VANISHED
        exact &= self._weights * VANISHED > self._weights.min()
        others = np.vstack([np.ones(len(exact)), self._contrasts])[:, ~exact]
        if not exact.any() or np.linalg.matrix_rank(others, tol=1e-7 * len(exact) ** 0.5) == len(others):
            return ()
        return (f"the residual variance is zero in {int(exact.sum()):,} of the rows",)


def _independent(matrix: Array) -> Independent:
    root = square_root(matrix.T)
    return independent_columns(root, 1e-9 * np.linalg.norm(root, axis=0))


def _reference(matrix: Array) -> Array:
    """Each column at zero, or at its mean if zero is out of its range. Without an intercept, the first level."""
    if not (matrix[:, 0] == 1).all():
        return matrix[matrix[:, 0].argmax()]
    low, high = matrix.min(0), matrix.max(0)
    return np.where((low <= 0) & (high >= 0), 0.0, np.clip(matrix.mean(0), low, high))
