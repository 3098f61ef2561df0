"""Unordered categories, ordered ones with structured thresholds or a scale, and quadrature for several effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import rmixed
from rmixed import glmer
from tests.model.kind import ONCE, Kind, effects

INTERCEPTS = "y ~ x + f + (1 | g)"
GRADES = ["poor", "fair", "good", "fine"]


def choices(d, rng):
    utilities = np.array([0 * d.x, 2 * d.eta, effects(d.g, 1.0, rng) - 0.5 * d.x]) + rng.gumbel(size=(3, len(d)))
    return np.array(["bus", "car", "train"])[utilities.argmax(axis=0)]


def grades(d, rng, scale=1.0, stretch=1.0):
    latent = 2 * d.eta.to_numpy() + scale * rng.logistic(size=len(d))
    below = latent > np.array([[-1.2], [0.0], [1.2]]) * stretch
    return pd.Categorical.from_codes(below.sum(axis=0), GRADES, ordered=True)


def ordinal(respond, **options):
    options = {"family": "cumulative", **options, **ONCE}
    return Kind(glmer, INTERCEPTS, respond, options, refuses={"bands"}, relative={"link", "groups"}, lowest="poor")


NO_MEAN = {
    "accuracy",
    "bands",
    "explained",
    "shares",
    "influence",
    "plot",
    "emmeans",
    "emtrends",
    "joint tests",
}
KINDS = {
    "categorical": Kind(glmer, INTERCEPTS, choices, {"family": "categorical", **ONCE}, refuses=NO_MEAN, lowest="bus"),
    "glm_categorical": Kind(rmixed.glm, "y ~ x + f", choices, {"family": "categorical"}, refuses=NO_MEAN, lowest="car"),
    "equidistant": ordinal(grades, thresholds="equidistant", link="loglog"),
    "ordinal_scale": ordinal(lambda d, rng: grades(d, rng, scale=np.exp(0.3 * d.x.to_numpy())), dispersion="~ x"),
    "nominal": replace(
        ordinal(lambda d, rng: grades(d, rng, stretch=np.where(d.x > 0, 1.5, 1.0)), thresholds="~ I(x > 0)"),
        refuses={"bands", "explained", "shares"},
        offers={"proportional odds"},
    ),
    "product_grid": Kind(
        glmer,
        "y ~ x + f + (x || g)",
        lambda d, rng: rng.binomial(1, expit(2 * d.eta + d.x * effects(d.g, 0.8, rng))),
        {"family": "binomial", "nAGQ": 3, **ONCE},
        lowest=0,
    ),
}
