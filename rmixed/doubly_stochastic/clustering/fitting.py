"""One fit by each clustering method, with no warning: the caller may fit again and keep the other one.

The convex programme (Douik and Hassibi's problem 71) minimises ‖A − X‖² + λ·tr X over the semidefinite stochastic
matrices. The matrix of a partition into k clusters has trace k, so by default λ is the value that gives X that trace:
it is the multiplier of that constraint, and is found in the same run. The others are in ``low_rank`` and ``square``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.doubly_stochastic.clustering.labelling import by_appearance, spectral_labels, starting_labels
from rmixed.doubly_stochastic.clustering.low_rank import decompose
from rmixed.doubly_stochastic.clustering.square import decompose_square
from rmixed.doubly_stochastic.solution import Candidate, best_candidate, shortfall
from rmixed.doubly_stochastic.solvers.distance import on_cone
from rmixed.doubly_stochastic.solvers.route import Route
from rmixed.manifolds import DoublyStochastic, Multinomial
from rmixed.manifolds.stochastic import StochasticManifold
from rmixed.optimize import Reason

_STARTS = 5
# The gap at which the convex programme's labels can first be judged, long before it has converged.
_ROUGH = 1e-2


@dataclass(frozen=True)
class Settings:
    n_clusters: int
    penalty: float | None
    alpha: float
    route: Route
    rng: np.random.Generator
    tolerance: float
    max_iterations: int
    held_start: Indices | None = None  # for "low-rank": the only start, whose sizes are held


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


def _convex(similarity: Array, settings: Settings) -> Iterator[Fit]:
    penalty, route, limit = settings.penalty, settings.route, settings.max_iterations
    if penalty is None and route.manifold not in (None, "symmetric"):
        # Only the symmetric manifold finds λ as it goes.
        usual = on_cone(similarity, Route(), limit, settings.n_clusters)
        penalty = best_candidate(usual, settings.tolerance, limit).trace_multiplier
    target = similarity - 0.5 * (penalty or 0.0) * np.eye(len(similarity))
    candidates = on_cone(target, route, limit, settings.n_clusters if penalty is None else None)
    rough = best_candidate(candidates, max(settings.tolerance, _ROUGH), limit)
    yield _convex_fit(similarity, rough, penalty, settings)
    if settings.tolerance < rough.error <= _ROUGH:
        best = best_candidate(chain([rough], candidates), settings.tolerance, limit)
        yield _convex_fit(similarity, best, penalty, settings)


def _convex_fit(similarity: Array, found: Candidate, penalty: float | None, settings: Settings) -> Fit:
    penalty = found.trace_multiplier if penalty is None else penalty
    value = float(np.sum((similarity - found.matrix) ** 2) + penalty * np.trace(found.matrix))
    labels = spectral_labels(found.matrix, settings.n_clusters, settings.rng)
    failure = shortfall(found, settings.tolerance, settings.max_iterations)
    return Fit(labels, found.matrix, value, found.iterations, failure, penalty, found.gap)


def _low_rank(similarity: Array, settings: Settings) -> Iterator[Fit]:
    order, n_clusters = len(similarity), settings.n_clusters
    held = settings.held_start
    starts = starting_labels(similarity, n_clusters, _STARTS, settings.rng) if held is None else [held]
    manifold: StochasticManifold = Multinomial(order, n_clusters)
    if held is not None and 1 < np.unique(held).size == n_clusters:
        # This cost also gains from clusters of equal size as such, so the sizes are held at those of the start.
        manifold = DoublyStochastic(order, n_clusters, row_sums=np.ones(order), column_sums=np.bincount(held))
    manifold = settings.route.stepping(manifold, "square")
    result = decompose(similarity, starts, manifold, settings.alpha, settings.tolerance, settings.max_iterations)
    memberships = result.point[:, by_appearance(result.point.argmax(1), n_clusters)]
    labels, failure = memberships.argmax(1), _failure(result.reason)
    yield Fit(labels, result.evaluation.matrix, result.value, result.iterations, failure, memberships=memberships)


def _square(similarity: Array, settings: Settings) -> Iterator[Fit]:
    found = decompose_square(similarity, settings.alpha, settings.route, settings.tolerance, settings.max_iterations)
    labels = spectral_labels(found.matrix, settings.n_clusters, settings.rng)
    yield Fit(labels, found.matrix, found.value, found.iterations, _failure(found.reason))


def _failure(reason: Reason) -> str | None:
    return None if reason.converged else f"Not converged: {reason}."


class Method(NamedTuple):
    """Ever better fits, the default tolerance, the name of the method's own setting, and the manifolds on offer."""

    fits: Callable[[Array, Settings], Iterator[Fit]]
    tolerance: float
    setting: str
    manifolds: tuple[str, ...]


METHODS = {
    "convex": Method(_convex, 1e-4, "penalty", ("symmetric", "definite", "doubly")),
    "low-rank": Method(_low_rank, 1e-7, "alpha", ()),
    "square": Method(_square, 1e-4, "alpha", ("symmetric", "definite")),
}
