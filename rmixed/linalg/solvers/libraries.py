"""CHOLMOD and SuperLU behind one interface: an ordering of a pattern, and factors of matrices already ordered."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.linalg.solvers.interface import not_definite
from rmixed.linalg.solvers.selected_inverse import substitute


@dataclass(frozen=True)
class Numeric:
    """A library's factorisation S = LLᵀ."""

    pivots: Array  # the squares of L's diagonal
    solve: Callable[[Array], Array]
    lower: Callable[[], sparse.csc_matrix]


@dataclass(frozen=True)
class Library:
    name: str
    ordering: Callable[[int, Indices, Indices], Indices]  # the step at which each column is eliminated
    prepare: Callable[[sparse.csc_matrix], Callable[[Array], Numeric]]  # see `symbolic.lower_triangle`
    entry_cost: float
    operation_cost: float

    def cost(self, entries: int, work: float) -> float:
        """The time for a factor and its selected inverse, as the work of a dense factor that takes as long."""
        return self.entry_cost * entries + self.operation_cost * work


def _with_values(pattern: sparse.csc_matrix, values: Array) -> sparse.csc_matrix:
    matrix = sparse.csc_matrix((values.take(pattern.data), pattern.indices, pattern.indptr), shape=pattern.shape)
    matrix.has_canonical_format = True
    return matrix


def _cholmod_ordering(order: int, rows: Indices, cols: Indices) -> Indices:
    from sksparse import cholmod

    pattern = sparse.csc_matrix((np.ones(len(rows)), (rows, cols)), shape=(order, order))
    if hasattr(cholmod, "CholeskyFactor"):  # scikit-sparse 0.5
        return np.argsort(cholmod.CholeskyFactor(pattern, lower=True, order="amd", supernodal_mode="simplicial").perm)
    return np.argsort(cholmod.analyze(pattern, mode="simplicial", ordering_method="amd").P())


def _prepare_cholmod(pattern: sparse.csc_matrix) -> Callable[[Array], Numeric]:
    from sksparse import cholmod

    ones, recent = _with_values(pattern, np.ones(pattern.nnz)), hasattr(cholmod, "CholeskyFactor")
    analysis = (
        cholmod.CholeskyFactor(ones, lower=True, order="natural")
        if recent
        else cholmod.analyze(ones, ordering_method="natural")
    )

    def factor(values: Array) -> Numeric:
        try:
            if not recent:
                result = analysis.cholesky(_with_values(pattern, values))
                return Numeric(result.D(), result.solve_A, result.L)
            (result := analysis.copy()).factorize(_with_values(pattern, values))
        except cholmod.CholmodNotPositiveDefiniteError:
            raise not_definite() from None
        # Its own solve warns or fails when the pivots differ widely, as they do beside a huge variance.
        lower = result.get_factor()
        return Numeric(lower.diagonal() ** 2, lambda rhs: substitute(lower, rhs), lambda: lower)

    return factor


def _superlu(routine: Callable[..., Any], matrix: sparse.csc_matrix, ordering: str, **settings: float) -> Any:
    """Run SuperLU with its pivots kept on the diagonal, so that U = DLᵀ."""
    options = {"SymmetricMode": True, "Equil": False}
    return routine(matrix, permc_spec=ordering, diag_pivot_thresh=0.0, options=options, **settings)


def _superlu_ordering(order: int, rows: Indices, cols: Indices) -> Indices:
    """Minimum degree, with nearly full rows put last beforehand: they would make its time quadratic."""
    from scipy.sparse.linalg import spilu

    degree = np.bincount(rows, minlength=order) + np.bincount(cols, minlength=order)
    full = degree > 10 * np.sqrt(order)
    kept = (rows == cols) | ~(full[rows] | full[cols])
    rows, cols = rows[kept], cols[kept]
    # SciPy orders only as part of a factorisation. An incomplete one of the identity costs next to nothing.
    identity = sparse.csc_matrix(((rows == cols).astype(float), (cols, rows)), shape=(order, order))
    rank = _superlu(spilu, identity, "MMD_AT_PLUS_A", drop_tol=0.5, fill_factor=1, panel_size=1, relax=1).perm_c
    return np.argsort(np.argsort(np.where(full, order + degree, rank), kind="stable"))


def _prepare_superlu(lower: sparse.csc_matrix) -> Callable[[Array], Numeric]:
    from scipy.sparse.linalg import splu

    # Sparse sums drop zeros, so the entries' numbers are shifted by one meanwhile.
    shifted = sparse.csc_matrix((lower.data + 1, lower.indices, lower.indptr), shape=lower.shape)
    pattern = shifted.maximum(shifted.T.tocsc())
    pattern.data -= 1
    natural = np.arange(lower.shape[0])

    def factor(values: Array) -> Numeric:
        try:
            result = _superlu(splu, _with_values(pattern, values), "NATURAL")
        except RuntimeError as error:
            if "singular" in str(error):
                raise not_definite() from None
            raise
        if not np.array_equal(result.perm_r, natural):  # only a zero pivot makes it swap rows
            raise not_definite()
        pivots = result.U.diagonal()
        return Numeric(pivots, result.solve, lambda: _scale_columns(result.L, np.sqrt(pivots)))

    return factor


def _scale_columns(matrix: sparse.csc_matrix, scales: Array) -> sparse.csc_matrix:
    values = np.repeat(scales, np.diff(matrix.indptr))
    values *= matrix.data[: len(values)]
    return sparse.csc_matrix((values, matrix.indices, matrix.indptr), shape=matrix.shape)


CHOLMOD = Library("cholmod", _cholmod_ordering, _prepare_cholmod, entry_cost=300, operation_cost=1.5)
SUPERLU = Library("superlu", _superlu_ordering, _prepare_superlu, entry_cost=600, operation_cost=5)
