"""Terms whose effects follow from a few factors."""

import numpy as np

import rmixed
from tests.model.kind import ONCE, Kind, effects, noise

REDUCED = "y ~ x + f + rr(x + z | g, d = 1)"


def one_factor(d, rng):
    return effects(d.g, 1.0, rng) * (0.8 + 0.5 * d.x - 0.4 * d.z)


def with_specific_parts(d, rng):
    own = effects(d.g, 0.7, rng) + effects(d.g, 0.7, rng) * d.x + effects(d.g, 0.7, rng) * d.z
    return d.fixed + effects(d.g, 0.8, rng) * (1 + d.x - d.z) + own + 0.5 * noise(d, rng)


KINDS = {
    "reduced_rank": Kind(rmixed.lmer, REDUCED, lambda d, rng: d.fixed + one_factor(d, rng) + noise(d, rng), ONCE),
    "reduced_rank_counts": Kind(
        rmixed.glmer,
        REDUCED,
        lambda d, rng: rng.poisson(np.exp(0.5 + d.fixed + 0.7 * one_factor(d, rng))),
        {"family": "poisson", **ONCE},
        offers={"overdispersion"},
    ),
    "factor_analytic": Kind(
        rmixed.lmer,
        "y ~ x + f + fa(x + z | g, d = 1)",
        with_specific_parts,
        ONCE,
    ),
}
