"""The entries of Z = (LLᵀ)⁻¹ on the pattern of L, by Takahashi's recurrence on supernodes.

For a supernode with columns J and rows R below them, let T = L_JJ⁻¹ and U = L_RJ T. Then

    Z_RJ = −Z_RR U        Z_JJ = TᵀT − Uᵀ Z_RJ

All of Z_RR lies in the panels of later supernodes, so Z overwrites L from the last supernode to the first,
and nearly all of the work is in matrix products. Nothing is ever dropped for being small.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.linalg.compiled import kernel
from rmixed.linalg.solvers.symbolic import Supernodes, compressed

# Z_RR is mirrored in squares that stay in the cache.
_TILE = 32


def selected_inverse(nodes: Supernodes, factor: sparse.csc_matrix, wanted: sparse.csc_matrix) -> Array:
    """Z at the stored entries of ``wanted``, for a Cholesky factor whose non-zeros lie within the supernodes."""
    panels, values, scratch = np.zeros(nodes.start[-1]), np.empty(wanted.nnz), np.empty_like(nodes.owner)
    widths = np.diff(nodes.first)
    width, depth = int(widths.max()), int((np.diff(nodes.row_start) - widths).max())
    _transfer(nodes, panels, *compressed(factor), factor.data, scratch, True)
    _sweep(nodes, panels, np.empty(max(width, depth) ** 2), np.empty((4, width * max(width, depth))), scratch)
    _transfer(nodes, panels, *compressed(wanted), values, scratch, False)
    return values


def substitute(factor: sparse.csc_matrix, rhs: Array) -> Array:
    """Z·rhs, for a Cholesky factor whose columns begin with their diagonal."""
    solution = np.array(rhs, order="C")
    _substitute(*compressed(factor), factor.data, solution)
    return solution


@kernel
def _substitute(pointers: Indices, rows: Indices, values: Array, x: Array) -> None:
    for j in range(len(x)):
        x[j] /= values[pointers[j]]
        for entry in range(pointers[j] + 1, pointers[j + 1]):
            for c in range(x.shape[1]):
                x[rows[entry], c] -= values[entry] * x[j, c]
    for j in range(len(x) - 1, -1, -1):
        for entry in range(pointers[j] + 1, pointers[j + 1]):
            for c in range(x.shape[1]):
                x[j, c] -= values[entry] * x[rows[entry], c]
        x[j] /= values[pointers[j]]


@kernel
def _transfer(
    nodes: Supernodes, panels: Array, pointers: Indices, indices: Indices, values: Array, position: Indices, load: bool
) -> None:
    """Copy a compressed lower triangle into the panels, or out of them."""
    for node in range(len(nodes.first) - 1):
        height = nodes.row_start[node + 1] - nodes.row_start[node]
        for k in range(height):
            position[nodes.rows[nodes.row_start[node] + k]] = k
        for j in range(nodes.first[node], nodes.first[node + 1]):
            column = nodes.start[node] + (j - nodes.first[node]) * height
            for entry in range(pointers[j], pointers[j + 1]):
                if not load:
                    values[entry] = panels[column + position[indices[entry]]]
                elif values[entry] != 0:  # a library's own padding may lie outside the panel
                    panels[column + position[indices[entry]]] = values[entry]


@kernel
def _sweep(nodes: Supernodes, panels: Array, square: Array, work: Array, position: Indices) -> None:
    """Panels hold columns as rows, so every block here is the transpose of its namesake in the formulas."""
    for node in range(len(nodes.first) - 2, -1, -1):
        width = nodes.first[node + 1] - nodes.first[node]
        below = nodes.rows[nodes.row_start[node] + width : nodes.row_start[node + 1]]
        depth = len(below)
        panel = panels[nodes.start[node] : nodes.start[node + 1]].reshape((width, width + depth))
        t, z_jj = work[0, : width * width].reshape((width, width)), work[1, : width * width].reshape((width, width))
        u, side = work[2, : width * depth].reshape((width, depth)), work[3, : width * depth].reshape((width, depth))
        _invert_triangle(panel, t)
        np.dot(t, t.T, z_jj)
        if depth:
            z_rr = square[: depth * depth].reshape((depth, depth))
            _gather(nodes, panels, below, position, z_rr)
            for a in range(width):
                outside = panel[a, width:]
                for b in range(depth):
                    side[a, b] = outside[b]
            np.dot(t, side, u)
            np.dot(u, z_rr, side)
            np.dot(u, side.T, t)
        for a in range(width):
            outside = panel[a, width:]
            for b in range(width):
                panel[a, b] = z_jj[a, b] + t[a, b] if depth else z_jj[a, b]
            for b in range(depth):
                outside[b] = -side[a, b]


@kernel
def _invert_triangle(panel: Array, inverse: Array) -> None:
    """Invert the upper triangle at the left of a panel, by back substitution on whole rows."""
    width = len(inverse)
    for a in range(width - 1, -1, -1):
        scale = 1 / panel[a, a]
        for b in range(width):
            inverse[a, b] = 0.0
        inverse[a, a] = scale
        for k in range(a + 1, width):
            weight = scale * panel[a, k]
            for b in range(width):
                inverse[a, b] -= weight * inverse[k, b]


@kernel
def _gather(nodes: Supernodes, panels: Array, below: Indices, position: Indices, block: Array) -> None:
    """Fill ``block`` with Z at the rows and columns ``below``."""
    depth, current = len(below), -1
    for a in range(depth):
        node = nodes.owner[below[a]]
        top = nodes.row_start[node]
        if node != current:
            current, k = node, top + below[a] - nodes.first[node]
            for b in range(a, depth):
                while nodes.rows[k] != below[b]:
                    k += 1
                position[b] = k - top
        column = nodes.start[node] + (below[a] - nodes.first[node]) * (nodes.row_start[node + 1] - top)
        # Unsigned indices spare numba its test for negative ones.
        for b in range(a, depth):
            block[a, np.uint64(b)] = panels[np.uint64(column + position[np.uint64(b)])]
    for left in range(0, depth, _TILE):
        for a in range(left + 1, depth):
            for b in range(left, min(left + _TILE, a)):
                block[np.uint64(a), np.uint64(b)] = block[np.uint64(b), np.uint64(a)]
