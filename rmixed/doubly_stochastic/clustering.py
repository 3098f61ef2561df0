"""Clustering from a matrix of similarities A.

The convex programme (Douik and Hassibi's problem 71) minimises ‖A − X‖² + λ·tr X over the semidefinite stochastic
matrices. The matrix of a partition into k clusters has trace k, so by default λ is the value that gives X that trace:
it is the multiplier of that constraint, and is found in the same run. The other method is in ``low_rank``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.doubly_stochastic.denoising import check_magnitude
from rmixed.doubly_stochastic.distance import on_cone
from rmixed.doubly_stochastic.heatmap import draw_heatmap
from rmixed.doubly_stochastic.inputs import Table, check_tolerance, read_matrix
from rmixed.doubly_stochastic.labelling import by_appearance, spectral_labels, starting_labels
from rmixed.doubly_stochastic.low_rank import decompose
from rmixed.doubly_stochastic.solution import best_candidate
from rmixed.errors import ConvergenceWarning, DataError, DataWarning, OptionError, check_count, check_option, warn
from rmixed.manifolds.base import symmetric_part

_TOLERANCES = {"convex": 1e-4, "low-rank": 1e-7}
_STARTS = 5


@dataclass(frozen=True, eq=False)
class Clustering:
    """Clusters, and the doubly stochastic matrix that they were read from.

    Attributes
    ----------
    labels : ndarray or Series
        From 0, in order of first appearance.
    matrix : ndarray or DataFrame
        Symmetric, doubly stochastic and positive semidefinite.
    value : float
        The method's cost, for ``similarity / scale``.
    converged : bool
        For "convex" the duality gap proves a global optimum; for "low-rank" the optimum is local.
    iterations : int
    scale : float
        The largest similarity between two items, or 1 if ``penalty`` or ``alpha`` was given.
    penalty, gap : float or None
        For "convex": λ, and a bound on how far ``value`` is above the minimum.
    memberships : ndarray, DataFrame or None
        For "low-rank": each item's probability of belonging to each cluster.
    """

    labels: Any = field(repr=False)
    matrix: Any = field(repr=False)
    value: float
    converged: bool
    iterations: int
    scale: float = 1.0
    penalty: float | None = None
    gap: float | None = None
    memberships: Any = field(default=None, repr=False)

    def plot(self, matrix: Any = None, *, ax: Any = None) -> Any:
        """A matplotlib figure with a heat map ordered by cluster: of ``self.matrix``, or of another, such as A."""
        names = getattr(self.labels, "index", None)
        table = read_matrix(self.matrix if matrix is None else matrix, "The matrix to plot")
        if table.values.shape != self.matrix.shape or not (
            names is None or table.index is None or names.equals(table.index)
        ):
            raise DataError(f"the matrix to plot must have the {len(self.labels)} clustered items, in the same order.")
        title = "Doubly stochastic matrix, by cluster" if matrix is None else "Similarity, by cluster"
        return draw_heatmap(table.values, np.asarray(self.labels), names, title, ax)


def cluster(
    similarity: Any,
    n_clusters: int,
    method: str = "convex",
    *,
    penalty: float | None = None,
    alpha: float | None = None,
    seed: Any = 0,
    tolerance: float | None = None,
    max_iterations: int = 2000,
) -> Clustering:
    """Divide items into clusters by fitting a doubly stochastic matrix to their similarities.

    Parameters
    ----------
    similarity : array_like, DataFrame or sparse matrix
        Square, symmetric and non-negative; larger means more alike. By default its units do not matter.
    n_clusters : int
    method : {"convex", "low-rank"}
        "convex" has no local optima, and takes O(n³) time for each step. "low-rank" takes O(n²k), and also gives
        probabilities of membership.
    penalty : float, optional
        The λ of "convex"; by default the one that makes the trace equal ``n_clusters``.
    alpha : float, optional
        The Dirichlet parameter of "low-rank"; above its default of 1, it softens the memberships.
    seed : int or numpy.random.Generator
        For k-means, which reads labels from eigenvectors.
    tolerance : float, optional
        On the relative duality gap (1e-4) for "convex", and on the relative gradient (1e-7) for "low-rank".
    max_iterations : int

    Examples
    --------
    >>> x = np.array([0.0, 5.0, 0.2, 5.1, 0.3, 4.8])
    >>> cluster(np.exp(-np.subtract.outer(x, x) ** 2), 2).labels
    array([0, 1, 0, 1, 0, 1])
    """
    check_option("method", method, _TOLERANCES)
    _check_setting("penalty", penalty, "convex", method, -math.inf)
    _check_setting("alpha", alpha, "low-rank", method, 1.0)
    check_tolerance(tolerance := _TOLERANCES[method] if tolerance is None else tolerance)
    check_count("max_iterations", max_iterations)
    table, scale = _read_similarity(similarity, n_clusters, rescale=penalty is None and alpha is None)
    rng = np.random.default_rng(seed)
    if method == "convex":
        found = _convex(table, n_clusters, penalty, rng, tolerance, max_iterations)
    else:
        found = _low_rank(table, n_clusters, alpha or 1.0, rng, tolerance, max_iterations)
    if (used := np.unique(found.labels).size) < n_clusters:
        warn(f"Only {used} of the {n_clusters} clusters have any items. Try fewer clusters.", DataWarning)
    return replace(found, labels=table.by_row(found.labels, "cluster"), matrix=table.like(found.matrix), scale=scale)


def _convex(
    table: Table, n_clusters: int, penalty: float | None, rng: np.random.Generator, tolerance: float, limit: int
) -> Clustering:
    check_magnitude(table, 1.0)
    target = table.values - 0.5 * (penalty or 0.0) * np.eye(len(table.values))
    best = best_candidate(on_cone(target, "ntr", limit, n_clusters if penalty is None else None), tolerance, limit)
    penalty = best.trace_multiplier if penalty is None else penalty
    value = float(np.sum((table.values - best.matrix) ** 2) + penalty * np.trace(best.matrix))
    labels, converged = spectral_labels(best.matrix, n_clusters, rng), bool(best.error <= tolerance)
    return Clustering(labels, best.matrix, value, converged, best.iterations, penalty=penalty, gap=best.gap)


def _low_rank(
    table: Table, n_clusters: int, alpha: float, rng: np.random.Generator, tolerance: float, limit: int
) -> Clustering:
    starts = starting_labels(table.values, n_clusters, _STARTS, rng)
    result = decompose(table.values, starts, n_clusters, alpha, tolerance, limit)
    if not result.converged:
        warn(f"Not converged: {result.reason}.", ConvergenceWarning)
    memberships = result.point[:, by_appearance(result.point.argmax(1), n_clusters)]
    found = Clustering(
        memberships.argmax(1), result.evaluation.matrix, result.value, result.converged, result.iterations
    )
    return replace(found, memberships=table.by_row(memberships))


def _check_setting(name: str, value: Any, owner: str, method: str, least: float) -> None:
    if value is None:
        return
    if method != owner:
        raise OptionError(f"{name} applies only to method={owner!r}.")
    if not (isinstance(value, Real) and math.isfinite(value) and float(value) >= least):
        bound = f" of at least {least:g}" if least > -math.inf else ""
        raise OptionError(f"{name} must be a finite number{bound}, not {value!r}.")


def _read_similarity(similarity: Any, n_clusters: int, rescale: bool) -> tuple[Table, float]:
    table = read_matrix(similarity, "The similarity")
    table.require_square("(a row and a column for each item)")
    table.refuse(table.values < 0, "must have no negative entry", "Clip it at zero, or add a constant.")
    check_count("n_clusters", n_clusters)
    values = table.values
    if n_clusters > len(values):
        raise OptionError(f"n_clusters is {n_clusters}, but there are only {len(values)} items.")
    between = values - np.diag(values.diagonal())
    if not (largest := float(between.max())) > 0:
        raise DataError("the similarity is zero between all different items, so it says nothing about clusters.")
    _warn_of_doubts(table, between / largest)
    scale = largest if rescale else 1.0
    return replace(table, values=symmetric_part(values / scale)), scale


def _warn_of_doubts(table: Table, between: Array) -> None:
    if np.abs(between - between.T).max() > 1e-8:
        warn("The similarity is not symmetric, so its mean with its transpose is used.", DataWarning)
    if (alone := np.flatnonzero(~(between.any(0) | between.any(1)))).size:
        which = f"{alone.size} of the items, first {table.line(0, alone[0])},"
        warn(f"The similarity of {which} to all others is zero, so their labels mean little.", DataWarning)
