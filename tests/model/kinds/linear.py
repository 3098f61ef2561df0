"""Gaussian responses with independent residuals."""

import dask.dataframe as dd
import numpy as np

import rmixed
from rmixed import lm, lmer
from tests.model.calls import CALLS
from tests.model.kind import ONCE, Kind, effects, noise

INTERCEPTS = "y ~ x + f + (1 | g)"
ON_SUMS = {"summary", "effects", "tidy", "kenward-roger", "anova", "ranova", "wald", "rows", "diagnose", "pickle"}
ON_SUMS |= {"shrinkage", "emmeans", "emtrends", "joint tests", "explained", "whole response"}
ON_SUMS |= {"new rows", "power", "attributes", "contest", "save"}


def plain(d, rng):
    return d.eta + noise(d, rng)


def crossed(d, rng):
    return d.eta + d.z + effects(d.h, 0.7, rng) + d.x * effects(d.h, 0.5, rng) + noise(d, rng) / np.sqrt(d.w)


def structured(d, rng):
    root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(3), range(3)))) * [[1.0], [1.3], [1.6]]
    return d.fixed + (rng.normal(size=(d.g.max() + 1, 3)) @ root.T)[d.g, d.f.cat.codes] + noise(d, rng)


def unequal(d, rng):
    return noise(d, rng) * np.array([1.0, 0.6, 1.4])[d.f.cat.codes]


def known(d, rng):
    return 1.5 * noise(d, rng) / np.sqrt(d.w)


def partitioned(formula, data):
    return rmixed.lmer(formula, dd.from_pandas(data, npartitions=2, sort=False))


KINDS = {
    "crossed": Kind(lmer, f"{INTERCEPTS} + (x | h)", crossed, {"weights": "w", "offset": "z", **ONCE}, refuses={"cr2"}),
    "structured": Kind(lmer, "y ~ x + f + hetar1(0 + f | g)", structured, ONCE),
    "unequal_variances": Kind(
        lmer,
        INTERCEPTS,
        lambda d, rng: d.eta + unequal(d, rng),
        {"dispersion": "~ f", **ONCE},
    ),
    "penalised": Kind(lmer, INTERCEPTS, plain, {"prior": "wishart"}, refuses={"profile"}),
    "no_coefficients": Kind(
        lmer,
        "y ~ 0 + (1 | g)",
        lambda d, rng: plain(d, rng) - d.fixed,
        refuses={"power", "impute", "whole response", "emmeans", "emtrends", "joint tests", "contest"},
    ),
    "lm_weighted": Kind(lm, "y ~ x + f", lambda d, rng: d.fixed + known(d, rng), {"weights": "w"}),
    "lm_unequal": Kind(lm, "y ~ x + f", lambda d, rng: d.fixed + unequal(d, rng), {"dispersion": "~ f"}),
    "known_sigma": Kind(
        lmer,
        INTERCEPTS,
        lambda d, rng: d.eta + known(d, rng),
        {"weights": "w", "sigma": 1.5},
        offers={"overdispersion"},
    ),
    "lm_known_sigma": Kind(
        lm,
        "y ~ x + f",
        lambda d, rng: d.fixed + known(d, rng),
        {"weights": "w", "sigma": 1.5},
        offers={"overdispersion"},
    ),
    "partitioned": Kind(
        partitioned, INTERCEPTS, plain, refuses=CALLS.keys() - ON_SUMS, twin=lambda d: lmer(INTERCEPTS, d)
    ),
}
