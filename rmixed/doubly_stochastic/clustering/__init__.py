"""Clustering from a matrix of similarities. Pickles name ``Clustering`` by this package."""

from rmixed.doubly_stochastic.clustering.clusters import Clustering, cluster

__all__ = ["Clustering", "cluster"]
