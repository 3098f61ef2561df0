"""From a start to the optimum: the problem around some predictors, and linearised steps that warm it up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import Design
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion, GeneralizedValue
from rmixed.mixed.generalized.laplace.modes import State
from rmixed.mixed.generalized.matrices import prepare, whitened_sides
from rmixed.mixed.generalized.problem import GeneralizedProblem
from rmixed.mixed.nonlinear.family import Curved
from rmixed.mixed.nonlinear.pooled import with_guesses
from rmixed.mixed.search.starts import fixed_point_step, identity_start

# The steps end at a gain that is small for the model's size, and their modes need be no more exact than that.
_MOST_STEPS, _SMALL_GAIN, _GAIN_AN_EFFECT = 8, 2.0, 0.02


class Beginning(NamedTuple):
    """A problem, with any whitened factors and modes that its search begins with."""

    model: GeneralizedProblem
    factors: Sequence[Array] | None = None
    near: State | None = None


def problem_around(design: Design, family: Curved, predictors: Array, solver: str) -> GeneralizedProblem:
    """It starts at the coefficients that come nearest to these predictors, which also set its units."""
    plain, whitenings = whitened_sides(family)
    with np.errstate(all="ignore"):
        family = with_guesses(cast(Curved, plain), predictors)
    matrices = prepare(design, family, solver)
    fixed, offset = matrices.fixed, matrices.offset
    start = fixed.coordinates(predictors.reshape(offset.shape) - offset)
    return GeneralizedProblem(matrices, family, whitenings, fixed, offset, np.zeros(fixed.count), start)


def warmed(model: GeneralizedProblem) -> Beginning:
    """A better start. Each step finds the coefficients and the modes together, and then
    moves the variances as a step of the linearised model would."""
    criterion = GeneralizedCriterion(covariances=model.matrices.covariances, model=model)
    factors, least = identity_start(criterion.covariances), math.inf
    best, small = Beginning(model), _SMALL_GAIN + _GAIN_AN_EFFECT * model.matrices.random.layout.total
    for _ in range(_MOST_STEPS if factors else 0):
        point = criterion.start(factors, small / 2)
        if not point.value < least:
            if math.isfinite(least):
                break
            factors = [0.3 * factor for factor in factors]
            continue
        factors, gain, least = fixed_point_step(point), least - point.value, point.value
        model = replace(model, start=point.state.at.coefficients, family=_rescaled(point))
        best, criterion = Beginning(model, factors, point.state), replace(criterion, model=model)
        if gain < small:
            break
    return best


def _rescaled(point: GeneralizedValue) -> Curved:
    """With the variance that the residuals have on the degrees of freedom that the effects leave them."""
    state, family = point.state, cast(Curved, point.state.family)
    mean, count = family.mean(state.predictor), len(family.y)
    taken = float(np.vdot(point.variances, family.for_determinant(state.bare, state.predictor).second))
    factor = float(np.sum((family.y - mean) ** 2 / family.variance(mean))) / max(count - taken, 0.1 * count)
    return family.with_sides(family.errors.scaled(min(max(factor, 1e-3), 1e3)))
