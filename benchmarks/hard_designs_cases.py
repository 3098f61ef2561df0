"""Small designs that are hard to fit: few groups, few rows, and variances that are zero, tiny or large."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from rmixed._typing import Array


class Design(NamedTuple):
    """`call` fits the data `d` in R. Its criterion plus `shift` is that of rmixed's model."""

    data: pd.DataFrame
    formula: str
    options: dict[str, Any]
    call: str
    shift: float = 0.0


def layout(rng: np.random.Generator, most_groups: int = 12) -> tuple[pd.DataFrame, str, Array]:
    """Predictors, a formula, and its linear predictor."""
    groups = rng.integers(4, most_groups + 1)
    g = np.repeat(np.arange(groups), rng.integers(3, 10, groups))
    data = pd.DataFrame({"g": g, "h": rng.integers(4, size=len(g)), "x": rng.normal(size=len(g)).round(3)})
    terms = str(rng.choice(["(1 | g)", "(x | g)", "(1 | g) + (1 | h)"]))
    other = data.x * effects(g, rng) if "x" in terms else effects(data.h, rng) * ("h" in terms)
    return data, f"y ~ x + {terms}", np.asarray(0.4 * data.x + effects(g, rng) + 0.6 * other)


def effects(levels: Any, rng: np.random.Generator) -> Array:
    return rng.normal(0, rng.choice([0.0, 0.15, 0.5, 1.0]), max(levels) + 1)[levels]


def counts(eta: Array, rng: np.random.Generator, theta: Any = None) -> Array:
    theta = rng.choice([0.8, 3.0, 1e3]) if theta is None else theta
    return rng.negative_binomial(theta, theta / (theta + np.exp(1 + eta)))


def by_glmmtmb(data: pd.DataFrame, formula: str, y: Any, family: str, theirs: str = "", **others: str) -> Design:
    names = {"zero_inflation": "ziformula", "dispersion": "dispformula"}
    call = f"glmmTMB({formula}, d, {theirs or family}{''.join(f', {names[n]} = {f}' for n, f in others.items())})"
    return Design(data.assign(y=np.round(y, 6)), formula, {"family": family, **others}, call)


def compois(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng, 5)
    return by_glmmtmb(data, formula, rng.binomial(8, expit(eta - 0.5)), "compois")


def genpois(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng)
    return by_glmmtmb(data, formula, counts(eta, rng), "genpois")


def student_t(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng)
    return by_glmmtmb(data, formula, eta + rng.standard_t(rng.choice([2, 4, 30]), len(eta)), "student_t", "t_family")


def ordered_beta(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng)
    phi, cut, latent = rng.choice([4, 20]), rng.choice([1.5, 3.5]), eta + rng.logistic(size=len(eta))
    inside = rng.beta(phi * expit(eta), phi * expit(-eta)).clip(1e-4, 1 - 1e-4)
    return by_glmmtmb(data, formula, np.where(np.abs(latent) > cut, latent > 0, inside), "ordered_beta", "ordbeta")


def truncated_nbinom1(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng)
    return by_glmmtmb(data, formula, counts(eta, rng), "truncated_nbinom1", zero_inflation="~ 1")


def lognormal(rng: np.random.Generator) -> Design:
    """glmmTMB's lognormal has other parameters, so it fits the logarithm as a normal response."""
    data, formula, eta = layout(rng)
    data = data.assign(y=np.exp(eta + rng.normal(size=len(eta))))
    return Design(data, formula, {"family": "lognormal"}, f"glmmTMB(log(y){formula[1:]}, d)", 2 * np.log(data.y).sum())


def random_zeros(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng)
    family, theirs = [("poisson",) * 2, ("negative_binomial", "nbinom2"), ("truncated_poisson",) * 2][rng.integers(3)]
    y = counts(eta, rng, 3.0 if theirs == "nbinom2" else 1e3) * (rng.logistic(size=len(eta)) > effects(data.g, rng) - 1)
    return by_glmmtmb(data, formula, y, family, theirs, zero_inflation="~ 1 + (1 | g)")


def random_dispersion(rng: np.random.Generator) -> Design:
    data, formula, eta = layout(rng)
    spread, other = np.exp(effects(data.g, rng)), "~ 1 + (1 | g)"
    if rng.random() < 0.5:
        return by_glmmtmb(data, formula, eta + rng.normal(0, spread**0.5), "gaussian", dispersion=other)
    return by_glmmtmb(data, formula, counts(eta, rng, 2 * spread), "negative_binomial", "nbinom2", dispersion=other)


def ratings(eta: Array, rng: np.random.Generator, scale: Any = 1.0, stretch: Any = 1.0) -> Array:
    """In four or five categories, each of which has a row."""
    cuts = np.linspace(-1.5, 1.5, rng.integers(3, 5))[:, None] * stretch + rng.choice([0.0, 0.8])
    while len(set(y := 1 + (eta + scale * rng.logistic(size=len(eta)) > cuts).sum(axis=0))) <= len(cuts):
        pass
    return y


def by_ordinal(data: pd.DataFrame, formula: str, call: str, **options: Any) -> Design:
    prepared = "{d$y <- ordered(d$y); d$g <- factor(d$g); d$h <- factor(d$h); "
    return Design(data, formula, {"family": "cumulative", **options}, prepared + call + "}")


def spaced_thresholds(rng: np.random.Generator) -> Design:
    """With a single random intercept, clmm calls the log-log link cloglog."""
    data, formula, eta = layout(rng)
    spacing, link = str(rng.choice(["equidistant", "symmetric"])), str(rng.choice(["logit", "probit", "loglog"]))
    theirs = "cloglog" if link == "loglog" and formula.endswith("x + (1 | g)") else link
    call = f"clmm({formula}, d, threshold = '{spacing}', link = '{theirs}')"
    return by_ordinal(data.assign(y=ratings(eta, rng)), formula, call, thresholds=spacing, link=link)


def ordinal_scale(rng: np.random.Generator) -> Design:
    """Both use quadrature, since clmm2's Laplace approximation has another curvature where there is a scale."""
    data, _, eta = layout(rng)
    y = ratings(eta, rng, scale=np.exp(rng.choice([0.0, 0.5]) * data.x.to_numpy()))
    call = "clmm2(y ~ x, scale = ~x, random = g, data = d, nAGQ = 15)"
    return by_ordinal(data.assign(y=y), "y ~ x + (1 | g)", call, dispersion="~ x", nAGQ=15)


def nominal_effects(rng: np.random.Generator) -> Design:
    """Each of two kinds of row has every category."""
    data, _, eta = layout(rng)
    data = data.assign(kind=np.arange(len(data)) % 2)
    while True:
        data["y"] = ratings(eta, rng, stretch=1 + rng.choice([0.0, 0.5]) * data.kind.to_numpy())
        if pd.crosstab(data.y, data.kind).all(axis=None):
            call = "clmm2(y ~ x, nominal = ~kind, random = g, data = d)"
            return by_ordinal(data, "y ~ x + (1 | g)", call, thresholds="~ kind")


# By name: the row's title, the peer, the number of designs, and what draws one.
STUDIES: dict[str, tuple[str, str, int, Callable[[np.random.Generator], Design]]] = {
    "genpois": ("Generalised Poisson", "glmmTMB", 20, genpois),
    "student_t": ("Student's t", "glmmTMB", 20, student_t),
    "ordered_beta": ("Ordered beta", "glmmTMB", 20, ordered_beta),
    "truncated_nbinom1": ("Hurdle nbinom1", "glmmTMB", 16, truncated_nbinom1),
    "lognormal": ("Lognormal", "glmmTMB", 10, lognormal),
    "random_zeros": ("Random terms in `zero_inflation=`", "glmmTMB", 22, random_zeros),
    "random_dispersion": ("Random terms in `dispersion=`", "glmmTMB", 22, random_dispersion),
    "spaced_thresholds": ("Equidistant or symmetric thresholds", "ordinal's `clmm`", 30, spaced_thresholds),
    "ordinal_scale": ("Ordered categories with a scale", "ordinal's `clmm2`", 15, ordinal_scale),
    "nominal_effects": ("Thresholds with a formula", "ordinal's `clmm2`", 15, nominal_effects),
    "compois": ("Conway-Maxwell-Poisson", "glmmTMB", 10, compois),
}
