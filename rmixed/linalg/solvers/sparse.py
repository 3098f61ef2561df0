"""PSPᵀ = LLᵀ in sparse storage: ordered and analysed once, factored by a library, inverted on the pattern."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_matrix

from rmixed._typing import Array, Indices
from rmixed.linalg.solvers.interface import log_product
from rmixed.linalg.solvers.libraries import Library, Numeric
from rmixed.linalg.solvers.selected_inverse import selected_inverse
from rmixed.linalg.solvers.symbolic import Supernodes, Tree, find_supernodes, lower_triangle
from rmixed.linalg.threads import threaded_blas

# A sparse factor's work is spread over many calls, of which the largest have about this share.
_LARGEST_SHARE = 0.01


@dataclass(frozen=True)
class SparseSolver:
    name: str
    work: float
    rank: Indices  # where P sends each row
    source: Indices  # where P takes each row from
    pattern: csc_matrix
    nodes: Supernodes
    decompose: Callable[[Array], Numeric]

    def factor(self, values: Array) -> SparseFactor:
        with threaded_blas(self.work * _LARGEST_SHARE):
            numeric = self.decompose(np.asarray(values, dtype=float))
        return SparseFactor(self, numeric, log_product(numeric.pivots))


@dataclass(frozen=True)
class SparseFactor:
    solver: SparseSolver
    numeric: Numeric
    logdet: float

    def solve(self, rhs: Array) -> Array:
        if not rhs.size:
            return np.zeros(rhs.shape)
        return self.numeric.solve(np.asfortranarray(rhs[self.solver.source], dtype=float))[self.solver.rank]

    def inverse(self) -> Array:
        pattern = self.solver.pattern
        values = np.empty(pattern.nnz)
        with threaded_blas(self.solver.work * _LARGEST_SHARE):
            values[pattern.data] = selected_inverse(self.solver.nodes, self.numeric.lower(), pattern)
        return values


def sparse_solver(library: Library, tree: Tree, rows: Indices, cols: Indices) -> SparseSolver:
    pattern = lower_triangle(rows, cols, tree.rank)
    nodes = find_supernodes(tree, pattern)
    return SparseSolver(
        library.name, tree.work, tree.rank, np.argsort(tree.rank), pattern, nodes, library.prepare(pattern)
    )
