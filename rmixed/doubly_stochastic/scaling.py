"""Sinkhorn and DAD balancing for users: the checks around ``rmixed.manifolds.balancing``."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.doubly_stochastic.inputs import Table, check_tolerance, read_matrix
from rmixed.doubly_stochastic.support import check_support
from rmixed.errors import DataError
from rmixed.manifolds.balancing import balance_logarithm
from rmixed.manifolds.base import symmetric_part
from rmixed.manifolds.margins import Margins, SymmetricMargins


@dataclass(frozen=True, eq=False)
class Balanced:
    """A matrix scaled to given sums: ``matrix[i, j] = A[i, j] * exp(log_row_scales[i] + log_column_scales[j])``.

    Attributes
    ----------
    matrix : ndarray or DataFrame
    log_row_scales, log_column_scales : ndarray or Series
        Logarithms, since the scales themselves may overflow.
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
    A: Any, *, row_sums: Any = None, column_sums: Any = None, log: bool = False, tolerance: float = 1e-12
) -> Balanced:
    """Scale the rows and columns of a non-negative matrix so that each sums to 1, or to given sums.

    Parameters
    ----------
    A : array_like or DataFrame
        Its entries may span the whole range of floating point. Zeros stay zero.
    row_sums, column_sums : array_like, optional
        Positive, with equal totals. If only one is given, the other is uniform. With either, A need not be square.
    log : bool
        A holds the logarithms of the entries, with −∞ for zero. ``sinkhorn(-cost / epsilon, log=True)`` is entropic
        optimal transport.
    tolerance : float
        On the relative error of each sum.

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
    table, logarithm = _read(A, log)
    return _balanced(table, logarithm, table.margins(row_sums, column_sums), tolerance)


def dad(A: Any, *, sums: Any = None, log: bool = False, tolerance: float = 1e-12) -> Balanced:
    """Scale a symmetric non-negative matrix to DAD, with D diagonal, so that each row sums to 1, or to given sums.

    The parameters are those of ``sinkhorn``. The result is exactly symmetric, and its two sets of scales are equal.

    Examples
    --------
    >>> dad([[9.0, 2.0], [2.0, 4.0]]).matrix
    array([[0.75, 0.25],
           [0.25, 0.75]])
    """
    table, logarithm = _read(A, log)
    table.require_square("for DAD balancing")
    # Entry by entry, since a small one may matter as much as a large one once they are scaled.
    unequal = ~np.isclose(logarithm, logarithm.T, rtol=1e-12, atol=1e-8)
    table.refuse(unequal, "must equal its transpose", "Use sinkhorn(), or (A + A.T) / 2.")
    rows = table.margins(sums, None).rows
    return _balanced(table, symmetric_part(logarithm), SymmetricMargins(rows, rows), tolerance)


def _read(matrix: Any, log: bool) -> tuple[Table, Array]:
    table = read_matrix(matrix, "The matrix", logarithms=log)
    if log:
        return table, table.values
    table.refuse(table.values < 0, "must have no negative entry", "Use nearest(), or log=True for logarithms.")
    with np.errstate(divide="ignore"):
        return table, np.log(table.values)


def _balanced(table: Table, logarithm: Array, margins: Margins, tolerance: float) -> Balanced:
    check_tolerance(tolerance)
    check_support(table, logarithm > -np.inf, margins)
    found = balance_logarithm(logarithm, margins, 0.5 * tolerance)
    if not found.error <= tolerance:
        raise DataError(
            f"the matrix cannot be balanced to a tolerance of {tolerance:g} in floating point: "
            f"a sum stays off by a share of {found.error:.2g}. Raise the tolerance."
        )
    scales = table.by_row(found.log_left), table.by_column(found.log_right)
    return Balanced(table.like(found.matrix), *scales, found.error, found.iterations)
