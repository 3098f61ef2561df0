"""From the leading eigenvectors of a similarity to labels."""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.doubly_stochastic.clustering.similarity import between_items, normalized_cut


def spectral_labels(matrix: Array, n_clusters: int, rng: np.random.Generator) -> Indices:
    """k-means on the rows of the leading eigenvectors, each scaled to length 1."""
    return _k_means(_unit_rows(np.linalg.eigh(matrix)[1][:, -n_clusters:]), n_clusters, rng, 10)


def starting_labels(similarity: Array, n_clusters: int, count: int, rng: np.random.Generator) -> list[Indices]:
    """Up to ``count`` different labellings: normalised spectral clustering, then rougher ones from more vectors."""
    vectors = _walk_vectors(similarity)[0]
    found = [
        _k_means(_unit_rows(vectors[:, : n_clusters + extra]), n_clusters, rng, 1 if extra else 10)
        for extra in range(count)
    ]
    return list({labels.tobytes(): labels for labels in found}.values())


def least_cut_labels(similarity: Array, n_clusters: int, rng: np.random.Generator) -> Indices:
    """Spectral clustering with rows of length 1, which favours equal sizes, or without: whichever has the lower cut."""
    vectors, scale = _walk_vectors(between_items(similarity))
    leading = vectors[:, :n_clusters]
    found = [_k_means(points, n_clusters, rng, 10) for points in (_unit_rows(leading), scale[:, None] * leading)]
    return min(found, key=lambda labels: normalized_cut(similarity, labels, n_clusters))


def by_appearance(labels: Indices, n_clusters: int) -> Indices:
    """The clusters in the order of their first items, and empty ones last."""
    first = np.full(n_clusters, labels.size)
    np.minimum.at(first, labels, np.arange(labels.size))
    return np.argsort(first, kind="stable")


def _walk_vectors(similarity: Array) -> tuple[Array, Array]:
    """The eigenvectors of SAS, leading ones first, and the diagonal of S: the rows' totals to the power −1/2."""
    degrees = similarity.sum(1)
    scale = 1 / np.sqrt(np.maximum(degrees, 1e-12 * degrees.max()))
    return np.linalg.eigh(similarity * np.outer(scale, scale))[1][:, ::-1], scale


def _unit_rows(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _k_means(points: Array, n_clusters: int, rng: np.random.Generator, tries: int) -> Indices:
    from sklearn.cluster import KMeans

    # Rows of k orthogonal vectors differ in at least k ways, so no cluster is left empty.
    labels = KMeans(n_clusters, n_init=tries, random_state=int(rng.integers(2**31))).fit_predict(points)
    return np.argsort(by_appearance(labels, n_clusters))[labels]
