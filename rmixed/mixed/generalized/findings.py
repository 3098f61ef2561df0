"""What a user must be told about a generalised fit: estimates that are not finite, and overdispersion."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc

from rmixed.errors import listed

if TYPE_CHECKING:
    from rmixed.mixed.generalized.fit import GeneralizedFit

_MOST_NAMED = 20
_FEW_OUTCOMES = 5
# Below this share of the mean, what the negative binomial adds to the variance is nothing.
_POISSON_LIKE = 1e-4


class Overdispersion(NamedTuple):
    """Pearson's χ², the residual degrees of freedom, their ratio, and the chance of a χ² so large."""

    chisq: float
    df: float
    ratio: float
    p_value: float


def overdispersion(fit: GeneralizedFit) -> Overdispersion | None:
    """None if the responses cannot show any. A row with a frequency weight counts as so many observations."""
    df = float(fit.family.copies.sum()) - fit.n_parameters
    if not fit.family.can_be_overdispersed or df < 1:
        return None
    chisq = float((fit.residuals("pearson") ** 2).sum())
    return Overdispersion(chisq, df, chisq / df, float(chdtrc(df, chisq)))


def cautions(fit: GeneralizedFit) -> list[str]:
    """Sentences that are worth a warning."""
    found = [_separation(fit.separated, len(fit.names))] if fit.separated else []
    if fit.has_rows and len(fit.separated) < len(fit.names) + (not fit.names):
        found += [
            f"Separation by {group}: within each of its levels all outcomes are the same, so the data set no upper "
            "limit on its variance, and the estimates should not be trusted."
            for group in _unanimous_groups(fit)
        ]
    return found


def _separation(names: tuple[str, ...], total: int) -> str:
    rest = " The other coefficients are estimated from the remaining rows." if len(names) < total else ""
    return (
        "Separation: the fixed effects predict some rows perfectly, so there is no finite estimate of "
        f"{listed(names, _MOST_NAMED)}. The values shown for these are arbitrary, and their Wald tests mean "
        f"nothing.{rest} Test by likelihood ratio, merge the levels concerned, or drop the predictor."
    )


def _unanimous_groups(fit: GeneralizedFit) -> list[str]:
    """The factors with a random intercept that have some level of several rows, and none with differing outcomes."""
    edges = fit.family.edges
    if not edges.all():
        return []
    groups = []
    for term, columns in zip(fit.schema.terms, fit.design.rows.random, strict=True):
        sizes, outcomes = np.array([np.ones(len(edges)), edges]) @ (columns.indicators != 0)
        if "(Intercept)" in term.columns and sizes.max() > 1 and (np.abs(outcomes) == sizes).all():
            groups.append(term.group)
    return groups


def _needs_quadrature(fit: GeneralizedFit) -> bool:
    term, *others = fit.schema.terms
    possible = fit.options.nAGQ < 2 and not others and len(term.columns) == 1 and not fit.estimate.is_singular
    return possible and bool(fit.family.edges.all()) and fit.family.weights.sum() <= _FEW_OUTCOMES * len(term.levels)


def remarks(fit: GeneralizedFit) -> list[str]:
    """Sentences for the summary."""
    found = cautions(fit)
    if name := fit.options.distribution.shape_name:
        found.append(f"The {fit.family_name.replace('_', ' ')} family's {name} is estimated as {fit.shape:.4g}.")
    if not fit.has_rows:
        return found
    if name == "theta" and fit.family.average() < _POISSON_LIKE * fit.shape:
        found[-1] += " That is as good as infinite: family='poisson' fits as well."
    if _needs_quadrature(fit):
        found.append("With so few binary outcomes in each group the Laplace approximation is rough. Try nAGQ=25.")
    if (test := overdispersion(fit)) is not None:
        found.append(f"Pearson's χ² over the residual degrees of freedom is {test.ratio:.3g}.")
        if test.p_value < 0.05:
            other = " or family='negative_binomial'" if fit.family_name == "poisson" else ""
            found[-1] += (
                " The response is overdispersed, so the standard errors are too small. "
                f"Try a random effect for each row{other}."
            )
    return found
