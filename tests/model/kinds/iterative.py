"""Fits by the iterative solver, with more effects than probes. Each is the twin of an exact fit."""

import numpy as np

import rmixed
from tests.model.kind import ONCE, Kind, effects, noise

FORMULA = "y ~ x + f + (1 | g) + (1 | h)"

KINDS = {
    "iterative_linear": Kind(
        rmixed.lmer,
        FORMULA,
        lambda d, rng: d.eta + effects(d.h, 0.7, rng) + noise(d, rng) / np.sqrt(d.w),
        {"weights": "w", "solver": "iterative", **ONCE},
        refuses={"cr2"},
        twin=lambda d: rmixed.lmer(FORMULA, d, weights="w"),
        accuracy=0.01,
    ),
    "iterative_counts": Kind(
        rmixed.glmer,
        FORMULA,
        lambda d, rng: rng.poisson(np.exp(0.5 + d.eta + effects(d.h, 0.5, rng))),
        {"family": "poisson", "solver": "iterative", **ONCE},
        refuses={"cr2"},
        offers={"overdispersion"},
        twin=lambda d: rmixed.glmer(FORMULA, d, "poisson"),
        accuracy=0.01,
    ),
}
