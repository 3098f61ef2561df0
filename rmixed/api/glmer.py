"""Fit a generalised linear mixed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rmixed.formula import build_design
from rmixed.formula.variables.censoring import response_kind
from rmixed.formula.variables.table import is_partitioned
from rmixed.mixed.announcements import announce
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.generalized.families.known_variance import known_variance_formula
from rmixed.mixed.generalized.fit import fit_generalized
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.model import MixedModel
from rmixed.model.arguments import start_factors


def needs_glmer(formula: str, options: Mapping[str, Any]) -> bool:
    """Whether a Gaussian model with the identity link has a part that `lmer` cannot fit."""
    has_own_option = any(options.get(name) for name in ("known_variance", "family_parameters"))
    return has_own_option or "|" in str(options.get("dispersion")) or response_kind(formula, "numeric") != "numeric"


def glmer(
    formula: str,
    data: Any,
    family: str,
    *,
    link: str | None = None,
    zero_inflation: str | None = None,
    dispersion: str | None = None,
    thresholds: str | None = None,
    family_parameters: Mapping[str, float] | None = None,
    known_variance: str | None = None,
    nAGQ: int = 1,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    random_contrasts: Mapping[str, Any] | str | None = None,
    related: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    prior: Any = None,
    start: Any = None,
    optimizer: str = "ntr",
    metric: str = "bures",
    solver: str = "auto",
    control: Control | None = None,
    verbose: bool = False,
) -> MixedModel:
    """Fit a generalised linear mixed model by maximum likelihood, as lme4's ``glmer`` does.

    Parameters
    ----------
    formula : str
        As for `lmer`. A binomial response is 0 or 1, truth values, a factor whose first of two levels is failure,
        ``cbind(successes, failures)``, or a proportion with its trials as ``weights``. A cumulative response is an
        ordered factor, or numbers. A censored response is written as in R: ``Surv(time, status)``,
        ``Surv(value, detected, type = "left")`` or ``Surv(lower, upper, type = "interval2")``.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns. The table is never changed. A Dask DataFrame needs one
        grouping factor, or nested ones.
    family : str
        The distribution of the response. For successes in trials, use "binomial" or "beta_binomial". For proportions
        without trials, "beta", or "ordered_beta" if some are 0 or 1.
        For ordered categories, "cumulative". For unordered ones, "categorical", whose first level is the reference.
        For counts, "poisson", "negative_binomial", "nbinom1", "compois" or
        "genpois"; for counts that cannot be zero, "truncated_poisson", "truncated_negative_binomial" or
        "truncated_nbinom1". For amounts and times, "gamma", "inverse_gaussian", "tweedie", "lognormal" or "weibull".
        For a response with outliers, "student_t". "gaussian" is for what `lmer` cannot fit: a `link`, censoring, or
        random terms in `dispersion`. The family's own parameters are estimated.
    link : str, optional
        Such as "logit", "probit", "cloglog", "cauchit", "log", "identity", "sqrt", "inverse" or "1/mu^2". The default
        is R's for that family. A cumulative model also takes "loglog".
    zero_inflation : str, optional
        A formula such as ``"~ 1"`` or ``"~ kind + (1 | site)"`` for the log-odds that a row is an extra zero. If the
        family has no zeros of its own, the result is a hurdle model.
    dispersion : str, optional
        A formula such as ``"~ kind"`` for the logarithm of the family's dispersion parameter. Like `zero_inflation`, it
        may have random terms and an ``offset()``. In a cumulative model it is the scale, and has no intercept.
    thresholds : str, optional
        Of a cumulative model: "flexible", which is the default, "equidistant" or "symmetric". With a formula such as
        ``"~ kind"``, each threshold has coefficients of its own.
    family_parameters : dict, optional
        Values at which to hold the family's own parameters, such as ``{"power": 1.5}`` or ``{"df": 4}``. The names are
        those of a fit's ``family_parameters``.
    known_variance : str, optional
        In the Gaussian family, a column or an expression that is added to each row's variance, such as the sampling
        variances of a meta-analysis. `dispersion` is then a formula for the logarithm of τ².
    nAGQ : int
        The number of quadrature nodes with which the likelihood is approximated. 1 is the Laplace approximation. More
        nodes give adaptive Gauss-Hermite quadrature, which needs all random terms to have one grouping factor, and
        takes that many nodes for each of its effects. 0 is quicker and less exact: it finds
        the coefficients together with the conditional modes.
    weights : str or array, optional
        A weight multiplies its row's log-likelihood. If the response is a binomial proportion, the weight is the number
        of trials. In the Gaussian family the weight divides the row's variance, as in `lmer`. Rows of weight zero are
        left out.
    offset : str or array, optional
        A known amount that is added to each row's linear predictor, on top of any ``offset()`` in the formula.
    subset, na_action, contrasts, random_contrasts, related, functions
        As for `lmer`.
    prior, start, optimizer, metric, solver, control, verbose
        As for `lmer`.

    Returns
    -------
    MixedModel

    Warns
    -----
    DataWarning
        If some coefficients have no finite estimate (separation), in which case the warning names them. Also if a more
        exact likelihood rejects the estimates of the Laplace approximation.
    SingularFitWarning, ConvergenceWarning, RankDeficiencyWarning

    Examples
    --------
    >>> cbpp = rmixed.datasets.load("cbpp")
    >>> herds = rmixed.glmer("cbind(incidence, size - incidence) ~ period + (1 | herd)", cbpp, "binomial")
    >>> round(herds.loglik, 2), herds.fixef().round(2).tolist()
    (-92.03, [-1.4, -0.99, -1.13, -1.58])
    """
    options = GeneralizedOptions(
        family=family,
        link=link,
        family_parameters=family_parameters,
        nAGQ=nAGQ,
        prior=prior,
        optimizer=optimizer,
        metric=metric,
        solver=solver,
        control=FitOptions.control if control is None else control,
        verbose=verbose,
    )
    described: dict[str, Any] = {"zero_inflation": zero_inflation, "dispersion": dispersion, "thresholds": thresholds}
    described |= {"known_variance": known_variance_formula(known_variance), "observation_effects": True}
    described |= {"weights": weights, "offset": offset, "subset": subset, "na_action": na_action}
    described |= {"contrasts": contrasts, "random_contrasts": random_contrasts, "related": related}
    described |= {"functions": functions, "response": response_kind(formula, options.distribution.response)}
    if is_partitioned(data):
        return _from_partitions(formula, data, described, options, start)
    design = build_design(formula, data, **described)
    options.refuse_linear(design)
    fit = fit_generalized(design, options, start_factors(design.schema, start))
    announce(fit)
    return MixedModel(fit)


def _from_partitions(
    formula: str, data: Any, described: dict[str, Any], options: GeneralizedOptions, start: Any
) -> MixedModel:
    from rmixed.mixed.linear.partitioned import learn_partitions
    from rmixed.mixed.shards.generalized import fit_shards
    from rmixed.model.partitioned import PartitionedModel

    design, partitions = learn_partitions(formula, data, **described)
    fit = fit_shards(design, partitions, options, start_factors(design.schema, start))
    announce(fit)
    return PartitionedModel(fit)
