"""The linear system of ``margins`` for sparse weights W, in memory proportional to the number of entries.

With the sign of β changed, the system is the Laplacian of the graph that joins row i to column j with the weight Wᵢⱼ.
A factorisation would fill in on a well-connected graph, where conjugate gradients need few steps. On a long, thin graph
such as a band or a grid they need many, and are preconditioned by a multigrid cycle: each node is merged with its
strongest neighbour, again and again, until the graph is small enough to factor.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rmixed._typing import Array
from rmixed.manifolds.conjugate_directions import conjugate_directions
from rmixed.manifolds.entries import by_row, outer, row_maxima

_LARGEST_FACTORED = 1500
_PLAIN_STEPS, _MULTIGRID_STEPS = 60, 300
_ACCURACY = 1e-3
_DAMPING = 0.7


def solve_sparse(weights: Any, ridge: float, p: Array, q: Array) -> tuple[Array, Array]:
    """α and β, to the few digits that a Newton step needs."""
    links = sparse.csr_array(sparse.bmat([[None, weights], [weights.T, None]], format="csr"))
    graph, right = _Graph(links, ridge * links.sum(1)), np.concatenate([p, -q])
    finished = False
    if right.size > _LARGEST_FACTORED:
        found, finished = _conjugate_gradients(graph, right, lambda r: r / graph.diagonal, _PLAIN_STEPS)
    if not finished:
        found, _ = _conjugate_gradients(graph, right, _multigrid(graph), _MULTIGRID_STEPS)
    return found[: p.size], -found[p.size :]


class _Graph:
    """The Laplacian of symmetric ``links``, with ``ridge`` added to its diagonal."""

    def __init__(self, links: Any, ridge: Array) -> None:
        self.links, self.ridge, self.diagonal = links, ridge, links.sum(1) + ridge

    def __matmul__(self, x: Array) -> Array:
        return self.diagonal * x - self.links @ x


def _conjugate_gradients(
    graph: _Graph, right: Array, precondition: Callable[[Array], Array], limit: int
) -> tuple[Array, bool]:
    """The solution, and whether it is accurate. Each residual is judged beside its own node's weight."""
    found, goal = np.zeros_like(right), _ACCURACY * np.abs(right / graph.diagonal).max()
    directions = conjugate_directions(right, graph.__matmul__, precondition)
    for direction, descent, curvature, residual in islice(directions, limit):
        if not curvature > 0:
            break
        found += descent / curvature * direction
        if np.abs(residual / graph.diagonal).max() <= goal:
            return found, True
    return found, False


def _multigrid(graph: _Graph) -> Callable[[Array], Array]:
    """An approximate inverse that is symmetric and positive definite."""
    if graph.links.nnz == 0:
        return lambda right: right / graph.diagonal
    if np.count_nonzero(np.diff(graph.links.indptr)) <= _LARGEST_FACTORED:
        matrix = sparse.csc_matrix(sparse.diags(graph.diagonal) - graph.links)
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
    groups = _groups(graph.links)
    coarse, step = _multigrid(_merged(graph, groups)), _DAMPING / graph.diagonal

    def cycle(right: Array) -> Array:
        found = step * right
        found += coarse(np.asarray(np.bincount(groups, right - graph @ found), float))[groups]
        return found + step * (right - graph @ found)

    return cycle


def _groups(links: Any) -> Any:
    """A label for each node, shared with its strongest neighbour. Ties are broken at random, or they would chain."""
    luck = np.random.default_rng(0).uniform(1.0, 1.5, links.shape[0])
    linked = np.flatnonzero(np.diff(links.indptr))
    rows = links[linked]
    rows.data *= outer(np.multiply, rows, luck[linked], luck)
    strongest = rows.data == by_row(rows, row_maxima(rows))
    pairs = by_row(rows, linked)[strongest], rows.indices[strongest]
    return connected_components(sparse.csr_matrix((np.ones(pairs[0].size), pairs), links.shape), directed=False)[1]


def _merged(graph: _Graph, groups: Any) -> _Graph:
    starts, ends = by_row(graph.links, groups), groups[graph.links.indices]
    between, ridge = starts != ends, np.bincount(groups, graph.ridge)
    links = sparse.csr_array((graph.links.data[between], (starts[between], ends[between])), (ridge.size, ridge.size))
    return _Graph(links, np.asarray(ridge, float))
