"""How much of the variance a model explains: R² and the intraclass correlation (Nakagawa, Johnson and Schielzeth 2017).

On the scale of the linear predictor, the fixed part has the variance of Xβ over the rows, a random term the mean of
zᵀΣz, and the residual σ², or for other families the variance that their distribution implies on that scale.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmixed.errors import OptionError
from rmixed.inference.parameters import other_parameters
from rmixed.mixed.fit import Fit
from rmixed.mixed.linear_fit import LinearFit

_LATENT_VARIANCES = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6}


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
    return pd.Series({"marginal": parts.fixed / parts.total, "conditional": 1 - parts.residual / parts.total}, name="r2")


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
        spread = sum(float(np.sum((rows.Z[t] @ fit.factors[t]) ** 2)) for t in terms)
        variance = fit.effect_scale**2 * spread / len(rows.index)
        if isinstance(fit, LinearFit) or len(fit.schema.terms[terms[0]].levels) < len(rows.index):
            random[group] = variance
        else:
            residual += variance
    return Variances(float(np.var(rows.X @ fit.estimate.full_beta, ddof=1)), random, residual)


def _residual_variance(fit: Fit) -> float:
    if isinstance(fit, LinearFit):
        return float(fit.residual_variances(replace(fit.design.rows, weights=None)).mean())
    family, link = fit.family_name, fit.link_name
    if family == "binomial" and link in _LATENT_VARIANCES:
        return _LATENT_VARIANCES[link]
    if family == "gamma" and link == "log":
        return fit.estimate.sigma**2
    if family == "poisson" and link == "sqrt":
        return 0.25
    if family in ("poisson", "negative_binomial") and link == "log":
        extra = 1 / other_parameters(fit)["theta"].estimate if family == "negative_binomial" else 0.0
        return math.log1p(1 / _typical_count(fit) + extra)
    raise OptionError(
        f"R² and the ICC need the residual variance on the scale of the link, which the {family} family does not have "
        f"with the {link} link. Use the log link, or for binomial data logit, probit or cloglog."
    )


def _typical_count(fit: Fit) -> float:
    """The mean at zero random effects of the model with an intercept alone, at the rows' mean offset."""
    design, rows = fit.design, fit.design.rows
    schema = replace(design.schema, fixed_names=("(Intercept)",), fixed_terms=())
    null = replace(design, schema=schema, rows=replace(rows, X=np.ones((len(rows.index), 1))))
    intercept = fit.redesigned(null, replace(fit.options, verbose=False), fit.factors).estimate.beta[0]
    return math.exp(intercept + (0.0 if rows.offset is None else rows.offset.mean()))
