"""Which solver suits a pattern, and whether its factor fits in memory."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import tril

from rmixed._typing import Indices
from rmixed.errors import DataError, MissingDependencyError, check_option
from rmixed.linalg.memory import memory_limit
from rmixed.linalg.solvers.dense import dense_solver
from rmixed.linalg.solvers.interface import Solver, log_product

SOLVERS = ("auto", "exact", "dense", "cholmod", "superlu", "iterative")

# Up to this order a dense factor and inverse take a few milliseconds: less than loading the sparse code.
_SMALL_ORDER = 500
# A fit holds the previous factor, the current one and its inverse.
_DENSE_BYTES = 3 * 8
_SPARSE_BYTES = 56
_INSTALL_CHOLMOD = (
    "Run `conda install -c conda-forge scikit-sparse`; or install SuiteSparse "
    "(`apt install libsuitesparse-dev` or `brew install suite-sparse`) and then "
    "`pip install 'rmixed[cholmod]'`, or use solver='auto' or 'superlu', which need nothing more."
)


def check_solver(name: str) -> None:
    """Refuse a solver that does not exist or is not installed."""
    check_option("solver", name, SOLVERS)
    if name == "cholmod" and (obstacle := _cholmod_obstacle()):
        raise MissingDependencyError(f"solver='cholmod' needs scikit-sparse, but {obstacle}. {_INSTALL_CHOLMOD}")


def analyse(order: int, rows: Indices, cols: Indices, method: str = "auto") -> Solver:
    """Prepare to factor matrices on one pattern.

    ``rows >= cols`` are the distinct entries of the lower triangle, in any order, with the whole diagonal.
    """
    check_solver(method)
    if order == 0 or (method == "auto" and order <= _SMALL_ORDER):
        return dense_solver(order, rows, cols)
    dense_bytes = _DENSE_BYTES * order**2
    may_be_dense = method == "auto" and dense_bytes <= memory_limit()
    if method == "dense" or (may_be_dense and _well_filled(order, len(rows))):
        check_factor_fits(order, None)
        return dense_solver(order, rows, cols)

    from rmixed.linalg.solvers import libraries, sparse, symbolic

    library = libraries.SUPERLU if method == "superlu" or _cholmod_obstacle() else libraries.CHOLMOD
    tree = symbolic.elimination_tree(rows, cols, library.ordering(order, rows, cols))
    if may_be_dense and library.cost(tree.entries, tree.work) > order**3 / 3:
        return dense_solver(order, rows, cols)
    check_factor_fits(order, tree.entries)
    return sparse.sparse_solver(library, tree, rows, cols)


def sparse_cholesky(matrix: Any) -> tuple[Any, Indices]:
    """A sparse L and an order with matrix[order][:, order] = LLᵀ; LinAlgError unless it is positive definite."""
    from rmixed.linalg.solvers import libraries, symbolic

    library, size = libraries.SUPERLU if _cholmod_obstacle() else libraries.CHOLMOD, matrix.shape[0]
    below, every = tril(matrix, -1, format="csc").tocoo(), np.arange(size)
    rows, cols = np.append(below.row, every), np.append(below.col, every)
    rank = library.ordering(size, rows, cols)
    numeric = library.prepare(symbolic.lower_triangle(rows, cols, rank))(np.append(below.data, matrix.diagonal()))
    log_product(numeric.pivots)
    return numeric.lower(), np.argsort(rank)


def _well_filled(order: int, entries: int) -> bool:
    """Whether ordering is not worth trying. The larger the matrix, the more there is to gain from it."""
    return 2 * entries / order**2 >= min(0.3, order / 15_000)


def _cholmod_obstacle() -> str:
    """Why CHOLMOD cannot be used; empty if it can."""
    try:
        from sksparse import cholmod  # noqa: F401
    except (ImportError, ValueError) as error:  # ValueError: it was built for another numpy
        return f"it cannot be imported ({error})"
    return ""


def check_factor_fits(order: int, entries: int | None) -> None:
    """Refuse a sparse factor with at least that many entries, or a dense one for None, if memory is too small."""
    entries, needed = (order**2, _DENSE_BYTES * order**2) if entries is None else (entries, _SPARSE_BYTES * entries)
    if needed > memory_limit():
        raise DataError(
            f"the model is too large: its effects form a system of order {order:,} whose factor has at least "
            f"{entries:,} entries. That needs about {needed / 1e9:,.1f} GB of memory, "
            f"of {memory_limit() / 1e9:,.1f} GB available. "
            "For crossed grouping factors without related=, mm() or residual=, use solver='auto' or 'iterative'. "
            "Otherwise drop a random term or its slopes."
        )
