"""Clustering from a matrix of similarities, by the methods of ``fitting``."""

from __future__ import annotations

import math
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.doubly_stochastic.clustering.fitting import METHODS, Fit, Method, Settings
from rmixed.doubly_stochastic.clustering.heatmap import draw_heatmap
from rmixed.doubly_stochastic.clustering.labelling import least_cut_labels
from rmixed.doubly_stochastic.clustering.similarity import normalized, normalized_cut, read_similarity
from rmixed.doubly_stochastic.denoising import check_magnitude
from rmixed.doubly_stochastic.inputs import Table, check_tolerance, read_matrix
from rmixed.doubly_stochastic.solvers.route import Route
from rmixed.errors import ConvergenceWarning, DataError, DataWarning, OptionError, check_count, check_option, warn

# Normalised cuts within this ratio of each other are equally good.
_NEAR = 1.2


@dataclass(frozen=True, eq=False)
class Clustering:
    """Clusters, and the doubly stochastic matrix that they were read from.

    Attributes
    ----------
    labels : ndarray or Series
        Each item's cluster. Clusters are numbered from 0, in order of first appearance.
    matrix : ndarray or DataFrame
        Symmetric, doubly stochastic and positive semidefinite.
    value : float
        The method's cost, for ``similarity / scale`` or, if ``normalized``, for the normalised similarity.
    converged : bool
        For "convex" the duality gap proves a global optimum; for the other methods the optimum is local.
    iterations : int
    scale : float
        The largest similarity between two items, or 1 if ``penalty`` or ``alpha`` was given.
    penalty, gap : float or None
        For "convex": λ, and a bound on how far ``value`` is above the minimum.
    memberships : ndarray, DataFrame or None
        For "low-rank": each item's probability of belonging to each cluster.
    normalized : bool
        Whether the similarity was normalised to give all items the same total.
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
    normalized: bool = False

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
    normalize: bool | str = "auto",
    retraction: str | None = None,
    manifold: str | None = None,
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
    method : {"convex", "low-rank", "square"}
        "convex" has no local optima, and takes O(n³) time for each step. "low-rank" takes O(n²k), and also gives
        probabilities of membership. "square" fits the same cost with a square matrix, as Douik and Hassibi do.
    penalty : float, optional
        The λ of "convex"; by default the one that makes the trace equal ``n_clusters``.
    alpha : float, optional
        The Dirichlet parameter of "low-rank" and "square"; above its default of 1, it softens the memberships.
    normalize : {"auto", True, False}
        Whether to give all items the same total similarity first, without which a large group may be split and a small
        one absorbed. "auto" fits the similarity as it is. If spectral clustering has a lower normalised cut than the
        result, it also fits the normalised similarity, and keeps the fit with the lower cut. With ``penalty`` or
        ``alpha``, which are in the similarity's units, "auto" never normalises.
    retraction : {"clip", "square", "balance", "canonical", "expm"}, optional
        How the optimiser steps, as in ``nearest``. The default is "clip" for "convex", and "square" for the others.
    manifold : {"symmetric", "definite", "doubly"}, optional
        Where the optimiser runs, as in ``nearest``. "convex" takes any of the three, and "square" takes "symmetric" or
        "definite".
    seed : int or numpy.random.Generator
        The seed of k-means, which reads labels from eigenvectors.
    tolerance : float, optional
        When to stop. The tolerance applies to the relative duality gap for "convex" (default 1e-4), and to the relative
        gradient for "low-rank" (default 1e-7) and "square" (default 1e-4).
    max_iterations : int

    Examples
    --------
    >>> x = np.array([0.0, 5.0, 0.2, 5.1, 0.3, 4.8])
    >>> cluster(np.exp(-np.subtract.outer(x, x) ** 2), 2).labels
    array([0, 1, 0, 1, 0, 1])
    """
    check_option("method", method, METHODS)
    check_option("normalize", normalize, ("auto", True, False))
    _check_setting("penalty", penalty, method, -math.inf)
    _check_setting("alpha", alpha, method, 1.0)
    route = _checked_route(method, retraction, manifold)
    check_tolerance(tolerance := METHODS[method].tolerance if tolerance is None else tolerance)
    check_count("max_iterations", max_iterations)
    free_of_units = penalty is None and alpha is None
    table, scale = read_similarity(similarity, n_clusters, rescale=free_of_units)
    if normalize == "auto" and not free_of_units:
        normalize = False
    if method == "convex" and normalize is not True:
        check_magnitude(table, 1.0)
    settings = Settings(
        n_clusters, penalty, alpha or 1.0, route, np.random.default_rng(seed), tolerance, max_iterations
    )
    fit, is_normalized = _chosen_fit(table.values, METHODS[method], settings, normalize)
    if fit.failure:
        warn(fit.failure, ConvergenceWarning)
    if (used := np.unique(fit.labels).size) < n_clusters:
        warn(f"Only {used} of the {n_clusters} clusters have any items. Try fewer clusters.", DataWarning)
    return _labelled(fit, table, scale, is_normalized)


def _chosen_fit(similarity: Array, method: Method, settings: Settings, normalize: bool | str) -> tuple[Fit, bool]:
    """The fit, and whether it is of the normalised similarity."""

    def cut(labels: Indices) -> float:
        return normalized_cut(similarity, labels, settings.n_clusters)

    @cache
    def normalized_fit() -> Fit:
        return list(method.fits(normalized(similarity), replace(settings, held_start=start)))[-1]

    def choose() -> tuple[Fit, bool]:
        if normalize != "auto" and normalize:
            return normalized_fit(), True
        for fit in method.fits(similarity, settings):
            allowed = cut(fit.labels) / _NEAR
            if normalize and spectral < allowed and cut(normalized_fit().labels) < allowed:
                return normalized_fit(), True
        return fit, False

    start = least_cut_labels(similarity, settings.n_clusters, deepcopy(settings.rng))
    spectral = cut(start)
    fit, is_normalized = choose()
    _warn_of_poor_cut(cut(fit.labels), spectral, tried=bool(normalize))
    return fit, is_normalized


def _warn_of_poor_cut(found: float, spectral: float, tried: bool) -> None:
    if found > 2 * spectral + 0.1:
        advice = "Compare with another method." if tried else "Try normalize=True."
        warn(
            f"These clusters may split a large group: their normalised cut is {found:.2g}, "
            f"and spectral clustering finds one of {spectral:.2g}. {advice}",
            DataWarning,
        )


def _labelled(fit: Fit, table: Table, scale: float, is_normalized: bool) -> Clustering:
    return Clustering(
        labels=table.by_row(fit.labels, "cluster"),
        matrix=table.like(fit.matrix),
        value=fit.value,
        converged=fit.failure is None,
        iterations=fit.iterations,
        scale=scale,
        penalty=fit.penalty,
        gap=fit.gap,
        memberships=None if fit.memberships is None else table.by_row(fit.memberships),
        normalized=is_normalized,
    )


def _checked_route(method: str, retraction: str | None, manifold: str | None) -> Route:
    route = Route("ntr", retraction, manifold)
    if manifold is not None and manifold not in METHODS[method].manifolds:
        owners = " or ".join(repr(name) for name, other in METHODS.items() if manifold in other.manifolds)
        raise OptionError(f"manifold={manifold!r} applies only to method={owners}.")
    return route


def _check_setting(name: str, value: Any, method: str, least: float) -> None:
    if value is None:
        return
    if METHODS[method].setting != name:
        owners = " or ".join(repr(owner) for owner, other in METHODS.items() if other.setting == name)
        raise OptionError(f"{name} applies only to method={owners}.")
    if not (isinstance(value, Real) and math.isfinite(value) and float(value) >= least):
        bound = f" of at least {least:g}" if least > -math.inf else ""
        raise OptionError(f"{name} must be a finite number{bound}, not {value!r}.")
