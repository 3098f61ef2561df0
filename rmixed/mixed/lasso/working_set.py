"""The columns that may be in the model, with their cross-products under a recent H.

Forming Q = XᵀH⁻¹X/n at every change of the variances would cost more than all else. So Q is kept at an earlier H₀, and
serves only as the curvature. The slopes are exact: with b = GZᵀH⁻¹r, H⁻¹r = H₀⁻¹r + Z(b₀ − b).
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.threads import threaded_blas
from rmixed.mixed.lasso.columns import Standardised
from rmixed.mixed.lasso.sweeps import sweep
from rmixed.mixed.lasso.variances import Variances
from rmixed.mixed.linear.criterion import LinearValue

# Q is brought up to date once H may have changed by e to this power.
_MOST_DRIFT = 0.25
_MOST_SWEEPS = 200


def effects(point: LinearValue, projections: Array) -> Array:
    """GZᵀH⁻¹M, from the rows of MᵀZ."""
    return point.factored.solve(np.atleast_2d(projections))[0].reshape(projections.shape)


def _grown(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    larger = np.empty(shape)
    larger[: array.shape[0], : array.shape[1]] = array
    return larger


class WorkingSet:
    """`groups` and their `rows` are in the order of entry, and `bounds` divides `beta` among them.

    Under the `anchor` H₀, `_targets` is XᵀH₀⁻¹y/n and `_slopes` is XᵀH₀⁻¹r/n.
    """

    def __init__(self, columns: Standardised, variances: Variances, anchor: LinearValue) -> None:
        self.columns, self.variances, self.anchor, self.count = columns, variances, anchor, len(columns.response)
        self.groups, self.rows, self.bounds = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(1, np.intp)
        self.beta, self._targets, self._slopes = np.zeros((3, 0))
        self._response = variances.random.project(columns.response[None])[0]
        self._projections = np.zeros((0, len(self._response)))
        self._values, self._gram = np.zeros((0, self.count)), np.zeros((0, 0))

    def add(self, groups: Indices) -> None:
        if not len(groups):
            return
        rows, old = self.columns.rows_of(groups), len(self.rows)
        if (size := old + len(rows)) > len(self._gram):
            room = min(4 * size, len(self.columns.values))
            self._values, self._gram = _grown(self._values, (room, self.count)), _grown(self._gram, (room, room))
        self._values[old:size] = new = self.columns.values[rows]
        projections = self.variances.random.project(new)
        self._projections, own = np.vstack([self._projections, projections]), effects(self.anchor, projections)
        with threaded_blas(new.size * size):
            products = np.hstack([new @ self._values[:old].T, new @ new.T])
            products = (products - own @ self._projections.T) / self.count
        self._gram[old:size, :size], self._gram[:old, old:size] = products, products[:, :old].T
        targets = (new @ self.columns.response - own @ self._response) / self.count
        self._targets = np.append(self._targets, targets)
        self._slopes = np.append(self._slopes, targets - products[:, :old] @ self.beta)
        self.groups, self.rows = np.append(self.groups, groups), np.append(self.rows, rows)
        self.bounds = np.append(0, np.diff(self.columns.bounds)[self.groups].cumsum())
        self.beta = np.append(self.beta, np.zeros(len(rows)))

    def move_to(self, beta: Array) -> None:
        self.beta, self._slopes = beta, self._targets - self._gram[: len(beta), : len(beta)] @ beta

    def follow(self, point: LinearValue) -> None:
        """Make the point the anchor, if it is far from the present one."""
        if not len(self.beta) or self.variances.drift(self.anchor, point) > _MOST_DRIFT:
            if size := len(self.beta):
                change = (effects(self.anchor, self._projections) - effects(point, self._projections)) / self.count
                self._gram[:size, :size] += change @ self._projections.T
                self._targets = self._targets + change @ self._response
            self.anchor = point
            self.move_to(self.beta)

    def residual_sums(self) -> tuple[Array, float]:
        """Zᵀr and rᵀr, without a pass over the rows."""
        response, projections = self.columns.response, self._response - self.beta @ self._projections
        whole, own = effects(self.anchor, np.array([self._response, projections]))
        explained = self.count * self.beta @ (self._targets + self._slopes)
        return projections, float(response @ response - whole @ self._response - explained + own @ projections)

    def slopes(self, point: LinearValue, projections: Array) -> Array:
        """XᵀH⁻¹r/n at the point, from Zᵀr."""
        change = effects(self.anchor, projections) - effects(point, projections)
        return self._slopes + self._projections @ change / self.count

    def all_slopes(self, point: LinearValue) -> Array:
        """The same for every column, from the rows."""
        residual = self.columns.response - self.beta @ self._values[: len(self.beta)]
        own = effects(point, self.variances.random.project(residual[None])[0])
        return self.columns.values @ (residual - self.variances.random.expand(own)) / self.count

    def violation(self, slopes: Array, thresholds: Array, ridges: Array) -> float:
        """The largest distance of a group's slopes from the penalty's subgradient."""
        sizes, lengths = np.diff(self.bounds), group_lengths(self.beta, self.bounds)
        pull = np.repeat(thresholds / np.where(lengths > 0, lengths, np.inf) + ridges, sizes) * self.beta
        return float((group_lengths(slopes - pull, self.bounds) - thresholds * (lengths == 0)).max(initial=0.0))

    def descend(self, slopes: Array, thresholds: Array, ridges: Array, tolerance: float) -> None:
        """Towards the minimum of the quadratic that has these slopes here, and the anchor's curvature."""
        moved = slopes.copy()
        for _ in range(_MOST_SWEEPS):
            sweep(self._gram, moved, self.beta, self.bounds, thresholds, ridges)
            if self.violation(moved, thresholds, ridges) < tolerance:
                break
        self._slopes = self._slopes + moved - slopes


def group_lengths(values: Array, bounds: Indices) -> Array:
    return np.sqrt(np.add.reduceat(values**2, bounds[:-1]))
