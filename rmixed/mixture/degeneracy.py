"""Empty components, and directions in which a covariance is nothing but the floor.

In such a direction the likelihood would grow without bound as the floor fell, so it reflects ``reg_covar``, not the
data. Either the data are flat there, or a component has collapsed onto too few or tied points.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, DataWarning, warn
from rmixed.mixture.parameters import Mixture, invert_lower, root_of
from rmixed.mixture.sample import Sample

Flags = NDArray[np.bool_]

# A variance of which the floor is more than this share has next to nothing of its own.
_ALL_FLOOR = 0.9
_EMPTY = 0.01


class CollapseWarning(DataWarning):
    """A component has no variance of its own in a direction in which the data vary."""


def collapsed_components(sample: Sample, mixture: Mixture) -> Flags:
    """Whether each whitened component is flat in more directions than the data are."""
    return _count_flat(sample, mixture.inverse_roots) > _flat_in_data(sample)


def report_degeneracy(sample: Sample, collapsed: Flags, names: list[Any]) -> None:
    """Warn of flat data and of collapsed components. Without a floor to hold them up, they are errors."""
    if _flat_in_data(sample):
        constant = [name for name, variance in zip(names, sample.covariance.diagonal(), strict=True) if not variance]
        cause = f"X has constant columns, {constant}" if constant else "The columns of X are collinear"
        if not constant and (sample.covariance.diagonal() < sample.floor).any():
            cause = "A column of X has less variance than reg_covar adds"
        _complain(sample, cause, "Drop the columns that add nothing", DataWarning)
    if collapsed.any():
        cause = f"Components {np.flatnonzero(collapsed).tolist()} collapsed onto too few or tied points"
        _complain(sample, cause, "Use prior=Prior() or fewer components", CollapseWarning)


def report_empty(sample: Sample, mixture: Mixture) -> None:
    """Warn of components that hold next to none of even the lightest point."""
    empty = np.flatnonzero(mixture.weights < _EMPTY * sample.weights.min() / sample.weights.sum())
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
    root = root_of(sample.white_covariance + sample.floor_root @ sample.floor_root.T)
    return int(_count_flat(sample, invert_lower(root)))


def _count_flat(sample: Sample, inverse_roots: Array) -> Indices:
    return (np.linalg.svd(inverse_roots @ sample.floor_root, compute_uv=False) ** 2 > _ALL_FLOOR).sum(axis=-1)
