"""Profiles where the random effects can fit every row, so that the criterion stays finite as σ vanishes.

On the way it is a smooth function of σ², and on the scale of log σ it levels off into rounding. So a profile stops
where the residual is a negligible share of the variance, and an estimate beyond that point is moved back to it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from rmixed.inference.explained import variances
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.criterion import Criterion
from rmixed.mixed.core.fit import Fit

# As a share of a row's standard deviation.
_NEGLIGIBLE = 3e-3
_TIE = 1e-4


def least_sigma(fit: Fit) -> float:
    """The σ that stands for zero; 0 if the model has a residual whatever its variances."""
    estimate = fit.estimate
    effects = sum(term.modes.size for term in estimate.terms) + len(estimate.beta)
    if fit.gaussian is None or not fit.has_scale or estimate.blocks or effects < estimate.nobs or not fit.has_rows:
        return 0.0
    weights = fit.design.rows.weights
    least = _NEGLIGIBLE * math.sqrt(variances(fit).conditional * (1.0 if weights is None else weights.mean()))
    return least if estimate.boundaries else min(least, estimate.sigma / 10)


def with_some_residual(fit: Fit) -> Fit:
    """The same covariances and criterion, with σ no less than `least_sigma`."""
    estimate, least = fit.estimate, least_sigma(fit)
    if estimate.sigma >= least:
        return fit
    terms = tuple(replace(term, whitened=term.whitened * (estimate.sigma / least)) for term in estimate.terms)
    return replace(fit, estimate=replace(estimate, sigma=least, terms=terms))


def best_residual(criterion: Criterion, state: Any, least: float) -> tuple[Any, bool]:
    """The factors and the block of log σ² that are best among those with the covariances of `state`.

    The search's coordinates are relative to σ, so this way is a curved valley to it. The flag says that σ is `least`.
    """
    factors, (block,) = state
    sigma = math.exp(block.point[0] / 2)

    def moved(value: float) -> Any:
        return [factor * (sigma / value) for factor in factors], [EuclideanSpace(np.array([2 * math.log(value)]))]

    def deviance(value: float) -> float:
        return float(criterion.evaluate(criterion.covariances.space(*moved(value))).value)

    ends = least, 2 * max(sigma, least / _NEGLIGIBLE)
    found = minimize_scalar(deviance, bounds=ends, method="bounded", options={"xatol": least / 10})
    vanishes = deviance(least) <= found.fun + _TIE
    return moved(least if vanishes else found.x), vanishes
