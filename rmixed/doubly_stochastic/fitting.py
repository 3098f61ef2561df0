"""One fit by each clustering method, with no warning: the caller may fit again and keep the other one.

The convex programme (Douik and Hassibi's problem 71) minimises ‖A − X‖² + λ·tr X over the semidefinite stochastic
matrices. The matrix of a partition into k clusters has trace k, so by default λ is the value that gives X that trace:
it is the multiplier of that constraint, and is found in the same run. The others are in ``low_rank`` and ``square``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.doubly_stochastic.distance import on_cone
from rmixed.doubly_stochastic.labelling import by_appearance, spectral_labels, starting_labels
from rmixed.doubly_stochastic.low_rank import decompose
from rmixed.doubly_stochastic.route import Route
from rmixed.doubly_stochastic.solution import Candidate, best_candidate, shortfall
from rmixed.doubly_stochastic.square import decompose_square
from rmixed.manifolds import Multinomial
from rmixed.optimize import Reason


@dataclass(frozen=True)
class Settings:
    n_clusters: int
    penalty: float | None
    alpha: float
    route: Route
    rng: np.random.Generator
    tolerance: float
    max_iterations: int
    starts: int = 5


class Fit(NamedTuple):
    """The fields of a ``Clustering`` that a method finds. ``failure`` says why it did not converge, if so."""

    labels: Indices
    matrix: Array
    value: float
    iterations: int
    failure: str | None
    penalty: float | None = None
    gap: float | None = None
    memberships: Array | None = None


def _convex(similarity: Array, settings: Settings) -> Fit:
    def solved(target: Array, route: Route, trace: int | None = None) -> Candidate:
        candidates = on_cone(target, route, settings.max_iterations, trace)
        return best_candidate(candidates, settings.tolerance, settings.max_iterations)

    penalty, route, best = settings.penalty, settings.route, None
    if penalty is None and route.manifold in (None, "symmetric"):
        best = solved(similarity, route, settings.n_clusters)
    if penalty is None:
        # Only the symmetric manifold finds λ as it goes.
        penalty = (best or solved(similarity, Route(), settings.n_clusters)).trace_multiplier
    best = best or solved(similarity - 0.5 * penalty * np.eye(len(similarity)), route)
    value = float(np.sum((similarity - best.matrix) ** 2) + penalty * np.trace(best.matrix))
    labels = spectral_labels(best.matrix, settings.n_clusters, settings.rng)
    failure = shortfall(best, settings.tolerance, settings.max_iterations)
    return Fit(labels, best.matrix, value, best.iterations, failure, penalty, best.gap)


def _low_rank(similarity: Array, settings: Settings) -> Fit:
    manifold = settings.route.stepping(Multinomial(len(similarity), settings.n_clusters), "square")
    starts = starting_labels(similarity, settings.n_clusters, settings.starts, settings.rng)
    result = decompose(similarity, starts, manifold, settings.alpha, settings.tolerance, settings.max_iterations)
    memberships = result.point[:, by_appearance(result.point.argmax(1), settings.n_clusters)]
    labels, failure = memberships.argmax(1), _failure(result.reason)
    return Fit(labels, result.evaluation.matrix, result.value, result.iterations, failure, memberships=memberships)


def _square(similarity: Array, settings: Settings) -> Fit:
    found = decompose_square(similarity, settings.alpha, settings.route, settings.tolerance, settings.max_iterations)
    labels = spectral_labels(found.matrix, settings.n_clusters, settings.rng)
    return Fit(labels, found.matrix, found.value, found.iterations, _failure(found.reason))


def _failure(reason: Reason) -> str | None:
    return None if reason.converged else f"Not converged: {reason}."


class Method(NamedTuple):
    """A way to fit, its default tolerance, the name of its own setting, and the manifolds that a user may choose."""

    fit: Callable[[Array, Settings], Fit]
    tolerance: float
    setting: str
    manifolds: tuple[str, ...]


METHODS = {
    "convex": Method(_convex, 1e-4, "penalty", ("symmetric", "definite", "doubly")),
    "low-rank": Method(_low_rank, 1e-7, "alpha", ()),
    "square": Method(_square, 1e-4, "alpha", ("symmetric", "definite")),
}
