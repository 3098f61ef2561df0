"""The data in the form that every solver works on.

Rows are sorted and equal ones merged, so a fit depends on neither their order nor on whether a weight or a repetition
gave a point its mass. They are then whitened, u = W⁻¹(x − centre), so it does not depend on units either. W has
the form of the covariances (triangular, diagonal, or a multiple of the identity), so that whitening keeps that form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.mixture.covariance.algebra import Dense
from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.covariance.forms import FULL, FactorForm, Form
from rmixed.mixture.covariance.parameters import Mixture

# The automatic floor of a variance, as a share of the square of its column's local scale.
_FLOOR_SHARE = 1e-6
# The least floor, which keeps a collapse finite so that it can be reported.
_LEAST_FLOOR_SHARE = 1e-16
# The precision of a factor analyser is computed from the inverse of its noise, and loses as many digits.
_LEAST_NOISE_SHARE = 1e-10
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
    variances : ndarray of shape (d,)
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
    variances: Array
    scales: Array
    floor: Array
    regularised: bool
    form: Form

    @property
    def n_features(self) -> int:
        return self.centre.size

    @property
    def spreads(self) -> Array:
        """Each column's standard deviation, or its scale if it is constant."""
        return np.maximum(np.sqrt(self.variances), self.scales)

    @lazy
    def floor_root(self) -> Array:
        """A factor of the whitened floor."""
        return self.form.algebra.times(self.inverse_root, self.form.algebra.from_diagonal(np.sqrt(self.floor)))

    @lazy
    def white_covariance(self) -> Array:
        """The identity, but for directions in which the data hardly vary."""
        scaled = self.columns[:-1] * np.sqrt(self.weights / self.weights.sum())
        return self.form.algebra.cross(scaled, scaled)

    @lazy
    def log_volume(self) -> float:
        """What whitening adds to each log-density."""
        return float(np.log(self.form.algebra.diagonal(self.root)).sum())

    def in_units(self, units: Array, white: Array | None = None) -> Array:
        """The (d, n) centred points, or other whitened columns, with each of the data's columns divided by its unit."""
        return self.form.algebra.map(self.root, self.columns[:-1] if white is None else white) / units[:, None]

    def whiten(self, mixture: Mixture) -> Mixture:
        return self.form.mixture(**self.whiten_fields(mixture.arrays))

    def whiten_fields(self, fields: dict[str, Array]) -> dict[str, Array]:
        """Any of a mixture's fields, by name."""
        white, algebra = dict(fields), self.form.algebra
        if "means" in fields:
            white["means"] = algebra.apply(self.inverse_root, fields["means"] - self.centre)
        if "roots" in fields:
            white["roots"] = algebra.times(self.inverse_root, fields["roots"])
        if "loadings" in fields:
            white["loadings"] = algebra.map(self.inverse_root, fields["loadings"])
        return white

    def restore(self, mixture: Mixture) -> Mixture:
        means = self.centre + mixture.algebra.apply(self.root, mixture.means)
        loadings = mixture.algebra.map(self.root, mixture.loadings) if isinstance(mixture, FactorMixture) else None
        return self.form.mixture(mixture.weights, means, mixture.algebra.times(self.root, mixture.roots), loadings)


def prepare(points: Array, weights: Array, reg_covar: float | str, form: Form = FULL) -> Sample:
    """Merge and whiten finite points; ``reg_covar`` is a variance or "auto"."""
    if max(points.max(), -points.min()) > _LARGEST:
        raise DataError(f"X has values beyond {_LARGEST:g}, whose squares overflow. Rescale X.")
    points, weights = _merged(points, weights)
    shares = weights / weights.sum()
    columns = np.subtract(points.T, points[0, :, None], order="C")  # a constant column becomes exactly zero
    offset = columns @ shares
    columns -= offset[:, None]
    algebra = form.algebra
    centre, covariance = points[0] + offset, algebra.cross(columns * shares, columns)
    variances = algebra.diagonal(covariance)
    scales = np.array([_local_scale(*each) for each in zip(columns, centre, variances, strict=True)])
    if form.is_spherical:
        # One variance serves all columns, so a constant one needs no floor of its own.
        covariance = np.full_like(variances, variances.mean())
        squares = np.full_like(scales, np.mean(scales**2 * (variances > 0)) or 1.0)
    else:
        squares = scales**2
    floor = _FLOOR_SHARE * squares if isinstance(reg_covar, str) else np.full_like(scales, reg_covar)
    least = _LEAST_FLOOR_SHARE * squares
    floor, regularised = np.maximum(floor, least), bool((floor > least).all())
    if isinstance(form, FactorForm):
        floor = np.maximum(floor, _LEAST_NOISE_SHARE * squares)
    root = _whitening_root(algebra, covariance, floor + _FLOOR_SHARE * squares)
    inverse_root = algebra.inverse(root)
    augmented = np.vstack([algebra.map(inverse_root, columns), np.ones(len(weights))])
    return Sample(augmented, weights, centre, root, inverse_root, variances, scales, floor, regularised, form)


def subsample(sample: Sample, size: int, rng: np.random.Generator) -> Sample:
    """An importance sample, which favours distant points so that a small, remote cluster is not missed."""
    if sample.weights.size <= size:
        return sample
    pull = sample.weights * np.einsum("pn,pn->n", sample.columns, sample.columns)
    chances = (sample.weights / sample.weights.sum() + pull / pull.sum() + 1 / pull.size) / 3
    draws = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(size) + rng.random()) / size)
    rows, repeats = np.unique(draws, return_counts=True)
    weights = sample.weights[rows] * repeats / (size * chances[rows])
    return replace(sample, columns=sample.columns[:, rows], weights=weights)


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
        raise DataError(
            f"a column of X varies by less than {_SMALLEST:g}, so its variance underflows. Rescale that column."
        )
    gaps = np.diff(values[np.linspace(0, values.size - 1, min(values.size, _QUANTILES + 1)).round().astype(int)])
    local = min(np.sqrt(variance), np.median(gaps) * gaps.size)
    # Differences in the last digits of a value are rounding, not structure.
    return float(max(local, 1e-11 * abs(centre), 1e-11 * np.sqrt(variance)))


def _whitening_root(algebra: Dense, covariance: Array, padding: Array) -> Array:
    """Any invertible map would give the same fit, so a singular covariance is simply padded."""
    padded = covariance + algebra.from_diagonal(padding + 1e-12 * algebra.diagonal(covariance))
    spreads = np.sqrt(algebra.diagonal(padded))
    return algebra.times(algebra.from_diagonal(spreads), algebra.root(padded / algebra.outer(spreads, spreads)))
