"""Counts, proportions, amounts and ordered categories."""

import numpy as np
import pandas as pd
from scipy.special import expit

import rmixed
from rmixed import glmer
from tests.model.kind import ONCE, Kind, effects

INTERCEPTS = "y ~ x + f + (1 | g)"


def positive(draw, means):
    """Counts from `draw(means)`, given that they are not zero."""
    counts = draw(means := np.asarray(means))
    while (zero := counts == 0).any():
        counts[zero] = draw(means[zero])
    return counts


def hurdle(d, rng):
    return positive(rng.poisson, np.exp(1 + d.eta)) * (rng.random(len(d)) > np.array([0.3, 0.2, 0.4])[d.f.cat.codes])


def inflated(d, rng):
    return rng.negative_binomial(4, 4 / (4 + np.exp(2 + d.eta))) * (rng.random(len(d)) > expit(0.5 * d.x - 1.2))


def ratings(d, rng):
    return pd.cut(2 * d.eta + rng.logistic(size=len(d)), [-np.inf, -1, 1, np.inf], labels=["low", "middle", "high"])


def proportions(d, rng):
    precision = np.array([8.0, 20.0, 12.0])[d.f.cat.codes]
    return rng.beta(expit(d.fixed) * precision, expit(-d.fixed) * precision)


KINDS = {
    "poisson": Kind(
        glmer,
        "y ~ x + f + diag(x | g)",
        lambda d, rng: rng.poisson(np.exp(0.7 + d.eta + d.x * effects(d.g, 0.3, rng))),
        {"family": "poisson", **ONCE},
        offers={"overdispersion"},
        lowest=0,
    ),
    "quadrature": Kind(
        glmer,
        INTERCEPTS,
        lambda d, rng: rng.binomial(1, expit(2 * d.eta)),
        {"family": "binomial", "nAGQ": 5, **ONCE},
        twin=lambda d: glmer("cbind(y, 1 - y) ~ x + f + (1 | g)", d, "binomial", nAGQ=5),
        lowest=0,
    ),
    "gamma": Kind(
        glmer, INTERCEPTS, lambda d, rng: rng.gamma(3, np.exp(d.eta) / 3), {"family": "gamma", "link": "log", **ONCE}
    ),
    "cumulative": Kind(
        glmer,
        INTERCEPTS,
        ratings,
        {"family": "cumulative", **ONCE},
        refuses={"bands"},
        relative={"link", "groups"},
        lowest="low",
    ),
    "hurdle": Kind(
        glmer,
        INTERCEPTS,
        hurdle,
        {"family": "truncated_poisson", "zero_inflation": "~ f", **ONCE},
        offers={"overdispersion"},
        twin=lambda d: glmer(INTERCEPTS, d[d.y > 0], "truncated_poisson"),
        differs={"loglik", "fitted", "response"},
        lowest=0,
    ),
    "extra_zeros": Kind(
        glmer,
        INTERCEPTS,
        inflated,
        {"family": "negative_binomial", "zero_inflation": "~ x", **ONCE},
        offers={"overdispersion"},
        lowest=0,
    ),
    "glm_beta": Kind(rmixed.glm, "y ~ x + f", proportions, {"family": "beta", "dispersion": "~ f"}),
}
