"""``cluster`` as a scikit-learn estimator."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from rmixed.doubly_stochastic.clustering import cluster
from rmixed.errors import DataError, OptionError, check_count, check_option


class DoublyStochasticClustering(ClusterMixin, BaseEstimator):
    """Cluster the rows of a table by fitting a doubly stochastic matrix to their similarities.

    It takes the place of ``sklearn.cluster.SpectralClustering``, and labels only the rows that it was fitted to.

    Parameters
    ----------
    n_clusters : int
    method : {"low-rank", "convex", "square"}
        As in ``cluster``. The default here is "low-rank", which is the fastest on many rows.
    affinity : {"rbf", "nearest_neighbors", "precomputed"}
        The similarity of two rows: exp(−gamma·‖x − y‖²); a graph that joins each row to its ``n_neighbors`` nearest,
        itself included; or X is the square matrix of similarities.
    gamma : float
    n_neighbors : int
    normalize, penalty, alpha, retraction, manifold
        As in ``cluster``.
    tol, max_iter
        The ``tolerance`` and ``max_iterations`` of ``cluster``.
    random_state : int, numpy.random.RandomState, numpy.random.Generator or None

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
    affinity_matrix_ : ndarray or sparse matrix of shape (n_samples, n_samples)
    clustering_ : Clustering
        The whole result, with the fitted matrix, any memberships, and ``plot``.
    converged_ : bool
    n_iter_ : int

    Examples
    --------
    >>> X = np.array([[0.0], [5.0], [0.2], [5.1], [0.3], [4.8]])
    >>> DoublyStochasticClustering(2).fit_predict(X)
    array([0, 1, 0, 1, 0, 1])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        method: str = "low-rank",
        affinity: str = "rbf",
        gamma: float = 1.0,
        n_neighbors: int = 10,
        normalize: bool | str = "auto",
        penalty: float | None = None,
        alpha: float | None = None,
        retraction: str | None = None,
        manifold: str | None = None,
        tol: float | None = None,
        max_iter: int = 2000,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters, self.method, self.normalize = n_clusters, method, normalize
        self.affinity, self.gamma, self.n_neighbors = affinity, gamma, n_neighbors
        self.penalty, self.alpha, self.retraction, self.manifold = penalty, alpha, retraction, manifold
        self.tol, self.max_iter, self.random_state = tol, max_iter, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X; y is ignored."""
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, ensure_min_samples=2)
        similarity, seed = self._similarity(X), self.random_state
        found = cluster(
            similarity,
            self.n_clusters,
            self.method,
            penalty=self.penalty,
            alpha=self.alpha,
            normalize=self.normalize,
            retraction=self.retraction,
            manifold=self.manifold,
            seed=check_random_state(seed).randint(2**31 - 1) if isinstance(seed, np.random.RandomState) else seed,
            tolerance=self.tol,
            max_iterations=self.max_iter,
        )
        self.affinity_matrix_, self.clustering_, self.labels_ = similarity, found, found.labels
        self.converged_, self.n_iter_ = found.converged, found.iterations
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags

    def _similarity(self, X: Any) -> Any:
        check_option("affinity", self.affinity, ("rbf", "nearest_neighbors", "precomputed"))
        if self.affinity == "precomputed":
            return X
        if self.affinity == "nearest_neighbors":
            check_count("n_neighbors", self.n_neighbors)
            graph = kneighbors_graph(X, self.n_neighbors, include_self=True)
            return 0.5 * (graph + graph.T)
        if not (isinstance(self.gamma, Real) and 0 < float(self.gamma) < math.inf):
            raise OptionError(f"gamma must be a positive number, not {self.gamma!r}.")
        kernel = rbf_kernel(X, gamma=self.gamma)
        if np.count_nonzero(kernel) == len(kernel):
            raise DataError(
                f"with gamma={self.gamma:g}, the similarity of all different rows is zero. "
                "Standardise the columns, lower gamma, or use affinity='nearest_neighbors'."
            )
        return kernel
