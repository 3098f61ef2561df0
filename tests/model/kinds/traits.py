"""Several responses, factors that a label links, a known covariance, and nlme's structures of a series."""

import numpy as np

import rmixed
from tests.model.kind import ONCE, Kind, effects, noise
from tests.model.kinds.correlated import ROW_BY_ROW, within

BY_RESPONSE = "results have a column for each response; test_traits.py compares them with those of the long form"


def two_responses(d, rng):
    shared = noise(d, rng)
    second = 2 * d.eta + effects(d.g, 1.2, rng) + shared + 2 * noise(d, rng)
    return {"y": d.eta + shared, "second": second.mask((d.step == 4) & (d.g > 3))}


def partners(d, rng):
    own, given = rng.normal(size=(2, max(d.g.max(), d.other.max()) + 1))
    return d.fixed + 0.7 * own[d.g] + (0.3 * own + 0.6 * given)[d.other] + noise(d, rng)


def sampling_covariance(d):
    units, scales = np.asarray(d.unit), np.asarray(d.w) ** -0.5
    return (np.equal.outer(units, units) + np.eye(len(d))) / 2 * np.outer(scales, scales)


def with_known_covariance(formula, data, **options):
    return rmixed.lmer(formula, data, residual=sampling_covariance(data), **options)


KINDS = {
    "two_responses": Kind(
        rmixed.lmer,
        "cbind(y, second) ~ x + f + (1 | g)",
        two_responses,
        ONCE,
        refuses={*ROW_BY_ROW, "augment", "impute", "plot"},
        offers={"residual_covariance"},
        exempt=dict.fromkeys(
            [
                "predictions_are_means_of_simulations",
                "prediction_intervals_are_quantiles_of_simulations",
                "residuals_have_their_distribution",
                "limits_are_reported_alike",
            ],
            BY_RESPONSE,
        ),
    ),
    "linked_factors": Kind(
        rmixed.lmer, "y ~ x + f + (1 | p | g) + (1 | p | other)", partners, ONCE, refuses={"cr2", "plot"}
    ),
    "known_covariance": Kind(
        with_known_covariance,
        "y ~ x + f + (1 | g)",
        lambda d, rng: d.eta + np.linalg.cholesky(sampling_covariance(d)) @ noise(d, rng),
        {"sigma": 1, **ONCE},
        refuses={*ROW_BY_ROW, "impute", "power", "new rows", "bands"},
        offers={"residual_covariance", "overdispersion"},
    ),
    "arma_with_nugget": Kind(
        rmixed.mmrm,
        "y ~ x + f + arma(step | g, p = 1, nugget = TRUE)",
        lambda d, rng: d.fixed + within(d.g, d.step, rng, 0.75) + 0.7 * noise(d, rng),
        ONCE,
        refuses=ROW_BY_ROW,
        offers={"cr2"},
        twin=lambda d: rmixed.mmrm("y ~ x + f + sp_exp(step | g, nugget = TRUE)", d),
    ),
}
