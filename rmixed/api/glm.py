"""Fit a generalised linear model that has no random term."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rmixed.api.lm import lm
from rmixed.errors import OptionError
from rmixed.formula import build_design
from rmixed.formula.design.refusals import refuse_built_terms, refuse_random_terms
from rmixed.formula.variables.censoring import response_kind
from rmixed.mixed.announcements import announce
from rmixed.mixed.generalized.families.known_variance import known_variance_formula
from rmixed.mixed.generalized.fit import fit_generalized
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.model import MixedModel


def glm(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    link: str | None = None,
    zero_inflation: str | None = None,
    dispersion: str | None = None,
    thresholds: str | None = None,
    family_parameters: Mapping[str, float] | None = None,
    known_variance: str | None = None,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> MixedModel:
    """Fit a generalised linear model, as R's ``glm`` does. It can be the null model of `anova`.

    The result has the methods of a mixed model, but the methods that are about random effects raise an error. For the
    families that R's ``glm`` has, the standard errors are R's: from the expected information, and with Pearson's
    estimate of any scale. ``sigma`` and ``loglik`` are always those of maximum likelihood, so you can compare them with
    those of a `glmer` fit. The tests of the coefficients are z tests. The Gaussian family with the identity link is
    fitted by `lm`.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x * group"``.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. The table is never changed.
    family, link, zero_inflation, dispersion, thresholds, family_parameters, known_variance
        As in `glmer`.
    weights, offset, subset, na_action, contrasts, functions
        As in `glmer`.

    Returns
    -------
    MixedModel

    Examples
    --------
    >>> cbpp = rmixed.datasets.load("cbpp")
    >>> null = rmixed.glm("cbind(incidence, size - incidence) ~ period", cbpp, "binomial")
    >>> round(null.loglik, 2), null.fixef().round(2).tolist()
    (-99.03, [-1.27, -1.17, -1.3, -1.78])
    """
    options = GeneralizedOptions(family=family, link=link, family_parameters=family_parameters)
    described = {"weights": weights, "offset": offset, "subset": subset, "na_action": na_action}
    described |= {"contrasts": contrasts, "functions": functions, "dispersion": dispersion}
    response = response_kind(formula, options.distribution.response)
    is_linear = options.is_linear and response == "numeric" and not options.held and known_variance is None
    refuse_random_terms(formula, "glm", "lmer" if is_linear else "glmer")
    for other in (zero_inflation, dispersion):
        if isinstance(other, str) and "|" in other:
            refuse_random_terms(other, "glm", "glmer")
    if is_linear and thresholds is None:
        if zero_inflation is not None:
            raise OptionError("family='gaussian' gives zero no special meaning. Leave zero_inflation= out.")
        return lm(formula, data, **described)
    described |= {"zero_inflation": zero_inflation, "thresholds": thresholds, "response": response}
    described["known_variance"] = known_variance_formula(known_variance)
    design = build_design(formula, data, **described, require_random=False)
    refuse_built_terms(design.schema, "glm", "glmer")
    fit = fit_generalized(design, options)
    announce(fit)
    return MixedModel(fit)
