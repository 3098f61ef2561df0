"""Every manifold, and costs that are defined on all of them."""

import numpy as np
import pytest

from rmixed.manifolds import (
    SPD,
    DefiniteStochastic,
    DoublyStochastic,
    Euclidean,
    FixedRank,
    Multinomial,
    Product,
    SymmetricStochastic,
)
from rmixed.optimize import Problem

RETRACTIONS = ("square", "balance", "canonical", "clip")
PLAN = {"row_sums": [0.5, 0.3, 0.2], "column_sums": [0.1, 0.2, 0.3, 0.4]}

FAMILIES = {
    "number": Euclidean(),
    "euclidean": Euclidean(2, 3),
    "bures": SPD(3),
    "bures-scalar": SPD(1),
    "bures-stack": SPD(2, count=3),
    "affine": SPD(3, "affine"),
    "affine-stack": SPD(2, "affine", count=3),
    "multinomial": Multinomial(4, 3),
    "doubly": DoublyStochastic(7),
    "plan": DoublyStochastic(3, 4, **PLAN),
    "symmetric": SymmetricStochastic(5),
    "definite": DefiniteStochastic(4),
    "product": Product(Euclidean(2), SPD(2), SPD(2, "affine"), DoublyStochastic(3)),
}
MANIFOLDS = {
    **FAMILIES,
    **{f"multinomial-{name}": Multinomial(4, 3, retraction=name) for name in RETRACTIONS[1:]},
    **{f"plan-{name}": DoublyStochastic(3, 4, **PLAN, retraction=name) for name in RETRACTIONS[1:]},
    **{f"symmetric-{name}": SymmetricStochastic(4, retraction=name) for name in (*RETRACTIONS[1:], "expm")},
    **{f"definite-{name}": DefiniteStochastic(4, retraction=name) for name in (*RETRACTIONS[1:], "expm")},
}
every_manifold = pytest.mark.parametrize("manifold", MANIFOLDS.values(), ids=MANIFOLDS)
# Several arrays are one point of these, so an array's distance is no cost to minimise over them.
QUOTIENTS = {"fixed-rank": FixedRank(5, 2), "fixed-rank-one": FixedRank(3, 1), "fixed-rank-full": FixedRank(3, 3)}


def flat(point):
    return np.concatenate([flat(part) for part in point]) if isinstance(point, tuple) else np.ravel(point)


def shaped(values, point):
    if not isinstance(point, tuple):
        return values.reshape(np.shape(point))
    ends = np.cumsum([flat(part).size for part in point])[:-1]
    return tuple(shaped(piece, part) for piece, part in zip(np.split(values, ends), point, strict=True))


def distance_to(manifold, target):
    target = flat(target)
    return Problem(
        manifold,
        lambda x: np.sum((flat(x) - target) ** 2),
        lambda x: shaped(2 * (flat(x) - target), x),
        lambda x, d: shaped(2 * flat(d), x),
    )


def wavy(manifold, rng):
    """Σ sin(Bx): it couples all entries, and its gradient is not symmetric."""
    mix = rng.standard_normal((5, flat(manifold.random_point(rng)).size))
    return Problem(
        manifold,
        lambda x: np.sin(mix @ flat(x)).sum(),
        lambda x: shaped(np.cos(mix @ flat(x)) @ mix, x),
        lambda x, d: shaped(-(np.sin(mix @ flat(x)) * (mix @ flat(d))) @ mix, x),
    )
