"""Reading a similarity, evening it out, and judging a division of its items.

Both clustering costs reward large similarities within a cluster. The items of a large or dense group have the largest
totals, so splitting that group can pay more than keeping a small one apart, however distant. The normalised cut has no
such bias, and tells when this has happened.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.doubly_stochastic.inputs import Table, read_matrix
from rmixed.errors import DataError, DataWarning, OptionError, check_count, warn
from rmixed.manifolds.base import symmetric_part

# So many items tell a distance from a similarity.
_SAMPLE = 500


def read_similarity(similarity: Any, n_clusters: int, rescale: bool) -> tuple[Table, float]:
    """The symmetric similarity, and the number by which it was divided."""
    table = read_matrix(similarity, "The similarity")
    table.require_square("(a row and a column for each item)")
    table.refuse(table.values < 0, "must have no negative entry", "Clip it at zero, or add a constant.")
    check_count("n_clusters", n_clusters)
    values = table.values
    if n_clusters > len(values):
        raise OptionError(f"n_clusters is {n_clusters}, but there are only {len(values)} items.")
    between = between_items(values)
    if not (largest := float(between.max())) > 0:
        raise DataError("the similarity is zero between all different items, so it says nothing about clusters.")
    _warn_of_doubts(table, between / largest)
    scale = largest if rescale else 1.0
    return replace(table, values=symmetric_part(values / scale)), scale


def between_items(similarity: Array) -> Array:
    """The similarity without its diagonal."""
    return similarity - np.diag(similarity.diagonal())


def normalized(similarity: Array) -> Array:
    """A similarity with the same zeros between items, in which all items have the same total.

    Each row is divided by its total, and the result averaged with its transpose. The diagonal makes up the differences
    that remain. Unlike exact balancing, this cannot make a cluster of an outlier and its nearest neighbour.
    """
    between, order = between_items(similarity), len(similarity)
    totals = between.sum(1, keepdims=True)
    shares = between_items(
        symmetric_part(np.divide(between, totals, np.full_like(between, 1 / order), where=totals > 0))
    )
    shares /= np.median(shares.max(1))
    totals = shares.sum(1)
    return shares + np.diag(totals.max() - totals)


def normalized_cut(similarity: Array, labels: Indices, n_clusters: int) -> float:
    """The sum, over the clusters, of the share of their similarity that goes to other clusters; 1 if they have none."""
    members = np.eye(n_clusters)[labels]
    links = members.T @ between_items(similarity) @ members
    totals = links.sum(1)
    return float(np.divide(between_items(links).sum(1), totals, np.ones(n_clusters), where=totals > 0).sum())


def _looks_like_distances(matrix: Array, between: Array) -> bool:
    """Nearly all pairs have a value, each item has none with itself, and items with like rows have low values."""
    order = len(matrix)
    if (
        order < 4
        or np.abs(matrix.diagonal()).max() > 1e-6 * matrix.max()
        or (between > 0).sum() < 0.9 * order * (order - 1)
    ):
        return False
    # Once centred, a similarity's large eigenvalues are positive, and a distance's negative. Their cubes tell which.
    filled = between + np.diag(between.sum(1) / (order - 1))
    centred = symmetric_part(filled - filled.mean(0) - filled.mean(1)[:, None] + filled.mean())[:_SAMPLE, :_SAMPLE]
    return bool(np.vdot(centred @ centred, centred) < -0.1 * np.linalg.norm(centred) ** 3)


def _warn_of_doubts(table: Table, between: Array) -> None:
    if _looks_like_distances(table.values, between):
        warn(
            "The similarity looks like a matrix of distances, so the clusters would join the items that are furthest "
            "apart. Turn distances d into similarities first, as with numpy.exp(-(d / numpy.median(d)) ** 2).",
            DataWarning,
        )
    if np.abs(between - between.T).max() > 1e-6:
        warn("The similarity is not symmetric, so its mean with its transpose is used.", DataWarning)
    if (alone := np.flatnonzero(~(between.any(0) | between.any(1)))).size:
        which = f"{alone.size} of the items, first {table.line(0, alone[0])},"
        warn(f"The similarity of {which} to all others is zero, so their labels mean little.", DataWarning)
