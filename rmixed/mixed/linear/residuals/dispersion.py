"""A log-linear model for the residual variance: row i has exp(Dᵢγ) over its weight.

One row d of D is the reference, whose variance is σ² = exp(η). The fit moves η and δ in

    Dγ = η + D·base + Cδ,

where the columns of C span D − d and are whitened, and `base` is what the prepared weights already hold.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.linalg.triangles import independent_columns, square_root


@dataclass(frozen=True)
class Dispersion:
    """`contrasts` is Cᵀ, and γ = base + jacobian · (η, δ). γ is zero but for the `kept` columns of D."""

    contrasts: Array
    base: Array
    jacobian: Array
    kept: Indices

    @classmethod
    def of(cls, matrix: Array, coefficients: Array | None = None) -> Dispersion:
        """From D, with δ = 0 at the given γ, or else at equal variances."""
        kept, transform = _independent(matrix)
        constant = transform @ (transform.T @ matrix.sum(0))
        if np.abs(matrix @ constant - 1).max() > 1e-6:
            raise DataError(
                "the dispersion formula needs an intercept, or the fit would depend on the response's units. "
                "Take the '0 +' or '- 1' out of it."
            )
        reference = _reference(matrix)
        moved = np.zeros_like(matrix)
        moved[:, kept] = (matrix - reference)[:, kept]
        whitener = _independent(moved)[1] * len(matrix) ** 0.5
        jacobian = np.column_stack([constant, whitener - np.outer(constant, reference @ whitener)])
        base = np.zeros(len(constant)) if coefficients is None else coefficients - constant * (reference @ coefficients)
        return cls(whitener.T @ moved.T, base, jacobian, kept)

    def coefficients(self, log_variance: float, shifts: Array) -> Array:
        """γ."""
        return self.base + self.jacobian @ np.append(log_variance, shifts)


def _independent(matrix: Array) -> tuple[Indices, Array]:
    root = square_root(matrix.T)
    return independent_columns(root, 1e-9 * np.linalg.norm(root, axis=0))[:2]


def _reference(matrix: Array) -> Array:
    """Each column at zero, or at its mean if zero is out of its range. Without an intercept, the first level."""
    if not (matrix[:, 0] == 1).all():
        return matrix[matrix[:, 0].argmax()]
    low, high = matrix.min(0), matrix.max(0)
    return np.where((low <= 0) & (high >= 0), 0.0, np.clip(matrix.mean(0), low, high))
