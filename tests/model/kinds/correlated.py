"""Gaussian responses with correlated residuals."""

import numpy as np

from rmixed import lmer, mmrm
from tests.model.kind import ONCE, Kind, effects, noise

ROW_BY_ROW = {"explained", "influence"}


def within(subjects, positions, rng, correlation=0.5):
    """Residuals of variance 1, whose correlation decays with the distance within a subject."""
    subjects, positions, found = np.asarray(subjects), np.asarray(positions), np.empty(len(subjects))
    for subject in np.unique(subjects):
        at = positions[rows := subjects == subject]
        found[rows] = np.linalg.cholesky(correlation ** np.abs(at[:, None] - at)) @ rng.normal(size=len(at))
    return found


KINDS = {
    "unstructured_visits": Kind(
        mmrm,
        "y ~ x + f + us(order | unit)",
        lambda d, rng: d.fixed + within(d.unit, d.order, rng) * (1 + d.order / 4) / np.sqrt(d.w),
        {"weights": "w", **ONCE},
        refuses=ROW_BY_ROW,
        offers={"cr2"},
        twin=lambda d: lmer("y ~ x + f", d, residual="us(order | unit)", weights="w"),
    ),
    "compound_symmetry": Kind(
        mmrm,
        "y ~ x + f + cs(step | g)",
        lambda d, rng: d.eta + noise(d, rng),
        ONCE,
        refuses=ROW_BY_ROW,
        offers={"cr2"},
        twin=lambda d: lmer("y ~ x + f + (1 | g)", d),
        differs={"fitted", "groups"},
    ),
    "ar1_beside_terms": Kind(
        lmer,
        "y ~ x + f + (1 | g) + (1 | h)",
        lambda d, rng: d.eta + effects(d.g, 0.8, rng) + effects(d.h, 0.7, rng) + within(d.g, d.step, rng, 0.4),
        {"residual": "ar1(step | g)", **ONCE},
        refuses={*ROW_BY_ROW, "cr2"},
    ),
    "spatial_with_dispersion": Kind(
        mmrm,
        "y ~ x + f + sp_exp(z | g)",
        lambda d, rng: d.fixed + within(d.g, d.z, rng, 0.2) * np.exp(0.2 * d.x),
        {"dispersion": "~ x", **ONCE},
        refuses=ROW_BY_ROW,
        offers={"cr2"},
    ),
}
