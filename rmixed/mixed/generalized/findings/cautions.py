"""What a user must be told about a generalised fit: estimates that are not finite or not exact, and overdispersion."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from rmixed._typing import Array
from rmixed.errors import listed
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.generalized.family_fit import FamilyFit
from rmixed.mixed.generalized.laplace.criterion import GeneralizedValue
from rmixed.mixed.generalized.laplace.exactness import has_quadrature
from rmixed.mixed.generalized.laplace.grid import suggested_nodes
from rmixed.mixed.priors.criterion import penalised
from rmixed.mixed.search.certificate import trust_radius
from rmixed.optimize import Stopping, TrustRegion, minimize

_MOST_NAMED = 20
_FEW_OUTCOMES = 5
# The Laplace approximation is checked if the number of effects times the square of their conditional variance is above
# the first of these, which is a fifth of the least at which a check has been seen to fail. With a variance above the
# second it is doubtful in itself, and is checked even where that takes importance sampling.
_ROUGH, _WIDE = 100.0, 3.0
# In −2 log-likelihood: the fall at which a test of one parameter would reject the fit, and AIC's price of a parameter.
_REJECTED, _ONE_PARAMETER = 3.84, 2.0
_CHECK_NODES, _CHECK_STEPS = 15, 6
# Those variances are on the logit's scale. The same data give a smaller one under a steeper link, such as the probit.
_LOGISTIC_VARIANCE = np.pi**2 / 3
_INSTEAD = {
    "poisson": "family='negative_binomial'",
    "binomial": "family='beta_binomial'",
    "truncated_poisson": "family='truncated_negative_binomial'",
}


class Overdispersion(NamedTuple):
    """Pearson's χ², the residual degrees of freedom, their ratio, and the chance of a χ² so large."""

    chisq: float
    df: float
    ratio: float
    p_value: float


def overdispersion(fit: FamilyFit) -> Overdispersion | None:
    """None if the responses cannot show any. A row with a frequency weight counts as so many observations."""
    if (sums := fit.pearson_sums()) is None or (df := sums[1] - fit.n_parameters) < 1:
        return None
    chisq = sums[0]
    return Overdispersion(chisq, df, chisq / df, float(chdtrc(df, chisq)))


def cautions(fit: FamilyFit) -> list[str]:
    """Sentences that are worth a warning."""
    found = [_separation(fit.separated, len(fit.names))] if fit.separated else []
    if fit.has_rows and len(fit.separated) < len(fit.names) + (not fit.names):
        found += map(separation_by, unanimous_groups(fit))
    found += fit.family.doubts() if fit.has_rows else []
    if fit.has_rows and fit.schema.terms and not found and not fit.family.conditional.walls:
        found += laplace_doubts(fit)
    return found


def separation_by(group: str) -> str:
    return (
        f"Separation by {group}: within each of its levels all outcomes are the same, so the data set no upper limit "
        "on its variance, and the estimates should not be trusted."
    )


def _separation(names: tuple[str, ...], total: int) -> str:
    rest = " The other coefficients are estimated from the remaining rows." if len(names) < total else ""
    return (
        "Separation: the fixed effects predict some rows perfectly, so there is no finite estimate of "
        f"{listed(names, _MOST_NAMED)}. The values shown for these are arbitrary, and their Wald tests mean "
        f"nothing.{rest} Test by likelihood ratio, merge the levels concerned, or drop the predictor."
    )


def unanimous_groups(fit: FamilyFit) -> list[str]:
    """The factors with a random intercept that have some level of several rows, and none with differing outcomes."""
    edges = fit.family.edges
    if not edges.all():
        return []
    groups = []
    for term, columns in zip(fit.schema.terms, fit.design.rows.random, strict=True):
        sizes, outcomes = np.array([np.ones(len(edges)), edges]) @ (columns.indicators != 0)
        if (
            ("(Intercept)", fit.schema.main) in zip(term.columns, term.feeds, strict=True)
            and sizes.max() > 1
            and (np.abs(outcomes) == sizes).all()
        ):
            groups.append(term.group)
    return groups


class Roughness(NamedTuple):
    """The rows' mean conditional variance of η, weighted by their leverage, the number of random effects, and
    whether some level's two modes are about to merge."""

    variance: float
    effects: int
    is_near_fold: bool


def roughness(point: GeneralizedValue) -> Roughness:
    state = point.state
    units = np.array([[state.family.unit_of(name)] for name in state.family.varying])
    variances = state.rows.with_second(point.variances).diagonal
    leverages = variances * np.abs(state.rows.diagonal)
    variance = np.vdot(leverages, variances / units**2) / max(leverages.sum(), 1e-300)
    if (latent := state.family.link.latent_variance) is not None and latent < _LOGISTIC_VARIANCE:
        variance *= _LOGISTIC_VARIANCE / latent
    return Roughness(float(variance), len(state.at.effects), point.is_near_fold)


def laplace_doubts(fit: FamilyFit) -> list[str]:
    """Whether a more exact likelihood would reject the estimate. An effect's share of the approximation's error is of
    the order of its conditional variance, and the bias of the estimates grows as their sum."""
    variance, effects, is_near_fold = fit.cached("roughness", lambda: roughness(fit.point()))
    if is_near_fold:
        return [
            "The Laplace approximation breaks down for these data: some group's effect has two likely values, and near "
            "the estimates it has hardly any curvature, so that they should not be trusted. Try another link or family"
            f"{fit.family.alternative}."
        ]
    nodes, scalar = fit.options.nAGQ, has_quadrature(fit.design.rows.random)
    doubtful = variance > _WIDE or (scalar and nodes == 1 and effects * variance**2 > _ROUGH)
    if not (doubtful and nodes and fit.estimate.convergence.converged):
        return []
    with serial_blas(500.0 * fit.estimate.nobs):
        finding = _disagreement(fit, scalar, variance > _WIDE)
    if finding is None:
        return []
    if nodes > 1:
        return [f"nAGQ={nodes} is too few nodes for these data: by finer quadrature, {finding}. Refit with more."]
    judge, advice = "quadrature", "Refit with nAGQ=25, and compare the estimates"
    if not scalar:
        judge, advice = "importance sampling", "Try fewer random effects, or a prior= on their variances"
        if more := suggested_nodes(fit.design):
            advice = f"Refit with nAGQ={more}, and compare the estimates"
    return [f"The Laplace approximation is poor for these data: by {judge}, {finding}. {advice}."]


def _disagreement(fit: FamilyFit, scalar: bool, wide: bool) -> str | None:
    if fit.options.nAGQ == 1 and (gain := (_gain_by_quadrature if scalar else _gain_by_shrinking)(fit)) > _REJECTED:
        return f"other estimates have a log-likelihood that is higher by at least {gain / 2:.1f}"
    if wide and abs(gap := fit.point().exact_value - fit.estimate.criterion) > _ONE_PARAMETER:
        return f"the log-likelihood is {abs(gap) / 2:.1f} {'lower' if gap > 0 else 'higher'}"
    return None


def _gain_by_quadrature(fit: FamilyFit) -> float:
    point = fit.point(_CHECK_NODES)
    objective = penalised(replace(point.criterion, exact=False), fit.options.prior)
    point.keep_modes()
    start = objective.evaluate(point.space)
    method, stopping = TrustRegion("exact", trust_radius(point) / 2), Stopping(_CHECK_STEPS, 0.0, _REJECTED / 10)
    return start.value - minimize(objective, start, method, stopping).evaluation.value


def _gain_by_shrinking(fit: FamilyFit) -> float:
    point = fit.point()
    smaller = (point.criterion.start([share * factor for factor in point.factors]) for share in (0.5, 0.2))
    return point.exact_value - min(other.exact_value for other in smaller)


def _needs_quadrature(fit: FamilyFit) -> bool:
    random, family = fit.design.rows.random, fit.family
    possible = fit.options.nAGQ < 2 and has_quadrature(random) and not fit.estimate.is_singular
    return possible and bool(family.edges.all()) and family.weights.sum() <= _FEW_OUTCOMES * random[0].n_levels


def _censoring(bounds: Array | None) -> list[str]:
    if bounds is None:
        return []
    (left, right), inexact = np.isinf(bounds).sum(axis=0), (bounds[:, 0] < bounds[:, 1]).sum()
    counts = {"on the left": left, "on the right": right, "to an interval": inexact - left - right}
    parts = [f"{count:,} are censored {where}" for where, count in counts.items() if count]
    return [f"Of the {len(bounds):,} responses, {' and '.join(parts) or 'none is censored'}."]


def remarks(fit: FamilyFit) -> list[str]:
    """Sentences for the summary."""
    found, family = list(fit.cautions), fit.family_name.replace("_", " ")
    if not fit.has_mean:
        found.append(f"The coefficients are log-odds against the category {fit.labels_on('response')[0]}.")
    if fit.form_of_thresholds:
        found.append(f"The model has thresholds={fit.form_of_thresholds!r}.")
    for name, value in fit.family_parameters.items():
        how = "held at" if name in fit.held_parameters else "estimated as"
        found.append(f"The {family} family's {name} is {how} {value:.4g}.")
    found += _censoring(fit.design.rows.bounds) if fit.has_rows else []
    if fit.has_rows and _needs_quadrature(fit) and not fit.cautions:
        found.append("With so few binary outcomes in each group the Laplace approximation is rough. Try nAGQ=25.")
    if (test := overdispersion(fit)) is not None:
        found.append(f"Pearson's χ² over the residual degrees of freedom is {test.ratio:.3g}.")
        if test.p_value < 0.05:
            other = f" or {_INSTEAD[fit.family_name]}" if fit.family_name in _INSTEAD else ""
            found[-1] += (
                " The response is overdispersed, so the standard errors are too small. "
                f"Try a random effect for each row{other}."
            )
    return found
