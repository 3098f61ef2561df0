"""How well the variance parameters are known, and how the coefficients' covariance moves with them.

The parameters φ are the coordinates of the fit's point: the terms', η = log σ², and the residual's blocks. Their
covariance is CCᵀ = 2 (D²f)⁻¹, so the columns of C are independent changes of unit variance. With Var(β̂) = FFᵀ, the
m-th of them changes that covariance by F Sₘ Fᵀ, where S is linear in the change:

    S[ξ] = E Gξ Eᵀ for the scores E of X        S[η] = I        S[δⱼ] = R diag(Cⱼ) Rᵀ for the remainders R of X

At a singular fit the directions that leave the boundary have ξ = 0, so the rank counts as known, as in lmerTest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.stacks import transposed
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.criterion import CriterionValue

# A flatter direction of the information, scaled to a unit diagonal, is one that the design cannot identify.
_FLAT = 1e-10


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """F as `root`, the (m, p, p) `slopes` Sₘ, and the covariance of a dispersion model's γ, which may be empty."""

    root: Array
    slopes: Array
    dispersion_covariance: Array


def parameter_root(point: CriterionValue) -> Array:
    """C, from the observed information."""
    return inverse_root(0.5 * point.hessian_matrix())


def root_given_smoothness(point: CriterionValue) -> Array:
    """C for degrees of freedom. How much a smooth bends is no noise, so it counts as known, as in mgcv."""
    is_free = np.ones(point.space.size, bool)
    for term, at in zip(point.covariances.terms, point.space.slices, strict=False):
        is_free[at] = not term.population
    if is_free.all():
        return parameter_root(point)
    information, free = 0.5 * point.hessian_matrix(), np.flatnonzero(is_free)
    root = np.zeros_like(information)
    if len(free):
        root[..., free[:, None], free] = inverse_root(information[..., free[:, None], free])
    return root


def inverse_root(information: Array) -> Array:
    """C with CCᵀ the inverse. What depends on a flat direction gets a huge variance, and all else is unaffected."""
    scales = np.sqrt(np.maximum(np.abs(information.diagonal(0, -2, -1)), 1e-24))[..., None]
    values, axes = symmetric_eigen(information / (scales * transposed(scales)))
    return axes / scales / np.sqrt(np.maximum(np.abs(values), _FLAT))[..., None, :]
