"""A field: effects at distinct places, whose correlation fades with distance, and is zero between levels.

Its relation computes nothing until it is asked, because a linear model with one field never needs the root of A.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky

from rmixed._typing import Array
from rmixed.kernels import Correlation, Precision
from rmixed.kernels.precision import markov_precision
from rmixed.kernels.spatial import Isotropic
from rmixed.linalg.kernel_relations import DenseKernelRelation, KernelRelation, SparseKernelRelation
from rmixed.linalg.threads import threaded_blas

if TYPE_CHECKING:
    from rmixed.linalg.fields.vecchia import Conditioning

# The longest range, in extents of the places, and the logarithm of how far below that the limit is first felt.
_LONGEST, _BEND = 100.0, 2.3


class Field(Correlation):
    """At sorted `positions`: the number of a level, and then the coordinates.

    With a number of `neighbours` its precision is Vecchia's. Otherwise it is dense, unless it is a Markov series.
    """

    name, words, is_spatial = "field", "a field", True

    def __init__(self, shape: Isotropic, positions: Array, neighbours: int = 0) -> None:
        super().__init__()
        self.shape, self.names, self.positions, self.neighbours = shape, shape.names, positions, neighbours
        self.is_series = shape.is_markov and positions.shape[1] == 2
        # This share of the variance is independent, so that A has a root however near two places are.
        self.jitter = 1e-8 if shape.is_smooth else 1e-10

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.shape, self.positions, self.neighbours)

    @property
    def limits(self) -> list[tuple[float, float]]:
        return self.shape.limits

    @cached_property
    def longest(self) -> float:
        """The logarithm of the longest range. Beside an intercept, one field's range and variance can grow together for
        ever, towards a field without a mean. Fields of several levels tend to random intercepts, and need no limit."""
        return np.inf if self.positions[:, 0].any() else float(np.log(_LONGEST * self.reach[2]))

    def values(self, coordinates: Array) -> tuple[Array, Array]:
        """Near its limit the range's logarithm bends into a sine, so that the limit is a finite step away."""
        knee, slopes = self.longest - _BEND, np.ones(len(coordinates))
        if (angle := (coordinates[0] - knee) / _BEND) > 0:
            coordinates, slopes[0] = np.append(knee + _BEND * np.sin(angle), coordinates[1:]), np.cos(angle)
        values, plain = super().values(coordinates)
        return values, plain * slopes

    def coordinates(self, values: Array) -> Array:
        knee, coordinates = self.longest - _BEND, super().coordinates(values)
        if coordinates[0] > knee:
            coordinates[0] = knee + _BEND * np.arcsin(min((coordinates[0] - knee) / _BEND, 1.0))
        return coordinates

    @property
    def is_dense(self) -> bool:
        return not (self.neighbours or self.is_series)

    @cached_property
    def reach(self) -> Array:
        """The least and the usual distance from a place to the next in its level, and the extent of them all."""
        from scipy.spatial import KDTree

        extent = float(np.linalg.norm(np.ptp(self.positions[:, 1:], axis=0)))
        points = self.positions * np.append(4 * extent, np.ones(self.positions.shape[1] - 1))
        nearest = KDTree(points).query(points[:: 1 + len(points) // 5000], 2)[0][:, 1]
        nearest = nearest[nearest < 2 * extent] if nearest.min() < 2 * extent else np.array([extent])
        return np.array([nearest.min(), np.median(nearest), extent])

    @cached_property
    def conditioning(self) -> Conditioning:
        from rmixed.linalg.fields.vecchia import Conditioning

        return Conditioning(self.positions, self.neighbours)

    @cached_property
    def _apart(self) -> Array:
        return _between(self.positions, self.positions)

    def whole(self, values: Array) -> tuple[Array, Array]:
        """A, and its slopes."""
        matrix, slopes = self.shape.of_distances(values, self._apart)
        np.fill_diagonal(matrix, 1 + self.jitter)
        return matrix, slopes

    def between(self, values: Array, first: Array, second: Array) -> Array:
        """The correlations of two lists of positions."""
        return self.shape.of_distances(values, _between(first, second))[0]

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        same = positions[:, :, None, 0] == positions[:, None, :, 0]
        matrices, slopes = self.shape.matrices(values, positions[..., 1:])
        return matrices * same, slopes * same

    def precision(self, values: Array, positions: Array) -> Precision | None:
        if self.is_series:
            steps = np.diff(positions, axis=0)
            pairs, slopes = self.shape.of_distances(values, np.abs(steps[:, 1]))
            shares = (1 - self.jitter) * (steps[:, 0] == 0)
            return markov_precision(np.arange(len(positions)), pairs * shares, slopes * shares)
        if self.is_dense:
            return None
        variances = np.full(len(positions), 1 + self.jitter)
        rows = self.conditioning.rows(lambda apart: self.shape.of_distances(values, apart), 1.0, variances)
        return self.conditioning.precision(rows[0], rows[2:])


def _between(first: Array, second: Array) -> Array:
    """Distances, which are as good as infinite between levels."""
    from scipy.spatial.distance import cdist

    apart = cdist(first[:, 1:], second[:, 1:])
    if first[:, 0].any() or second[:, 0].any():
        apart[first[:, :1] != second[:, 0]] = 1e100
    return apart


class FieldRelation(KernelRelation):
    kernel: Field

    def __init__(self, field: Field, coordinates: Array) -> None:
        vars(self).update(kernel=field, positions=field.positions, coordinates=coordinates)

    def __reduce__(self) -> tuple[Any, ...]:
        return field_relation, (self.kernel, self.coordinates)

    def at(self, coordinates: Array) -> KernelRelation:
        return self if np.array_equal(coordinates, self.coordinates) else field_relation(self.kernel, coordinates)

    @property
    def variances(self) -> Array:
        return np.ones(len(self.positions))

    @property
    def _sensitivities(self) -> Array:
        apart = np.geomspace(self.kernel.reach[0], self.kernel.reach[2], 100)
        found = np.abs(self.kernel.shape.of_distances(self.values, apart)[1]).max(1) * np.abs(self.by_coordinate)
        found[0] *= np.log(self.values[0]) < self.kernel.longest - 0.01
        return found


class _DenseField(FieldRelation, DenseKernelRelation):
    @cached_property
    def root(self) -> Array:
        with threaded_blas(len(self.positions) ** 3 / 3):
            return cholesky(self.kernel.whole(self.values)[0], lower=True, overwrite_a=True, check_finite=False)

    def _slopes(self) -> Array:
        return self.kernel.whole(self.values)[1] * self.by_coordinate[:, None, None]


class _SparseField(FieldRelation, SparseKernelRelation):
    @cached_property
    def precision(self) -> Any:
        return self.kernel.precision(self.values, self.positions)

    @cached_property
    def triangle(self) -> Any:
        return sparse.csr_array(self.precision.root.triangle)

    @property
    def order(self) -> Any:
        return self.precision.root.order


def field_relation(field: Field, coordinates: Array | None = None) -> FieldRelation:
    """Without `coordinates`, the correlation is ½ at a distance between that of neighbours and the whole extent."""
    if coordinates is None:
        _, usual, extent = field.reach
        coordinates = field.coordinates(field.shape.guess(0.5, max(usual, np.sqrt(usual * extent) / 2)))
    if not abs(coordinates[0] - np.log(field.reach[2])) < 100:
        raise np.linalg.LinAlgError("the range is beyond all measure")
    return (_DenseField if field.is_dense else _SparseField)(field, coordinates)
