"""Keeping a linear model's criterion accurate while its variances grow far beyond the residual's.

r² = yᵀPy is a difference of sums of squares, and loses as many digits as the random effects explain. The search would
then follow the rounding. So whenever too many digits have gone, the current Xβ is taken out of y, and the sums are
anchored anew at the current effects.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rmixed.mixed.linear.likelihood import Likelihood
from rmixed.mixed.linear.problem import LinearProblem
from rmixed.mixed.linear.sums import Sums

_TOLERATED_ROUNDING, _EPSILON = 1e-8, 2.2e-16


def cancellation(sums: Sums, likelihood: Likelihood) -> Any:
    """yᵀy/r², with y as the anchor leaves it: the factor by which the rounding of r² is magnified."""
    return (sums.anchor or sums).gram[..., -1, -1] * likelihood.inverse_root[..., -1, -1] ** 2


def needs_anchor(sums: Sums, likelihood: Likelihood) -> Any:
    """Whether cancellation loses over three digits, and enough for its rounding, ν·ε·yᵀy/r², to show."""
    return cancellation(sums, likelihood) > max(1e3, _TOLERATED_ROUNDING / (likelihood.degrees * _EPSILON))


def anchored(model: LinearProblem, likelihood: Likelihood) -> LinearProblem:
    """A problem that has its rows, with its sums anchored where this likelihood of it was taken."""
    columns, coefficients = model.columns, likelihood.coefficients
    assert columns is not None and model.response is not None
    response = model.response - columns.expand(coefficients)
    sums = columns.sums(response, model.sums.origin + model.conditioning.to_beta @ coefficients)
    effects = np.vstack([likelihood.effects[:-1], likelihood.modes])
    return replace(model, sums=columns.anchored(sums, response, effects), response=response)
