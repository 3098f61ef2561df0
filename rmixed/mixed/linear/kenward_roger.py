"""Kenward and Roger's (1997) covariance of the coefficients, from the factorisation of the fit.

The parameters are the changes ξ of each Ψ and, unless σ is known, a scale for all of V = σ²H.
Twice their expected information is
tr(P Hξ P Hζ), bordered by tr(P Hξ) and ν. Along its independent changes of unit variance, with the scores E of X,
W = ZᵀH⁻¹Z and Sₘ = E Gₘ Eᵀ, the covariance FFᵀ becomes

    F (I + 2 Σₘ (E Gₘ W Gₘ Eᵀ − Sₘ²)) Fᵀ,

to which the scale adds nothing. Second derivatives of V are left out: they vanish where V is linear in its parameters,
and without them the result does not depend on the parametrisation. As in pbkrtest, a variance that is estimated as
zero remains a parameter.

The coordinates of correlated or unequal residuals are parameters too, with Ṙ in place of ZGZᵀ. As in mmrm, such a model
takes the parameters' covariance from the observed information.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import perturb
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.structures import SINGULAR_SCALE
from rmixed.mixed.core.uncertainty import inverse_root, parameter_root
from rmixed.mixed.linear.criterion import LinearValue
from rmixed.mixed.linear.estimate import fixed_root
from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.priors.criterion import unpenalised

# A zero standard deviation is raised to this to find the directions in which its term can change.
_INSIDE = 1e-2


def adjustment_at(whole: CriterionValue, width: int, has_scale: bool) -> tuple[Array, Array, Array]:
    """As `Gaussian.kenward_roger`, for so many coefficients, at an optimum in which σ is not profiled."""
    point, identity = cast(LinearValue, unpenalised(whole)[0]), np.eye(width)
    likelihood, whitened = point.likelihood, point.whitened
    if whitened is None:
        bases, own = _bases(point), []
        changes = _expected_changes(_information(likelihood, bases), has_scale)
    else:
        bases, own = list(point.covariances.merged_bases(point.bases)), [whitened.covariance_slopes(likelihood)]
        changes = parameter_root(whole).T
    count = sum(len(basis) for basis in bases)
    moments = np.concatenate([likelihood.moments(bases)[:, :-1, :-1], identity[None], *own])
    slopes = np.tensordot(changes, moments, 1)
    unscaled = slopes - changes[:, count, None, None] * identity
    bias = -(unscaled @ unscaled).sum(0)
    for change in changes:
        effects = _moved_scores(likelihood, bases, change[:count])
        if whitened is None:
            bias += likelihood.factored.quadratic(effects)
        else:
            bias += whitened.second_moment(likelihood, change[count + 1 :], effects)
    return fixed_root(point), identity + bias + bias.T, slopes


def _bases(point: LinearValue) -> list[Array]:
    """By factor, changes of Ψ that span its structure, even where the point's own vanish on the boundary."""
    inside = [root.axes * np.where(root.scales < SINGULAR_SCALE, _INSIDE, root.scales) for root in point.roots]
    covariances = point.covariances
    return list(covariances.merged_bases(covariances.bases(covariances.space(inside))))


def _information(likelihood: Likelihood, bases: list[Array]) -> Array:
    if not bases:
        return np.array([[float(likelihood.degrees)]])
    pairs = zip(bases, likelihood.expected_and_observed[0], strict=True)
    border = np.concatenate([(basis * expected).sum((1, 2)) for basis, expected in pairs])[None]
    return np.block([[likelihood.expected_information(bases), border.T], [border, np.array(likelihood.degrees)]])


def _expected_changes(information: Array, has_scale: bool) -> Array:
    """Independent changes of unit variance, which leave a known scale as it is."""
    free = len(information) - (not has_scale)
    root = inverse_root(0.5 * information[:free, :free]) if free else np.zeros((0, 0))
    return np.pad(root.T, ((0, 0), (0, len(information) - free)))


def _moved_scores(likelihood: Likelihood, bases: list[Array], change: Array) -> Array:
    """E G for the combination G of the bases."""
    shares = np.split(change, np.cumsum([len(basis) for basis in bases]))
    combined = [np.tensordot(share, basis, 1)[None] for share, basis in zip(shares, bases, strict=False)]
    return perturb(likelihood.factored.layout, combined, likelihood.scores[:-1]).sum(0)
