"""Models with random terms in more than one predictor."""

import numpy as np
from scipy.special import expit

from rmixed import glmer
from tests.model.kind import ONCE, Kind, effects, noise


def location_and_scale(d, rng):
    return d.eta + np.exp((0.3 * d.z + effects(d.g, 1.0, rng)) / 2) * noise(d, rng)


def zeros_by_group(d, rng):
    return rng.poisson(np.exp(2 + d.eta)) * (rng.random(len(d)) > expit(np.log(d.w) - 1 + effects(d.h, 1.2, rng)))


KINDS = {
    "location_and_scale": Kind(
        glmer,
        "y ~ x + f + (1 | p | g)",
        location_and_scale,
        {"family": "gaussian", "dispersion": "~ z + (1 | p | g)", **ONCE},
        refuses={"shares"},
    ),
    "random_zeros": Kind(
        glmer,
        "y ~ x + f + (1 | g)",
        zeros_by_group,
        {"family": "poisson", "zero_inflation": "~ offset(log(w)) + (1 | h)", **ONCE},
        refuses={"shares"},
        offers={"overdispersion"},
        lowest=0,
    ),
}
