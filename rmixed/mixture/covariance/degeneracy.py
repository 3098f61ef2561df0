"""Empty components, and directions in which a covariance is nothing but the floor.

In such a direction the likelihood would grow without bound as the floor fell, so it reflects ``reg_covar``, not the
data. Either the data are flat there, or a component has collapsed onto too few or tied points. A group of many
distinct points that is merely tighter than the floor is no collapse: its likelihood has a bound of its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, DataWarning, warn
from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.covariance.forms import TIED
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample

Flags = NDArray[np.bool_]

# A variance of which the floor is more than this share has next to nothing of its own.
_ALL_FLOOR = 0.9
_EMPTY = 0.01
# Components are twins if their means and factors differ by less than this many standard deviations.
_TWINS = 0.1
# Fewer points than this, or than twice what a covariance needs, can lie close to a plane by chance.
_MANY = 10
# Whitened points that spread by less than this share of their size differ only by rounding.
_ROUNDING = 1e-11


class CollapseWarning(DataWarning):
    """A component has no variance of its own in a direction in which the data vary."""


def narrow_components(sample: Sample, mixture: Mixture) -> Flags:
    """Whether each whitened component is all floor in more directions than the data are."""
    if isinstance(mixture, FactorMixture):
        return mixture.count_below(sample.floor_root**2 / _ALL_FLOOR) > _flat_in_data(sample)
    return _count_flat(sample, mixture.inverse_roots) > _flat_in_data(sample)


def collapsed_components(sample: Sample, mixture: Mixture, count: int | None = None) -> Flags:
    """Whether each is narrow because its points are few or tied. Several mixtures of ``count`` may come in a row."""
    count = count or mixture.weights.size
    flags = narrow_components(sample, mixture).reshape(-1, count)
    suspects = np.flatnonzero(flags.any(axis=1))
    in_data = _count_tied(sample, [np.arange(sample.weights.size)]) if suspects.size else 0
    for i in suspects:
        labels = mixture.part(slice(i * count, (i + 1) * count)).log_joint(sample.columns[:-1].T).argmax(axis=1)
        members = [np.flatnonzero(labels == k) for k in range(count)]
        if sample.form is TIED:
            flags[i] = _are_degenerate(sample, [rows for rows in members if rows.size], in_data)
        else:
            flags[i, flags[i]] = [_are_degenerate(sample, [members[k]], in_data) for k in np.flatnonzero(flags[i])]
    return flags.ravel()


def has_spare_component(sample: Sample, mixture: Mixture) -> bool:
    """Whether a component is empty or the twin of another, so that the mixture really has fewer."""
    algebra, order = mixture.algebra, sample.n_features
    for k, (mean, inverse) in enumerate(zip(mixture.means[:-1], mixture.inverse_roots, strict=False)):
        later = mixture.part(slice(k + 1, None))
        changes = algebra.times(inverse, later.roots) - algebra.from_diagonal(np.ones(order))
        gaps = np.hstack([algebra.apply(inverse, later.means - mean), changes.reshape(len(changes), -1)])
        if (np.linalg.norm(gaps, axis=1) < _TWINS).any():
            return True
    return bool(_are_empty(sample, mixture).any())


def _are_empty(sample: Sample, mixture: Mixture) -> Flags:
    return mixture.weights < _EMPTY * sample.weights.min() / sample.weights.sum()


def report_narrow(narrow: Flags) -> None:
    """Warn of proper components that the automatic floor has widened many times over."""
    if narrow.any():
        warn(
            f"Components {np.flatnonzero(narrow).tolist()} are so much tighter than the rest of the data that "
            "reg_covar='auto' makes up most of their variance in some direction. Set reg_covar to a smaller number.",
            DataWarning,
        )


def report_degeneracy(sample: Sample, collapsed: Flags, names: list[Any]) -> None:
    """Warn of flat data and of collapsed components. Without a floor to hold them up, they are errors."""
    if _flat_in_data(sample):
        constant = [name for name, variance in zip(names, sample.variances, strict=True) if not variance]
        cause = f"X has constant columns, {constant}" if constant else "The columns of X are collinear"
        if not constant and (sample.variances < sample.floor).any():
            cause = "A column of X has less variance than reg_covar adds"
        _complain(sample, cause, "Drop the columns that add nothing", DataWarning)
    if collapsed.any():
        cause = f"Components {np.flatnonzero(collapsed).tolist()} collapsed onto too few or tied points"
        _complain(sample, cause, "Use prior=Prior() or fewer components", CollapseWarning)


def report_empty(sample: Sample, mixture: Mixture) -> None:
    """Warn of components that hold next to none of even the lightest point."""
    empty = np.flatnonzero(_are_empty(sample, mixture))
    if empty.size:
        warn(
            f"Components {empty.tolist()} hold no points, so their means and covariances say nothing about the data. "
            "Use another start or fewer components.",
            DataWarning,
        )


def _complain(sample: Sample, cause: str, remedy: str, category: type[Warning]) -> None:
    if not sample.regularised:
        raise DataError(f"{cause}, so a covariance is singular. {remedy}, or set reg_covar='auto'.")
    warn(f"{cause}, so the log-likelihood, AIC and BIC depend on reg_covar. {remedy}.", category)


def _flat_in_data(sample: Sample) -> int:
    algebra = sample.form.algebra
    covariance = sample.form.pooled(sample.white_covariance[None], 1) + algebra.square(sample.floor_root)
    return int(_count_flat(sample, algebra.inverse(algebra.root(covariance)))[0])


def _count_flat(sample: Sample, inverse_roots: Array) -> Indices:
    algebra = sample.form.algebra
    shares = algebra.times(inverse_roots, sample.floor_root)
    if np.vdot(shares, shares) <= _ALL_FLOOR:
        return np.zeros(len(shares), dtype=int)
    return (algebra.singular_values(shares) ** 2 > _ALL_FLOOR).sum(axis=-1)


def _are_degenerate(sample: Sample, groups: list[Indices], tied_in_data: int) -> bool:
    """Whether the points that share a covariance are few, are mostly copies of one point, or lie in a plane."""
    needed = max(sample.form.span(sample.n_features), 1) + len(groups)
    if sum(rows.size for rows in groups) < max(_MANY, 2 * needed):
        return True
    if all(sample.weights[rows].max() > 0.5 * sample.weights[rows].sum() for rows in groups):
        return True
    return _count_tied(sample, groups) > tied_in_data


def _count_tied(sample: Sample, groups: list[Indices]) -> int:
    """The number of directions in which no group's points differ."""
    points = [sample.columns[:-1, rows] for rows in groups]
    differences = np.hstack([each - each[:, :1] for each in points])
    squares = sample.form.algebra.extents(differences) ** 2 / differences.shape[1]
    size = max(1.0, *(np.abs(each).max() for each in points))
    return int(np.sum(sample.form.pooled(squares[None], 1) <= (_ROUNDING * size) ** 2))
