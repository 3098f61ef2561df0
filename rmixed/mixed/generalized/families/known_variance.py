"""A normal response whose variance is a known one plus the dispersion: vᵢ + τᵢ², as in a meta-analysis.

log vᵢ is a predictor that has only an offset.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.continuous import Gaussian
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors
from rmixed.mixed.generalized.families.jets import Expansion

KNOWN_VARIANCE = "known_variance"


def known_variance_formula(column: object) -> str | None:
    if not isinstance(column, str | None) or "~" in (column or ""):
        raise OptionError("known_variance must be a column's name or an expression, such as 'vi' or 'se^2'.")
    return None if column is None else f"~ 0 + offset(log(pmax({column}, 0)))"


class KnownVariance(Gaussian):
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter("variance", "the known variances explain all", "the variance has no bound"),
        KNOWN_VARIANCE: AuxiliaryParameter("the known variance", "", "", prefix="known_"),
    }
    is_exponential = False
    qualifier = " with known_variance"

    @classmethod
    def of(cls, plain: Family) -> KnownVariance:
        if type(plain) is not Gaussian:
            raise OptionError(f"known_variance= is for family='gaussian', not {plain.name!r}{plain.qualifier}.")
        own = {field.name: getattr(plain, field.name) for field in fields(Family)}
        return cls(**own).holding({KNOWN_VARIANCE: plain.offsets.get(KNOWN_VARIANCE, 0.0)})

    def check(self, response: str) -> None:
        if (self.weights != 1).any():
            raise OptionError("known_variance= already gives each row its variance. Leave weights= out.")

    def _residual(self, at: Predictors) -> tuple[Any, Any]:
        residual, log_variance = super()._residual(at)
        return residual, np.logaddexp(log_variance, at[KNOWN_VARIANCE])

    def expand(self, predictor: Array) -> Expansion:
        return Family.expand(self, predictor)

    def compute_constant(self) -> float:
        return 0.0

    def variance(self, mean: Array) -> Array:
        return super().variance(mean) + np.exp(self.side(KNOWN_VARIANCE))

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """Near the known variances, the criterion is not yet flat."""
        return {
            DISPERSION: max(super().guess(predictor)[DISPERSION], np.median(self.side(KNOWN_VARIANCE)) - math.log(4))
        }
