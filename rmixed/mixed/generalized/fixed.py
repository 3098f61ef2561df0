"""The fixed effects in coordinates γ whose columns are orthogonal and equally long, and the fit with them alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.linalg.stacks import inverse_cholesky
from rmixed.linalg.z.random_design import RandomDesign
from rmixed.mixed.generalized.families import Family

_MOST_STEPS = 100
_MOST_HALVINGS = 60
# The deviance that may remain to be gained. Under separation, that is all that the separated rows still add.
NEAR = 1e-7


@dataclass(frozen=True)
class FixedColumns:
    """Xᵀ is `values`, or `transform`ᵀ·`values` if those are sparse. XᵀX = `square`·I, and β = `to_beta`·γ."""

    values: Any
    transform: Array | None
    to_beta: Array
    square: float

    @classmethod
    def of(cls, values: Any, transform: Array, to_beta: Array, square: float) -> FixedColumns:
        if sparse.issparse(values):
            return cls(sparse.csr_array(values), transform, to_beta, square)
        return cls(transform.T @ values, None, to_beta, square)

    def restricted(self, directions: Array) -> FixedColumns:
        """The columns along some orthonormal directions of γ."""
        transform = directions if self.transform is None else self.transform @ directions
        return FixedColumns.of(self.values, transform, self.to_beta @ directions, self.square)

    @property
    def count(self) -> int:
        return self.to_beta.shape[1]

    def _mapped(self, by_column: Array) -> Array:
        return by_column if self.transform is None else self.transform.T @ by_column

    def expand(self, coefficients: Array) -> Array:
        """Xγ."""
        return (coefficients if self.transform is None else self.transform @ coefficients) @ self.values

    def overlap(self, by_row: Array) -> Array:
        """Xᵀr."""
        return self._mapped(self.values @ by_row)

    def coordinates(self, by_row: Array) -> Array:
        """The γ for which Xγ is nearest to these values."""
        return self.overlap(by_row) / self.square

    def _weighted(self, weights: Array) -> Any:
        return self.values * weights if self.transform is None else sparse.csr_array(self.values.multiply(weights))

    def gram(self, weights: Array, other: FixedColumns | None = None) -> Array:
        """XᵀWX, or XᵀW times other columns."""
        other = other or self
        gram = self._weighted(weights) @ other.values.T
        gram = self._mapped(gram.toarray() if sparse.issparse(gram) else gram)
        return gram if other.transform is None else gram @ other.transform

    def projections(self, random: RandomDesign, weights: Array) -> Array:
        """XᵀWZ. Where Z feeds several predictors, there are weights for each."""
        if not self.count:
            return np.zeros((0, random.layout.total))
        weighted = self._weighted(weights) if weights.ndim == 1 else list(map(self._weighted, weights))
        return self._mapped(random.project(weighted))


@dataclass(frozen=True)
class JointColumns:
    """The columns of the first few of `size` predictors. It has the methods of its `parts`, whose γ, end to end, is
    this one's, or any `directions` times that."""

    parts: tuple[FixedColumns, ...]
    size: int
    directions: Array | None = None

    @cached_property
    def to_beta(self) -> Array:
        return self._mapped(block_diag(*(part.to_beta for part in self.parts)).T).T

    @property
    def count(self) -> int:
        return self.to_beta.shape[1]

    @property
    def square(self) -> float:
        return max(part.square for part in self.parts)

    def restricted(self, directions: Array) -> JointColumns:
        return JointColumns(self.parts, self.size, directions)

    def _mapped(self, by_column: Array) -> Array:
        return by_column if self.directions is None else self.directions.T @ by_column

    def expand(self, coefficients: Array) -> Array:
        found, start = np.zeros((self.size, self.parts[0].values.shape[1])), 0
        coefficients = coefficients if self.directions is None else self.directions @ coefficients
        for own, part in zip(found, self.parts, strict=False):
            own[:] = part.expand(coefficients[start : (start := start + part.count)])
        return found

    def overlap(self, by_row: Array) -> Array:
        return self._mapped(np.concatenate([part.overlap(own) for part, own in zip(self.parts, by_row, strict=False)]))

    def coordinates(self, by_row: Array) -> Array:
        each = zip(self.parts, by_row, strict=False)
        return self._mapped(np.concatenate([part.coordinates(own) for part, own in each]))

    def gram(self, weights: Array) -> Array:
        each = list(enumerate(self.parts))
        whole = np.block([[left.gram(weights[j, k], right) for k, right in each] for j, left in each])
        return self._mapped(self._mapped(whole).T).T

    def projections(self, random: RandomDesign, weights: Array) -> Array:
        each = zip(self.parts, weights, strict=False)
        return self._mapped(np.vstack([part.projections(random, own) for part, own in each]))


def inverse_root(curvature: Array) -> Array:
    """F with FFᵀ the inverse of a positive definite matrix, even one that rounding has left singular or indefinite."""
    if not curvature.size:
        return curvature
    try:
        return inverse_cholesky(curvature + 1e-15 * curvature.trace() * np.eye(len(curvature))).T
    except np.linalg.LinAlgError:
        values, axes = np.linalg.eigh(curvature)
        return axes / np.sqrt(np.abs(values) + 1e-15 * np.abs(values).max() + 1e-200)


def no_start(family: Family) -> DataError:
    return DataError(
        f"no coefficients were found at which the {family.link.name} link gives every row a mean. "
        f"Add an intercept, check the offset, or use link={'logit' if family.mean_range[1] == 1 else 'log'!r}."
    )


def fit_fixed(fixed: FixedColumns | JointColumns, offset: Array, family: Family, start: Array) -> Array:
    """γ of the model without random effects, by Newton's method with step halving."""

    def rows_at(coefficients: Array) -> Any:
        return family.cushioned(family.evaluate(predictor := offset + fixed.expand(coefficients)), predictor)

    coefficients, at = start, rows_at(start)
    if not math.isfinite(value := at.loss.sum()):
        raise no_start(family)
    for _ in range(_MOST_STEPS):
        pull = -fixed.overlap(at.first)
        root = inverse_root(fixed.gram(at.second))
        step = root @ (pull @ root)
        if not step @ pull > NEAR:
            break
        for _ in range(_MOST_HALVINGS):
            trial = rows_at(coefficients + step)
            if trial.loss.sum() < value:
                break
            step /= 2
        else:
            break
        coefficients, at, value = coefficients + step, trial, trial.loss.sum()
    return coefficients
