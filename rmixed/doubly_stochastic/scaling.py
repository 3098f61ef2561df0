"""Sinkhorn and DAD balancing for users: the checks around ``rmixed.manifolds.balancing``."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from rmixed.doubly_stochastic.inputs import Occupied, Table, check_tolerance, read_matrix
from rmixed.doubly_stochastic.support import check_support
from rmixed.errors import DataError, OptionError, check_flag
from rmixed.manifolds.entries import entries, is_dense, with_entries
from rmixed.manifolds.log_balancing import balance_logarithm
from rmixed.manifolds.margins import Margins, SymmetricMargins

# What a few operations in single precision can do to a number, as a share of it.
_ROUNDING = 1e-6
# From this many entries, or 800 MB, a sparse matrix is not expanded unless the caller asks.
_TOO_LARGE_TO_EXPAND = 10**8


@dataclass(frozen=True, eq=False)
class Balanced:
    """A matrix scaled to given sums: ``matrix[i, j] = A[i, j] * exp(log_row_scales[i] + log_column_scales[j])``.

    Attributes
    ----------
    matrix : ndarray, DataFrame or sparse matrix
        A DataFrame if A is one. For a sparse A, see ``keep_sparse`` in `sinkhorn`.
    log_row_scales, log_column_scales : ndarray or Series
        Logarithms, since the scales themselves may overflow. A row or column that sums to 0 has −∞.
    error : float
        The largest relative error of a sum.
    iterations : int
        Sweeps and Newton steps together.
    """

    matrix: Any = field(repr=False)
    log_row_scales: Any = field(repr=False)
    log_column_scales: Any = field(repr=False)
    error: float
    iterations: int


def sinkhorn(
    A: Any,
    *,
    row_sums: Any = None,
    column_sums: Any = None,
    log: bool = False,
    tolerance: float = 1e-12,
    keep_sparse: bool | None = None,
) -> Balanced:
    """Scale the rows and columns of a non-negative matrix so that each sums to 1, or to given sums.

    Parameters
    ----------
    A : array_like, DataFrame or sparse matrix
        The entries may span the whole range of floating point. Zeros stay zero.
    row_sums, column_sums : array_like, optional
        The sums to reach. They must not be negative, and their totals must agree to six digits; the column sums are
        rescaled to agree exactly. If only one is given, the other is uniform. With either, A need not be square.
    log : bool
        If true, A holds the logarithms of the entries, with −∞ for zero. ``sinkhorn(-cost / epsilon, log=True)`` is
        entropic optimal transport. A sparse A is then expanded, since a logarithm of 0 stands for an entry of 1.
    tolerance : float
        The largest relative error that is allowed in any sum.
    keep_sparse : bool, optional
        Whether a sparse A gives a sparse matrix of the same format, and not an array. By default it does so only if
        the array would have 10⁸ entries or more, as at order 10,000. The work is on the stored entries in any case.

    Raises
    ------
    DataError
        If no scales give these sums.

    Examples
    --------
    >>> sinkhorn([[1e150, 1.0], [1.0, 9e-150]]).matrix
    array([[0.75, 0.25],
           [0.25, 0.75]])
    """
    table = _read(A, log, keep_sparse)
    return _in_format_of(A, _balanced(table, log, table.margins(row_sums, column_sums), tolerance), keep_sparse)


def dad(
    A: Any, *, sums: Any = None, log: bool = False, tolerance: float = 1e-12, keep_sparse: bool | None = None
) -> Balanced:
    """Scale a symmetric non-negative matrix to DAD, with D diagonal, so that each row sums to 1, or to given sums.

    The parameters are those of ``sinkhorn``. A may differ from its transpose by single-precision rounding. The result
    is exactly symmetric, and its two sets of scales are equal.

    Examples
    --------
    >>> dad([[9.0, 2.0], [2.0, 4.0]]).matrix
    array([[0.75, 0.25],
           [0.25, 0.75]])
    """
    table = _read(A, log, keep_sparse)
    table.require_square("for DAD balancing")
    rows, single = table.margins(sums, None).rows, np.any(getattr(A, "dtypes", getattr(A, "dtype", None)) == np.float32)
    table = _symmetrised(table, log, float(np.finfo(np.float32 if single else float).smallest_subnormal))
    return _in_format_of(A, _balanced(table, log, SymmetricMargins(rows, rows), tolerance), keep_sparse)


def _read(matrix: Any, log: bool, keep_sparse: bool | None) -> Table:
    if keep_sparse is not None:
        check_flag("keep_sparse", keep_sparse)
    if keep_sparse and log:
        raise OptionError("keep_sparse=True does not go with log=True, where a zero stands for an entry of 1.")
    table = read_matrix(matrix, "The matrix", logarithms=log, keep_sparse=not log)
    if not log:
        advice = "Use nearest(), or log=True for logarithms."
        table.refuse(entries(table.values) < 0, "must have no negative entry", advice)
    return table


def _symmetrised(table: Table, log: bool, least_number: float) -> Table:
    """Entries are compared one by one, since a small one may matter as much as a large one once they are scaled."""
    values = table.values
    if entries(values).size == 0:
        return table
    if is_dense(values):
        own, mirrored = values, values.T
    else:
        values = values.maximum(values.T).tocsr()
        own, mirrored = (np.asarray(side[values.nonzero()]).ravel() for side in (table.values, table.values.T.tocsr()))
    low, high = np.minimum(own, mirrored), np.maximum(own, mirrored)
    equal = np.isclose(_logarithm(low, log), _logarithm(high, log), rtol=_ROUNDING, atol=_ROUNDING)
    if not log:
        equal |= high - low <= least_number
    shown = replace(table, values=with_entries(values, own))
    shown.refuse(~equal, "must equal its transpose", "Use sinkhorn(), or (A + A.T) / 2.")
    return replace(table, values=with_entries(values, 0.5 * low + 0.5 * high if log else high - 0.5 * (high - low)))


def _logarithm(values: Any, log: bool) -> Any:
    with np.errstate(divide="ignore"):
        return values if log else np.log(values)


def _balanced(table: Table, log: bool, margins: Margins, tolerance: float) -> Balanced:
    check_tolerance(tolerance)
    occupied = Occupied(margins)
    part = occupied.select(table)
    logarithm = with_entries(part.values, _logarithm(entries(part.values), log))
    check_support(part, logarithm, occupied.positive_margins)
    found = balance_logarithm(logarithm, occupied.positive_margins, 0.5 * tolerance)
    if not found.error <= tolerance:
        raise DataError(
            f"the matrix cannot be balanced to a tolerance of {tolerance:g} in floating point: "
            f"a sum stays off by a share of {found.error:.2g}. Raise the tolerance."
        )
    left, right = occupied.restore_logarithms(0, found.log_left), occupied.restore_logarithms(1, found.log_right)
    matrix = table.like(occupied.restore(found.matrix))
    return Balanced(matrix, table.by_row(left), table.by_column(right), found.error, found.iterations)


def _in_format_of(given: Any, found: Balanced, keep_sparse: bool | None) -> Balanced:
    if not sparse.issparse(found.matrix):
        return found
    if not (math.prod(given.shape) >= _TOO_LARGE_TO_EXPAND if keep_sparse is None else keep_sparse):
        return replace(found, matrix=found.matrix.toarray())
    matrix = sparse.csr_matrix(found.matrix) if isinstance(given, sparse.spmatrix) else found.matrix
    return replace(found, matrix=matrix.asformat(given.format))
