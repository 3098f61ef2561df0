"""What the families of counts and of positive amounts share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import Predictors
from rmixed.mixed.generalized.families.jets import Expansion
from rmixed.mixed.generalized.families.links import LINKS
from rmixed.mixed.generalized.families.taylor import composed, value_of


class PositiveMean(Family):
    """A family whose loss is written as a function of log μ, and so takes any link to a positive mean."""

    def by_log_mean(self, log_mean: Array) -> Expansion:
        """The loss of the weighted rows, with its derivatives by log μ: from `log_density`, or in closed form."""
        return Family.expand(replace(self, link=LINKS["log"]), log_mean)

    def expand(self, predictor: Array) -> Expansion:
        if (inner := self.link.log_mean(predictor)) is None:
            return self.by_log_mean(predictor)
        return self.by_log_mean(inner.value).through(inner).where(self._has_mean(predictor))

    def log_mean(self, at: Predictors) -> Any:
        """log μ, for a `log_density`. NaN where the link gives no positive mean."""
        if (inner := self.link.log_mean(value := value_of(at[MEAN]))) is None:
            return at[MEAN]
        return composed(inner._replace(value=np.where(self._has_mean(value), inner.value, np.nan)), at[MEAN])

    def _has_mean(self, predictor: Array) -> Any:
        valid = self.link.is_positive(predictor)
        # The loss of a zero is smooth where η changes its sign.
        return valid | (self.y == 0) if self.link.name == "sqrt" else valid
