"""Covariances A(θ) = LLᵀ between levels that a kernel gives at the levels' positions.

At any θ such a relation is an ordinary one. It also says how A changes with each coordinate of θ, as the independent
effects see it: D = L⁻¹ȦL⁻ᵀ = −LᵀQ̇L, with Q = A⁻¹. A sparse Q is kept sparse; otherwise A itself is factored.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from rmixed._typing import Array, Indices
from rmixed.kernels import Correlation, Kernel, Precision
from rmixed.linalg.relations import DenseRelation, LevelRelation, SparsePrecision
from rmixed.linalg.solvers import analyse

# A smooth kernel's A is singular to rounding. With this on its diagonal, it has a root and D is bounded.
_JITTER = 1e-10
# A value this near a limit is there, and so is one whose coordinate changes the covariance by so small a share.
_AT_LIMIT = 1e-5
# A value with two limits goes no nearer to them than at this coordinate, beyond which Q would lose its digits.
_FARTHEST = 8.5


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelRelation(LevelRelation):
    """`positions` are (levels, dimensions), and `coordinates` are those of the kernel's values."""

    kernel: Kernel
    positions: Array
    coordinates: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return kernel_relation, (self.kernel, self.positions, self.coordinates)

    def at(self, coordinates: Array) -> KernelRelation:
        """Raises LinAlgError where the kernel gives no covariance."""
        same = np.array_equal(coordinates, self.coordinates)
        return self if same else kernel_relation(self.kernel, self.positions, coordinates)

    @property
    def values(self) -> Array:
        return _values(self.kernel, self.coordinates)[0]

    @cached_property
    def by_coordinate(self) -> Array:
        """The slope of each value."""
        return _values(self.kernel, self.coordinates)[1]

    @property
    def unit(self) -> float:
        """The same at every θ, so that a term is whitened alike before and after the fit."""
        return 1.0

    @property
    def at_limit(self) -> list[str]:
        """The names of the values that have reached a limit."""
        each = zip(self.kernel.names, self.values, self.kernel.limits, self._sensitivities, strict=True)
        return [
            name
            for name, value, (lower, upper), sensitivity in each
            if sensitivity < _AT_LIMIT or (np.isfinite(upper) and min(value - lower, upper - value) < _AT_LIMIT)
        ]

    @property
    @abstractmethod
    def _sensitivities(self) -> Array:
        """The largest change of an entry of A, or of Q, along each coordinate, relative to the largest entry."""

    @abstractmethod
    def changes(self, independent: Array) -> Array:
        """D times each vector, with a new first axis for the coordinates."""

    @abstractmethod
    def precision_slopes(self, first: Indices, second: Indices) -> Array:
        """Of the precision of the effects that a system factors, at these pairs of levels: Q̇ if sparse, else −D."""

    @property
    @abstractmethod
    def logdet_slopes(self) -> Array:
        """Of log det Q, which are −tr D."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseKernelRelation(KernelRelation, DenseRelation):
    kernel: Correlation

    def _slopes(self) -> Array:
        values, by_coordinate = _values(self.kernel, self.coordinates)
        return self.kernel.matrices(values, self.positions[None])[1][:, 0] * by_coordinate[:, None, None]

    @cached_property
    def _whitened_slopes(self) -> Array:
        def solved(matrix: Array) -> Array:
            return solve_triangular(self.root, matrix.T, lower=True, check_finite=False)

        return np.array([solved(solved(slope)) for slope in self._slopes()])

    @property
    def _sensitivities(self) -> Array:
        return np.abs(self._slopes()).max((1, 2))

    def changes(self, independent: Array) -> Array:
        return (independent.reshape(-1, len(self.root)) @ self._whitened_slopes).reshape(-1, *independent.shape)

    def precision_slopes(self, first: Indices, second: Indices) -> Array:
        return -self._whitened_slopes[:, first, second]

    @property
    def logdet_slopes(self) -> Array:
        return -self._whitened_slopes.trace(0, 1, 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseKernelRelation(KernelRelation, SparsePrecision):
    precision: Precision

    @property
    def lower_entries(self) -> tuple[Indices, Indices, Array]:
        return self.precision[:3]

    @cached_property
    def _slopes(self) -> list[Any]:
        return [self.precision.symmetric(row) for row in self.precision.slopes * self.by_coordinate[:, None]]

    @property
    def _sensitivities(self) -> Array:
        return np.abs(self.precision.slopes).max(1) * self.by_coordinate / np.abs(self.precision.entries).max()

    def changes(self, independent: Array) -> Array:
        by_level = self.correlate(independent).reshape(-1, len(self.order))
        return -self.adjoint(np.array([by_level @ slope for slope in self._slopes])).reshape(-1, *independent.shape)

    def precision_slopes(self, first: Indices, second: Indices) -> Array:
        return np.array([slope[first, second] for slope in self._slopes])

    @cached_property
    def logdet_slopes(self) -> Array:
        rows, columns, entries, slopes, root = self.precision
        if root is not None:
            return root.logdet_slopes * self.by_coordinate
        inverse = analyse(len(self.order), rows, columns).factor(entries).inverse()
        return slopes @ np.where(rows == columns, inverse, 2 * inverse) * self.by_coordinate


def kernel_relation(kernel: Kernel, positions: Array, coordinates: Array | None = None) -> KernelRelation:
    """Between distinct positions; without `coordinates`, at a start. Raises LinAlgError if there is no covariance."""
    if coordinates is None:
        coordinates = kernel.coordinates(kernel.guess(0.5, _usual_distance(positions)))
    own: dict[str, Any] = {"kernel": kernel, "positions": positions, "coordinates": coordinates}
    with np.errstate(all="ignore"):
        values = _values(kernel, coordinates)[0]
        if (precision := kernel.precision(values, positions)) is None:
            assert isinstance(kernel, Correlation)
            matrix = _finite(*kernel.matrices(values, positions[None]))[0] + _JITTER * np.eye(len(positions))
            return DenseKernelRelation(cholesky(matrix, lower=True, overwrite_a=True, check_finite=False), **own)
    entries = _finite(precision.entries, precision.slopes)
    root = precision.root or SparsePrecision.of(precision.symmetric(entries))
    return SparseKernelRelation(sparse.csr_array(root.triangle), root.order, precision=precision, **own)


def _values(kernel: Kernel, coordinates: Array) -> tuple[Array, Array]:
    """As `Kernel.values`. A slope vanishes just short of the last value, so that a fit that ends there has none."""
    farthest = np.where(np.isfinite(kernel.limits).all(1), _FARTHEST, np.inf)
    values, slopes = kernel.values(np.clip(coordinates, -farthest, farthest))
    return values, slopes * (np.abs(coordinates) < farthest - 1e-3)


def _finite(entries: Array, slopes: Array) -> Array:
    if not (np.isfinite(entries).all() and np.isfinite(slopes).all()):
        raise np.linalg.LinAlgError("the kernel has no finite covariance at these values")
    return entries


def _usual_distance(positions: Array) -> float:
    """From a position to its nearest neighbour."""
    from scipy.spatial import KDTree

    return float(np.median(KDTree(positions).query(positions, 2)[0][:, 1]))
