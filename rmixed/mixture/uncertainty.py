"""Standard errors from the observed information, which is the Hessian H of the cost times the total weight n.

A function of the parameters with gradient j has variance jᵀH⁻¹j/n. In whitened coordinates a mean moves by R times its
shift, and the weights by (diag α − ααᵀ)δ. The K extra parameters of the augmented form are orthogonal to the others at
an optimum, so they change nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample
from rmixed.mixture.likelihood import likelihood_of, objective_near
from rmixed.mixture.likelihood.objective import MixtureEvaluation
from rmixed.mixture.prior import Prior
from rmixed.typeset.frames import ResultFrame

_MAX_PARAMETERS = 10_000
# The squared distance from the optimum, in standard errors, that is tolerated, and the most points that it counts.
_MAX_DISTANCE, _MAX_POINTS = 0.05, 1e6
_LEAST_PIVOT = 1e-5


@dataclass(frozen=True)
class StandardErrors:
    """Standard errors of a fitted mixture's weights and means.

    Attributes
    ----------
    weights : ndarray of shape (n_components,)
    means : ndarray of shape (n_components, n_features)
    table : pandas.DataFrame
        One row for each parameter, with ``component``, ``parameter``, ``estimate`` and ``std_error``.
    """

    weights: Array
    means: Array
    table: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        return self.table.to_string(index=False, float_format="{:.5g}".format)


def standard_errors(sample: Sample, fitted: Mixture, prior: Prior, names: list[Any], show: Any) -> StandardErrors:
    """The standard errors of a mixture, in the data's units, that is an optimum for the sample."""
    count, total = fitted.weights.size, float(sample.weights.sum())
    origin, likelihood = sample.whiten(fitted), likelihood_of(sample, count, prior)
    here = objective_near(likelihood, origin).at_origin(likelihood.at(origin))
    _check_optimum(float(here.gradient @ here.precondition(here.gradient)), total)
    root = _information_root(here, show)
    _check_optimum(np.sum(solve_triangular(root, here.gradient, lower=True) ** 2), total)
    spread = solve_triangular(root, _gradients(here, fitted).T, lower=True)
    errors = np.linalg.norm(spread, axis=0).reshape(count, -1) / np.sqrt(total)
    table = {
        "component": np.repeat(np.arange(count), errors.shape[1]),
        "parameter": ["weight", *(f"mean[{name}]" for name in names)] * count,
        "estimate": np.column_stack([fitted.weights, fitted.means]).ravel(),
        "std_error": errors.ravel(),
    }
    return StandardErrors(errors[:, 0], errors[:, 1:], ResultFrame(table))


def _check_optimum(squared_distance: float, total: float) -> None:
    if not squared_distance * min(total, _MAX_POINTS) <= _MAX_DISTANCE:
        raise DataError(
            "the fit is not an optimum for these data, so it has no standard errors. Pass the X and sample_weight "
            "that it was fitted to; if you did pass those, fit again with a smaller tol or a larger max_iter."
        )


def _information_root(here: MixtureEvaluation, show: Any) -> Array:
    size = here.space.size
    if size > _MAX_PARAMETERS:
        raise DataError(
            f"standard errors need a Hessian of order {size:,}, and the limit is {_MAX_PARAMETERS:,}. "
            "Use fewer columns or components."
        )
    hessian = np.eye(size)
    with Progress("Standard errors", size, show) as progress:
        for row in hessian:
            row[:] = here.hessian_product(row)
            progress.update()
    root, failed = lapack.dpotrf(hessian.T, lower=True, overwrite_a=True)
    if failed or root.diagonal().min() < _LEAST_PIVOT * root.diagonal().max():
        raise DataError(
            "the Hessian is not positive definite, so there are no standard errors: the data do not tell these "
            "components apart. Use fewer components, or another start."
        )
    return root


def _gradients(here: MixtureEvaluation, fitted: Mixture) -> Array:
    """Of each component's weight and then its means, one a row."""
    weights, order, rows = fitted.weights, fitted.means.shape[1], []
    for k, slopes in enumerate(np.diag(weights) - np.outer(weights, weights)):
        shifts = np.zeros_like(fitted.means)
        rows.append(here.linear(shifts, slopes))
        for row in fitted.algebra.rows(fitted.roots[k], list(range(order))):
            shifts[k] = row
            rows.append(here.linear(shifts, np.zeros_like(weights)))
    return np.array(rows)
