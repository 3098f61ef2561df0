"""Balancing, denoising and clustering with stochastic matrices (Douik and Hassibi)."""

from rmixed.doubly_stochastic.clustering import Clustering, cluster
from rmixed.doubly_stochastic.denoising import nearest
from rmixed.doubly_stochastic.scaling import Balanced, dad, sinkhorn
from rmixed.doubly_stochastic.solution import Solution
from rmixed.doubly_stochastic.solving import solve

__all__ = ["Balanced", "Clustering", "Solution", "cluster", "dad", "nearest", "sinkhorn", "solve"]
