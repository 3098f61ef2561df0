"""How well the variance parameters are known, and how the coefficients' covariance moves with them.

The parameters φ are the coordinates of the fit's point: the terms', η = log σ², and the residual's blocks. Their
covariance is CCᵀ = 2 (D²f)⁻¹, so the columns of C are independent changes of unit variance. With Var(β̂) = FFᵀ, the
m-th of them changes that covariance by F Sₘ Fᵀ, where S is linear in the change:

    S[ξ] = E Gξ Eᵀ for the scores E of X        S[η] = I        S[δⱼ] = R diag(Cⱼ) Rᵀ for the remainders R of X

At a singular fit the directions that leave the boundary have ξ = 0, so the rank counts as known, as in lmerTest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.linalg.stacks import transposed
from rmixed.linalg.threads import serial_blas
from rmixed.manifolds.base import symmetric_eigen
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.linear.criterion import LinearValue
from rmixed.mixed.linear.fit import LinearFit
from rmixed.mixed.priors.criterion import penalised, unpenalised

# A flatter direction of the information, scaled to a unit diagonal, is one that the design cannot identify.
_FLAT = 1e-10


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """F as `root`, the (m, p, p) `slopes` Sₘ, and the covariance of a dispersion model's γ, which may be empty."""

    root: Array
    slopes: Array
    dispersion_covariance: Array


def uncertainty_of(fit: LinearFit) -> Uncertainty:
    return fit.cached("uncertainty", lambda: _measure(fit))


def _measure(fit: LinearFit) -> Uncertainty:
    if "batch" in fit.cache:
        shared, place = fit.cache["batch"]
        if "uncertainty" not in shared:
            with np.errstate(all="ignore"):  # responses that did not settle have no optimum there
                shared["uncertainty"] = uncertainty_at(shared["point"])
        stacked = shared["uncertainty"]
        return Uncertainty(stacked.root[place], stacked.slopes[place], stacked.dispersion_covariance)
    optimum = fit.cache.pop("optimum", None)
    with serial_blas((optimum or fit).model.system.work):
        return uncertainty_at(full_point(fit) if optimum is None else optimum.with_log_variance())


def uncertainty_at(whole: CriterionValue) -> Uncertainty:
    """At an optimum in which σ is not profiled. The point's leading axes, for many responses, are kept."""
    point = cast(LinearValue, unpenalised(whole)[0])
    by_term = point.likelihood.moments(point.covariances.merged_bases(point.bases))[..., :-1, :-1]
    *lead, count, width, _ = by_term.shape
    parts = [by_term, np.broadcast_to(np.eye(width), (*lead, int(point.criterion.has_log_variance), width, width))]
    if point.whitened is not None:
        parts.append(point.whitened.covariance_slopes(point.likelihood))
    each = np.concatenate(parts, axis=-3)
    changes = parameter_root(whole) if whole.space.size else np.zeros((0, 0))
    slopes = (transposed(changes) @ each.reshape(*each.shape[:-2], width**2)).reshape(each.shape)
    return Uncertainty(fixed_root(point), slopes, point.criterion.model.residual.dispersion_covariance(changes[count:]))


def full_point(fit: LinearFit) -> CriterionValue:
    """The criterion at the estimate, with any prior, and with η as the first part after the terms unless σ is known."""
    criterion = penalised(fit.criterion(profiled=False), fit.options.prior)
    scale = [EuclideanSpace(np.array([2 * math.log(fit.estimate.sigma)]))] if fit.has_scale else []
    point = criterion.evaluate(criterion.covariances.space(fit.whitened, [*scale, *fit.model.residual.start]))
    if not math.isfinite(point.value):
        raise DataError(
            "the model fits the response exactly, up to rounding, so the uncertainty of its variances cannot be "
            "computed. Check that the response varies within the groups."
        )
    return point


def fixed_root(point: LinearValue) -> Array:
    """F, in the coordinates of this point's scores."""
    sigma = np.exp(0.5 * np.asarray(point.likelihood.log_variance))[..., None, None]
    return sigma * (point.criterion.model.conditioning.to_beta @ point.likelihood.coefficient_root)


def parameter_root(point: CriterionValue) -> Array:
    """C, from the observed information."""
    return inverse_root(0.5 * point.hessian_matrix())


def inverse_root(information: Array) -> Array:
    """C with CCᵀ the inverse. What depends on a flat direction gets a huge variance, and all else is unaffected."""
    scales = np.sqrt(np.maximum(np.abs(information.diagonal(0, -2, -1)), 1e-24))[..., None]
    values, axes = symmetric_eigen(information / (scales * transposed(scales)))
    return axes / scales / np.sqrt(np.maximum(np.abs(values), _FLAT))[..., None, :]
