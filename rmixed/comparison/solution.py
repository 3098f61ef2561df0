"""What any package found, in the columns and levels of one design, and the criterion there.

With f̂, σ̂ and β̂ the profiled criterion and its minimisers at a solution's relative covariances, the criterion at that
solution's own σ and β is

    f = f̂ + ν(σ̂²/σ² − 1 − log σ̂²/σ²) + (β − β̂)ᵀXᵀH⁻¹X(β − β̂)/σ²

REML's has no β, and so lacks the last term.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.estimate import Estimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.fit import LinearFit, criterion_of, estimate_at

# Criteria closer than this agree. The estimates are then within about 0.03 standard errors of each other.
AGREEMENT = 1e-3


class Incomparable(Exception):
    """There is no solution to compare. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`covariances` and `modes` are by term. `reported` is the criterion as its own package computed it."""

    beta: Array
    vcov: Array
    covariances: Sequence[Array]
    sigma: float
    modes: Sequence[Array] | None
    reported: float
    converged: bool
    warnings: tuple[str, ...] = ()
    seconds: float = math.nan

    @property
    def errors(self) -> Array:
        """NaN for a variance that is not positive."""
        variances = self.vcov.diagonal()
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @property
    def relative(self) -> list[Array]:
        return [covariance / self.sigma**2 for covariance in self.covariances]


@dataclass(frozen=True, eq=False)
class Column:
    """A named solution, with the common `criterion` there and the degrees of freedom of its package's tests."""

    name: str
    solution: Solution
    criterion: float
    degrees: Array


def solution_of(fit: Fit, warnings: tuple[str, ...] = (), seconds: float = math.nan) -> Solution:
    estimate = fit.estimate
    modes, state = [term.modes for term in estimate.terms], (estimate.criterion, estimate.convergence.converged)
    return Solution(estimate.beta, estimate.vcov, fit.covariances, estimate.sigma, modes, *state, warnings, seconds)


def criterion_at(fit: LinearFit, solution: Solution) -> float:
    """NaN if the solution is no valid set of parameters."""
    best = profiled_at(fit, solution.relative) if 0 < solution.sigma < math.inf else None
    if best is None:
        return math.nan
    ratio, degrees = (best.sigma / solution.sigma) ** 2, best.nobs - fit.options.reml * len(best.beta)
    value = best.criterion + degrees * (ratio - 1 - math.log(ratio))
    if fit.options.reml or not len(best.beta):
        return value
    return value + ratio * float((np.linalg.solve(best.beta_root, solution.beta - best.beta) ** 2).sum())


def profiled_at(fit: LinearFit, relative: Sequence[Array]) -> Estimate | None:
    """The best σ and β for these relative covariances, or None where the criterion cannot be computed."""
    if not all(np.isfinite(covariance).all() for covariance in relative):
        return None
    triples = zip(relative, (term.values for term in fit.design.rows.random), fit.estimate.terms, strict=True)
    model = fit.model
    whitened = model.covariances.whiten([_factor(covariance, Z, term.whitener) for covariance, Z, term in triples])
    point = criterion_of(model, fit.options).start(whitened)
    if point.value < math.inf and point.has_lost_digits:
        point = (point.criterion.with_higher_accuracy(point) or point.criterion).start(whitened)
    return estimate_at(point, fit.estimate.convergence) if point.value < math.inf else None


def _factor(covariance: Array, Z: Array, whitener: Array) -> Array:
    """A root, taken of the correlations so that units do not matter, in the columns of Z that the fit kept."""
    scales = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    values, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    factor = scales[:, None] * axes * np.sqrt(np.maximum(values, 0.0))
    if whitener.shape[0] == whitener.shape[1]:
        return factor
    return whitener @ np.linalg.lstsq(Z @ whitener, Z @ factor, rcond=None)[0]
