"""Further families, censored responses, and known variances."""

import numpy as np
from scipy.special import expit

from rmixed import glm, glmer
from tests.model.kind import ONCE, Kind, noise
from tests.model.kinds.families import INTERCEPTS, positive

RESAMPLING = {"bootstrap", "check", "power", "refit", "compare models"}


def sliders(d, rng):
    latent = d.eta + rng.logistic(size=len(d))
    return np.where(np.abs(latent) > 2, latent > 0, rng.beta(10 * expit(d.eta), 10 * expit(-d.eta)))


def lifetimes(d, rng):
    times, limits = np.exp(d.eta) * rng.weibull(1.5, len(d)), rng.uniform(0.5, 4, len(d))
    return {"y": np.minimum(times, limits), "seen": times < limits}


def loads(d, rng):
    return {"y": np.maximum(values := d.eta + noise(d, rng), -0.7), "seen": values > -0.7}


def visits(d, rng):
    lower = np.floor(2 * np.exp(d.fixed + 0.6 * noise(d, rng))) / 2
    return {"y": lower + 0.5, "before": lower}


def generations(d, rng):
    total = born = rng.poisson(0.7 * np.exp(1 + d.eta))
    while born.any():
        total = total + (born := rng.poisson(0.3 * born))
    return total


def conway_maxwell(d, rng):
    counts = np.arange(40)
    logs = np.multiply.outer(2 * (1 + np.asarray(d.fixed)), counts) - 2 * np.log(np.maximum(counts, 1)).cumsum()
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)


def of_counts(family, respond, fitter=glmer, formula=INTERCEPTS, **more):
    options = {"family": family, **(ONCE if fitter is glmer else {})}
    return Kind(fitter, formula, respond, options, offers={"overdispersion"}, **more)


KINDS = {
    "compois": of_counts("compois", conway_maxwell, glm, "y ~ x + f", lowest=0),
    "genpois": of_counts("genpois", generations, lowest=0),
    "truncated_nbinom1": of_counts(
        "truncated_nbinom1",
        lambda d, rng: positive(lambda mean: rng.negative_binomial(mean / 2, 1 / 3), np.exp(1.5 + d.fixed)),
        glm,
        "y ~ x + f",
    ),
    "student_t": Kind(
        glmer,
        INTERCEPTS,
        lambda d, rng: d.eta + 0.7 * rng.standard_t(5, len(d)),
        {"family": "student_t", "family_parameters": {"df": 5}, **ONCE},
    ),
    "ordered_beta": Kind(
        glmer,
        INTERCEPTS,
        sliders,
        {"family": "ordered_beta", **ONCE},
        refuses={"explained", "shares"},
        exempt={"predictions_are_means_of_simulations": "as in glmmTMB, the prediction is the mean between the ends"},
    ),
    "frailty": Kind(glmer, "Surv(y, seen) ~ x + f + (1 | g)", lifetimes, {"family": "weibull", **ONCE}),
    "below_detection": Kind(
        glmer, 'Surv(y, seen, type = "left") ~ x + f + (1 | g)', loads, {"family": "gaussian", **ONCE}, refuses={"cr2"}
    ),
    "intervals": Kind(
        glm, 'Surv(before, y, type = "interval2") ~ x + f', visits, {"family": "lognormal"}, refuses=RESAMPLING
    ),
    "known_variance": Kind(
        glm,
        "y ~ x + f",
        lambda d, rng: d.fixed + np.sqrt(d.w / 4 + np.exp(0.4 * d.z - 0.5)) * noise(d, rng),
        {"family": "gaussian", "known_variance": "w / 4", "dispersion": "~ z"},
    ),
}
