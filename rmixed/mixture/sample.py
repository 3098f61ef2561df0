"""The data in the form that every solver works on.

Rows are sorted and equal ones merged, so a fit depends on neither their order nor on whether a weight or a repetition
gave a point its mass. They are then whitened, u = W⁻¹(x − centre), so it does not depend on units either.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.mixture.parameters import Mixture, invert_lower, root_of

# The automatic floor of a variance, as a share of the square of its column's local scale.
_FLOOR_SHARE = 1e-6
# The least floor, which keeps a collapse finite so that it can be reported.
_LEAST_FLOOR_SHARE = 1e-16
_QUANTILES = 32
# The squares of larger values, or of smaller spreads, leave the range of floating point.
_LARGEST, _SMALLEST = 1e140, 1e-140


@dataclass(frozen=True)
class Sample:
    """Distinct weighted points.

    Attributes
    ----------
    columns : ndarray of shape (d + 1, n)
        The whitened points y = (u, 1).
    weights : ndarray of shape (n,)
    centre, root : ndarray
        x = centre + root @ u, with a lower triangular root W.
    covariance : ndarray of shape (d, d)
        Of the data in their own units.
    scales : ndarray of shape (d,)
        Each column's spread within clusters, roughly.
    floor : ndarray of shape (d,)
        The variance that is added to each column.
    regularised : bool
        False if the floor that was asked for is too low to keep a covariance invertible.
    """

    columns: Array
    weights: Array
    centre: Array
    root: Array
    inverse_root: Array
    covariance: Array
    scales: Array
    floor: Array
    regularised: bool

    @property
    def n_features(self) -> int:
        return self.centre.size

    @property
    def spreads(self) -> Array:
        """Each column's standard deviation, or its scale if it is constant."""
        return np.maximum(np.sqrt(self.covariance.diagonal()), self.scales)

    @property
    def floor_root(self) -> Array:
        """A factor of the whitened floor."""
        return self.inverse_root * np.sqrt(self.floor)

    @lazy
    def white_covariance(self) -> Array:
        """The identity, but for directions in which the data hardly vary."""
        scaled = self.columns[:-1] * np.sqrt(self.weights / self.weights.sum())
        return scaled @ scaled.T

    @lazy
    def log_volume(self) -> float:
        """What whitening adds to each log-density."""
        return float(np.log(self.root.diagonal()).sum())

    def whiten(self, mixture: Mixture) -> Mixture:
        return Mixture(mixture.weights, **self.whiten_fields({"means": mixture.means, "roots": mixture.roots}))

    def whiten_fields(self, fields: dict[str, Array]) -> dict[str, Array]:
        """Any of a mixture's fields, by name."""
        white = dict(fields)
        if "means" in fields:
            white["means"] = (fields["means"] - self.centre) @ self.inverse_root.T
        if "roots" in fields:
            white["roots"] = self.inverse_root @ fields["roots"]
        return white

    def restore(self, mixture: Mixture) -> Mixture:
        return Mixture(mixture.weights, self.centre + mixture.means @ self.root.T, self.root @ mixture.roots)


def prepare(points: Array, weights: Array, reg_covar: float | str) -> Sample:
    """Merge and whiten finite points; ``reg_covar`` is a variance or "auto"."""
    if max(points.max(), -points.min()) > _LARGEST:
        raise DataError(f"X has values beyond {_LARGEST:g}, whose squares overflow. Rescale it.")
    points, weights = _merged(points, weights)
    shares = weights / weights.sum()
    columns = np.subtract(points.T, points[0, :, None], order="C")  # a constant column becomes exactly zero
    offset = columns @ shares
    columns -= offset[:, None]
    centre, covariance = points[0] + offset, (columns * shares) @ columns.T
    scales = np.array([_local_scale(*each) for each in zip(columns, centre, covariance.diagonal(), strict=True)])
    floor = _FLOOR_SHARE * scales**2 if isinstance(reg_covar, str) else np.full_like(scales, reg_covar)
    least = _LEAST_FLOOR_SHARE * scales**2
    floor, regularised = np.maximum(floor, least), bool((floor > least).all())
    root = _whitening_root(covariance, floor + _FLOOR_SHARE * scales**2)
    inverse_root = invert_lower(root)
    augmented = np.ones((len(columns) + 1, len(weights)))
    np.matmul(inverse_root, columns, out=augmented[:-1])
    return Sample(augmented, weights, centre, root, inverse_root, covariance, scales, floor, regularised)


def _merged(points: Array, weights: Array) -> tuple[Array, Array]:
    if not weights.all():
        points, weights = points[weights > 0], weights[weights > 0]
    order = _lexical_order(points)
    points = points[order]
    firsts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
    return points if len(firsts) == len(points) else points[firsts], np.add.reduceat(weights[order], firsts)


def _lexical_order(points: Array) -> Indices:
    """``numpy.lexsort`` of the rows, which looks past the first column only where that has ties."""
    order = np.argsort(points[:, 0])
    same = np.diff(points[order, 0]) == 0
    tied = np.append(same, False) | np.append(False, same)
    order[tied] = order[tied][np.lexsort(points[order[tied]].T[::-1])]
    return order


def _local_scale(centred: Array, centre: float, variance: float) -> float:
    """The standard deviation, or the inverse of the typical density if outliers or distant clusters inflate it."""
    values = np.unique(centred)
    if values.size == 1:
        return 1.0
    if values[-1] - values[0] < _SMALLEST:
        raise DataError(f"a column of X varies by less than {_SMALLEST:g}, so its variance underflows. Rescale it.")
    gaps = np.diff(values[np.linspace(0, values.size - 1, min(values.size, _QUANTILES + 1)).round().astype(int)])
    local = min(np.sqrt(variance), np.median(gaps) * gaps.size)
    # Differences in the last digits of a value are rounding, not structure.
    return float(max(local, 1e-11 * abs(centre), 1e-11 * np.sqrt(variance)))


def _whitening_root(covariance: Array, padding: Array) -> Array:
    """Any invertible map would give the same fit, so a singular covariance is simply padded."""
    padded = covariance + np.diag(padding + 1e-12 * covariance.diagonal())
    spreads = np.sqrt(padded.diagonal())
    return spreads[:, None] * root_of(padded / spreads / spreads[:, None])
