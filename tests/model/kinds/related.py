"""Levels that are related, and rows that belong to several levels."""

import numpy as np

import rmixed
from tests.model.kind import ONCE, Kind, effects, noise

INTERCEPTS = "y ~ x + f + (1 | g)"
GENETIC = {"refuses": {"cr2", "impute"}, "offers": {"heritability"}}


def pedigree(data):
    """Families of a sire and three full sibs. Their dam has no rows."""
    ids = np.arange(np.max(np.asarray(data.g)) + 1)
    parents = {"sire": ids - ids % 4, "dam": len(ids) + ids // 4}
    return rmixed.Pedigree({"id": ids} | {name: np.where(ids % 4, own, None) for name, own in parents.items()})


def inherited(d, rng):
    relationship = pedigree(d).relationship().sort_index()
    return d.fixed + 0.9 * (np.linalg.cholesky(relationship) @ rng.normal(size=len(relationship)))[d.g]


def by_pedigree(formula, data, fitter=rmixed.lmer, **options):
    return fitter(formula, data, related={"g": pedigree(data)}, **options)


def by_kinship(formula, data, **options):
    return rmixed.lmer(formula, data, related={"g": pedigree(data).relationship()}, **options)


def members(d, rng):
    own = rng.normal(size=(2, max(d.g.max(), d.other.max()) + 1))
    intercept, slope = (own[:, d.g] + own[:, d.other]) / 2
    return d.fixed + intercept + 0.7 * slope * d.x + noise(d, rng)


KINDS = {
    "pedigree": Kind(
        by_pedigree,
        f"{INTERCEPTS} + (1 | h)",
        lambda d, rng: inherited(d, rng) + effects(d.h, 0.7, rng) + noise(d, rng),
        ONCE,
        twin=lambda d: by_kinship(f"{INTERCEPTS} + (1 | h)", d),
        **GENETIC,
    ),
    "kinship": Kind(by_kinship, INTERCEPTS, lambda d, rng: inherited(d, rng) + noise(d, rng), **GENETIC),
    "kinship_beside_visits": Kind(
        by_kinship,
        INTERCEPTS,
        lambda d, rng: inherited(d, rng) + effects(d.unit, 0.6, rng) + noise(d, rng),
        {"residual": "cs(order | unit)", **ONCE},
        refuses={"cr2", "impute", "explained", "influence"},
        offers={"heritability"},
    ),
    "related_counts": Kind(
        by_pedigree,
        INTERCEPTS,
        lambda d, rng: rng.poisson(np.exp(0.5 + inherited(d, rng))),
        {"fitter": rmixed.glmer, "family": "poisson", **ONCE},
        refuses={"cr2"},
        offers={"heritability", "overdispersion"},
    ),
    "members": Kind(rmixed.lmer, "y ~ x + f + (x | mm(g, other))", members, ONCE, refuses={"cr2", "plot"}),
}
