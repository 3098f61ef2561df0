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


def doubled_slopes(d, rng):
    """Each group's slope is exactly twice its intercept."""
    errors = d.assign(e=noise(d, rng)).groupby("g")[["x", "e"]].apply(off_the_line).droplevel(0)
    return d.eta + 2 * (d.eta - d.fixed) * d.x + errors


def off_the_line(rows):
    return rows.e - np.polyval(np.polyfit(rows.x, rows.e, 1), rows.x)


def few_zeros(d, rng):
    return rng.poisson(np.exp(4.5 + d.eta))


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
    "limit_of_a_correlation": Kind(lmer, "y ~ x + f + (x | g)", doubled_slopes, ONCE, singular=True),
    "limit_of_the_zeros": Kind(
        glmer,
        INTERCEPTS,
        few_zeros,
        {"family": "poisson", "zero_inflation": "~ 1", **ONCE},
        offers={"overdispersion"},
        twin=lambda d: glmer(INTERCEPTS, d, "poisson"),
        singular=True,
    ),
}
