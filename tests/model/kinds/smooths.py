"""Models with penalised smooths."""

import numpy as np

from rmixed import glmer, lmer, mmrm
from tests.model.kind import ONCE, Kind, effects, noise


def bent(d):
    return 1.5 * np.sin(1.5 * d.z)


KINDS = {
    "smooth": Kind(
        lmer,
        "y ~ x + f + s(z, k = 8) + (1 | g)",
        lambda d, rng: d.eta + bent(d) + noise(d, rng),
        ONCE,
        twin=lambda d: lmer('y ~ x + f + s(z, k = 8) + s(g, bs = "re")', d, **ONCE),
    ),
    "smooth_counts": Kind(
        glmer,
        'y ~ x + f + s(z, bs = "cr", k = 8) + (1 | g)',
        lambda d, rng: rng.poisson(np.exp(1.5 + d.eta + bent(d) / 2)),
        {"family": "poisson", **ONCE},
        offers={"overdispersion"},
        lowest=0,
        exempt={"a_level_at_the_edge_leaves_the_others_alone": "the basis is learned from that level's rows too"},
    ),
    "smooth_visits": Kind(
        mmrm,
        "y ~ x + f + s(z, k = 8) + cs(order | unit)",
        lambda d, rng: d.fixed + bent(d) + effects(d.unit, 0.7, rng) + noise(d, rng),
        ONCE,
        refuses={"explained", "influence"},
        offers={"ranova", "cr2"},
    ),
}
