"""How much of the variance a model explains: R² and the intraclass correlation (Nakagawa, Johnson and Schielzeth 2017).

On the scale of the linear predictor, the fixed part has the variance of Xβ over the rows, a random term the mean of
zᵀΣz, and the residual σ², or for other families the variance that their distribution implies on that scale.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from rmixed.inference.parameters import separated
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.fit import LinearFit

if TYPE_CHECKING:
    from rmixed.mixed.generalized.fit import GeneralizedFit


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
    rows, random, residual = fit.design.rows, {}, _residual_variance(fit)
    for group, terms in fit.groups.items():
        spread = sum(float(np.sum((rows.random[t].values @ fit.factors[t]) ** 2)) for t in terms)
        variance = fit.effect_scale**2 * spread / len(rows.index)
        if isinstance(fit, LinearFit) or len(fit.schema.terms[terms[0]].levels) < len(rows.index):
            random[group] = variance
        else:
            residual += variance
    fixed = math.nan if separated(fit) else float(np.var(rows.X @ fit.estimate.full_beta, ddof=1))
    return Variances(fixed, random, residual)


def _residual_variance(fit: Fit) -> float:
    if isinstance(fit, LinearFit):
        return float(fit.residual_variances(replace(fit.design.rows, weights=None)).mean())
    constant = fit.family_name == "binomial" or (fit.family_name, fit.link_name) == ("gamma", "log")
    return cast("GeneralizedFit", fit).latent_variance(math.nan if constant else _typical_mean(fit))


def _typical_mean(fit: Fit) -> float:
    """The mean at zero random effects of the model with an intercept alone, at the rows' mean offset."""
    design, rows = fit.design, fit.design.rows
    schema = replace(design.schema, fixed_names=("(Intercept)",), fixed_terms=())
    null = replace(design, schema=schema, rows=replace(rows, X=np.ones((len(rows.index), 1))))
    intercept = fit.with_design(null, replace(fit.options, verbose=False), fit.factors).estimate.beta
    return float(fit.mean(intercept + (0.0 if rows.offset is None else rows.offset.mean()))[0])
