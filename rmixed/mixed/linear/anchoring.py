"""Keeping a linear model's criterion accurate while its variances grow far beyond the residual's.

r² = yᵀPy is a difference of sums of squares, and loses as many digits as the random effects explain. The search would
then follow the rounding. So whenever too many digits have gone, the current Xβ is taken out of y, and the sums are
anchored anew at the current effects.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.linear.problem import LinearCriterion, LinearValue
from rmixed.mixed.priors.criterion import unpenalised

_MOST_LOSS = 1e6


def has_lost_digits(point: CriterionValue) -> bool:
    """Whether anchoring the sums at this point would win back many digits."""
    plain = unpenalised(point)[0]
    if type(plain) is not LinearValue or plain.model.columns is None:
        return False
    sums = plain.model.sums
    return bool((sums.anchor or sums).gram[-1, -1] * plain.likelihood.inverse_root[-1, -1] ** 2 > _MOST_LOSS)


def anchored(criterion: Criterion, point: CriterionValue) -> LinearCriterion:
    """The criterion with its sums anchored at a point of a linear model that has its rows."""
    plain = unpenalised(point)[0]
    assert isinstance(criterion, LinearCriterion) and isinstance(plain, LinearValue)
    model, likelihood = criterion.model, plain.likelihood
    assert model.columns is not None and model.residual is not None
    residual = model.residual - model.columns.expand(likelihood.coefficients)
    sums = model.columns.sums(residual, model.sums.origin + model.conditioning.to_beta @ likelihood.coefficients)
    effects = np.vstack([likelihood.effects[:-1], likelihood.modes])
    return replace(criterion, model=replace(model, sums=sums, residual=residual).anchored(effects))
