"""Fit a linear model that has no random term."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rmixed.formula import build_design
from rmixed.formula.design.refusals import refuse_built_terms, refuse_random_terms
from rmixed.mixed.announcements import announce
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.fit import fit_linear
from rmixed.model import MixedModel


def lm(
    formula: str,
    data: Any,
    *,
    REML: bool = True,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    dispersion: str | None = None,
    sigma: float | None = None,
) -> MixedModel:
    """Fit a linear regression, as R's ``lm`` does. It can be the null model of `anova`.

    The result has the methods of a mixed model, but the methods that are about random effects raise an error. As in R,
    ``sigma`` and the standard errors allow for the estimated coefficients, while ``loglik``, ``aic`` and ``bic`` are
    those of maximum likelihood. ``criterion`` is the REML criterion, so you can compare it with the criterion of an
    `lmer` fit. With ``dispersion=`` the model is nlme's ``gls``, and ``REML`` decides how all of these values are
    computed.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x * group"``.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. The table is never changed.
    REML : bool
        If false, the residual variance is that of maximum likelihood.
    weights, offset, subset, na_action, contrasts, functions, dispersion, sigma
        As in `lmer`.

    Returns
    -------
    MixedModel

    Examples
    --------
    >>> sleepstudy = rmixed.datasets.load("sleepstudy")
    >>> null = rmixed.lm("Reaction ~ Days", sleepstudy)
    >>> round(null.sigma, 2), round(null.loglik, 2)
    (47.71, -950.15)
    """
    options = FitOptions(reml=REML, sigma=sigma)
    described = {"weights": weights, "offset": offset, "subset": subset, "na_action": na_action}
    described |= {"contrasts": contrasts, "functions": functions, "dispersion": dispersion}
    refuse_random_terms(formula, "lm", "lmer")
    design = build_design(formula, data, **described, require_random=False)
    refuse_built_terms(design.schema, "lm", "lmer")
    fit = fit_linear(design, options)
    announce(fit)
    return MixedModel(fit)
