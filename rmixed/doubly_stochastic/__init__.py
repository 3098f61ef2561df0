"""Balancing, denoising and clustering with stochastic matrices (Douik and Hassibi)."""

from typing import TYPE_CHECKING, Any

from rmixed.doubly_stochastic.clustering import Clustering, cluster
from rmixed.doubly_stochastic.denoising import nearest
from rmixed.doubly_stochastic.scaling import Balanced, dad, sinkhorn
from rmixed.doubly_stochastic.solution import Solution
from rmixed.doubly_stochastic.solving import solve

if TYPE_CHECKING:
    from rmixed.doubly_stochastic.estimator import DoublyStochasticClustering

__all__ = [
    "Balanced",
    "Clustering",
    "DoublyStochasticClustering",
    "Solution",
    "cluster",
    "dad",
    "nearest",
    "sinkhorn",
    "solve",
]


def __getattr__(name: str) -> Any:
    """Importing scikit-learn is slow, and balancing does not need it."""
    if name != "DoublyStochasticClustering":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from rmixed.doubly_stochastic.estimator import DoublyStochasticClustering

    return DoublyStochasticClustering
