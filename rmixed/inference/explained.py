"""How much of the variance a model explains: R² and the intraclass correlation (Nakagawa, Johnson and Schielzeth 2017).

On the scale of the linear predictor, the fixed part has the variance of Xβ over the rows, a random term the mean of
zᵀΣz, and the residual σ², or for other families the variance that their distribution implies on that scale.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmixed.inference.parameters import separated
from rmixed.mixed.core.fit import Fit


class Variances(NamedTuple):
    """`random` is by grouping factor."""

    fixed: float
    random: dict[str, float]
    residual: float

    @property
    def conditional(self) -> float:
        """What the fixed effects leave."""
        return sum(self.random.values()) + self.residual

    @property
    def total(self) -> float:
        return self.fixed + self.conditional


def r2(fit: Fit) -> pd.Series:
    parts = variances(fit)
    return pd.Series(
        {"marginal": parts.fixed / parts.total, "conditional": 1 - parts.residual / parts.total}, name="r2"
    )


def icc(fit: Fit, by_group: bool = False) -> pd.Series:
    parts = variances(fit)
    if by_group:
        return pd.Series(parts.random, name="icc", dtype=float) / parts.conditional
    between = sum(parts.random.values())
    return pd.Series({"adjusted": between / parts.conditional, "unadjusted": between / parts.total}, name="icc")


def variances(fit: Fit) -> Variances:
    """Outside the Gaussian family, a grouping factor with a level for each row is overdispersion, and so residual."""
    rows, random, residual = fit.design.rows, {}, fit.residual_variance()
    for group, terms in fit.groups.items():
        spread = sum(float(np.sum((rows.random[t].values @ fit.relative_factors[t]) ** 2)) for t in terms)
        variance = fit.effect_scale**2 * spread / len(rows.index)
        if fit.reference_distribution == "t" or len(fit.schema.terms[terms[0]].levels) < len(rows.index):
            random[group] = variance
        else:
            residual += variance
    fixed = math.nan if separated(fit) else float(np.var(rows.X @ fit.estimate.full_beta, ddof=1))
    return Variances(fixed, random, residual)
