"""Data that leave a parameter at its limit, where the model is the twin of a simpler one."""

import numpy as np

from rmixed import glmer, lmer
from tests.model.kind import ONCE, Kind, noise

INTERCEPTS = "y ~ x + f + (1 | g)"
TOO_REGULAR = {"residuals_have_their_distribution": "the data vary less than the model allows"}


def alike_in_every_group(d, rng):
    errors = d.assign(e=noise(d, rng)).groupby("g").e.transform(lambda own: own - own.mean())
    return d.fixed + errors


def underdispersed(d, rng):
    return rng.binomial(np.rint(2 * np.exp(1.5 + d.eta)).astype(int), 0.5)


KINDS = {
    "limit_of_a_variance": Kind(
        lmer,
        INTERCEPTS,
        alike_in_every_group,
        {"REML": False},
        refuses={"kenward-roger"},
        singular=True,
    ),
    "limit_of_theta": Kind(
        glmer,
        INTERCEPTS,
        underdispersed,
        {"family": "negative_binomial", **ONCE},
        offers={"overdispersion"},
        twin=lambda d: glmer(INTERCEPTS, d, "poisson"),
        singular=True,
        exempt=TOO_REGULAR,
    ),
}
