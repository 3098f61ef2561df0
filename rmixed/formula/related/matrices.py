"""Relationships that are given as a matrix: a dense covariance K, which may be singular, or a sparse precision."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import eigh, lapack

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, listing
from rmixed.formula.limits import check_memory
from rmixed.formula.related.relatedness import Relatedness, distinct_labels
from rmixed.formula.variables.levels import Levels, label, match_levels
from rmixed.formula.variables.values import Factor
from rmixed.linalg.relations import DenseRelation, SparsePrecision

# As shares of the largest entry: the asymmetry that a file's rounding can explain, and what is left of a singular K.
_ASYMMETRY, _REMAINDER = 1e-6, 1e-8
# Rounding each entry to four decimals moves an eigenvalue by up to about this, times the root of the matrix's order.
_ROUNDING = 1e-4
# A pivot below this share of the diagonal is the rounding of zero.
_LEAST_PIVOT = 1e-12


class Precision:
    """The inverse of the relationship matrix between levels, for ``related=``. It is usually sparse.

    Parameters
    ----------
    matrix : SciPy sparse array, NumPy array or DataFrame
        Symmetric and positive definite. It is copied.
    levels : array, optional
        The level of each row and column. A DataFrame has these as its labels.

    Examples
    --------
    Five plots in a row, each of which has correlation 0.5 with its neighbours:

    >>> from scipy import sparse
    >>> chain = sparse.diags([-0.5, [1, 1.25, 1.25, 1.25, 1], -0.5], [-1, 0, 1], shape=(5, 5)) / 0.75
    >>> rmixed.Precision(chain, ["a", "b", "c", "d", "e"]).relationship(["a", "b", "c"]).round(2)
          a    b     c
    a  1.00  0.5  0.25
    b  0.50  1.0  0.50
    c  0.25  0.5  1.00
    """

    def __init__(self, matrix: Any, levels: Any = None) -> None:
        kind = "precision matrix"
        if isinstance(matrix, pd.DataFrame) == (levels is not None):
            raise OptionError(
                "Precision takes a matrix and the level of each of its rows, as in Precision(Q, levels), or a "
                "DataFrame alone whose rows and columns are labelled by level."
            )
        names, values = _by_label(kind, matrix) if levels is None else _by_position(matrix, levels)
        precision = _symmetrised(kind, sparse.csr_array(values), names)
        try:
            relation = SparsePrecision.of(precision)
            if (relation.triangle.diagonal() ** 2 < _LEAST_PIVOT * precision.diagonal()[relation.order]).any():
                raise np.linalg.LinAlgError
        except np.linalg.LinAlgError:
            raise DataError(
                "the precision matrix is not positive definite: it has an eigenvalue that is zero or negative. For an "
                "intrinsic model, pass its pseudo-inverse as a labelled relationship matrix, which may be singular."
            ) from None
        self._relatedness = Relatedness(kind, names, relation)

    def __repr__(self) -> str:
        return f"<Precision of {len(self._relatedness.levels):,} levels>"

    def relationship(self, levels: Any = None) -> pd.DataFrame:
        """The inverse of the matrix, among the given levels or among all."""
        return relationship_among(self._relatedness, levels)


def relationship_among(relatedness: Relatedness, chosen: Any) -> pd.DataFrame:
    """The rows and columns of A for some levels, in the order given."""
    size, relation = len(relatedness.levels), relatedness.relation
    places: Any = np.arange(size)
    if chosen is not None:
        factor = distinct_labels("the levels asked for", chosen if pd.api.types.is_list_like(chosen) else [chosen])
        places = relatedness.places(factor.levels, "the request")[factor.codes]
    check_memory(f"a relationship matrix of {len(places):,} levels", 2 * len(places) ** 2)
    matrix = np.empty((len(places), len(places)))
    for start in range(0, len(places), step := max(1, 2_000_000 // size)):
        units = (places[start : start + step, None] == np.arange(size)).astype(float)
        matrix[start : start + step] = relation.correlate(relation.adjoint(units))[:, places]
    names = pd.Index(relatedness.levels[places])
    return pd.DataFrame((matrix + matrix.T) / 2, names, names)


def from_covariance(table: pd.DataFrame) -> Relatedness:
    """From K with its labels."""
    levels, values = symmetric_by_label(table)
    return Relatedness("relationship matrix", levels, DenseRelation(_root(values)))


def symmetric_by_label(table: pd.DataFrame) -> tuple[Levels, Array]:
    """The sorted levels, and K in their order."""
    levels, values = _by_label("relationship matrix", table)
    return levels, _symmetrised("relationship matrix", values, levels)


def _by_label(kind: str, table: pd.DataFrame) -> tuple[Levels, Array]:
    """The sorted levels, and a copy of the matrix with its rows and its columns in their order."""
    if table.shape[0] != table.shape[1] or table.empty:
        hint = " For a table of individuals and their parents, pass rmixed.Pedigree(table)."
        if table.shape[1] == table.shape[0] + 1:
            hint = f" If its first column has the labels, use .set_index({table.columns[0]!r})."
        raise DataError(f"the {kind} must be square, but has {len(table):,} rows and {table.shape[1]:,} columns.{hint}")
    rows = distinct_labels(f"the {kind}'s rows", table.index)
    columns = rows if _repeat_rows(table, rows) else distinct_labels(f"the {kind}'s columns", table.columns)
    partners = match_levels(rows.levels, columns.levels)
    if partners.min() < 0:
        raise DataError(
            f"the {kind} is matched by label, but has rows and no columns for {listing(rows.levels[partners < 0])}. "
            f"Its columns are labelled like {listing(table.columns[:3])}. Give both the same labels."
        )
    try:
        values = table.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"the {kind} must hold numbers only.") from None
    return rows.levels, values.take(np.argsort(rows.codes), 0).take(np.argsort(columns.codes)[partners], 1)


def _repeat_rows(table: pd.DataFrame, rows: Factor) -> bool:
    """Whether the columns are named as R names those of a data frame: the rows' labels made into names, or V1, V2..."""
    own, names = [label(level) for level in rows.levels[rows.codes]], list(map(str, table.columns))
    if set(own) == set(names) or table.index.equals(pd.RangeIndex(len(own))):
        return False
    spelled = [re.sub(r"[^\w.]", ".", text if text[:1].isalpha() else f"X{text}") for text in own]
    return names in (spelled, *([f"V{j + first}" for j in range(len(own))] for first in (1, 2)))


def _by_position(matrix: Any, levels: Any) -> tuple[Levels, Any]:
    try:
        values = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float), dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError("the precision matrix must be a square matrix of numbers.") from None
    names = distinct_labels("the precision matrix's rows", levels if hasattr(levels, "shape") else list(levels))
    if values.shape != (len(names.codes),) * 2:
        raise DataError(
            f"the precision matrix has the shape {values.shape}, but there are {len(names.codes):,} levels."
        )
    order = np.argsort(names.codes)
    return names.levels, values[order][:, order]


def _symmetrised(kind: str, matrix: Any, levels: Levels) -> Any:
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise DataError(f"the {kind} has missing or infinite entries. If it holds one triangle, fill in the other.")
    if not (largest := max(matrix.max(), -matrix.min())):
        raise DataError(f"the {kind} is zero throughout.")
    difference = matrix - matrix.T
    if difference.max() > _ASYMMETRY * largest:
        i, j = divmod(int(difference.argmax()), len(levels))
        raise DataError(
            f"the {kind} is not symmetric: it has {matrix[i, j]:.8g} for ({listing(levels[[i, j]])}), and "
            f"{matrix[j, i]:.8g} the other way round. If it holds one triangle, fill in the other."
        )
    difference *= 0.5
    return matrix - difference


def _root(covariance: Array) -> Array:
    """A square L with LLᵀ = K, whose last columns are zero if K is singular.

    Cholesky's method with pivoting is ten times as quick as eigenvectors. What it leaves shows whether they are needed.
    """
    size, largest = len(covariance), max(covariance.diagonal().max(), 0.0)
    check_memory(f"the decomposition of a relationship matrix of {size:,} levels", 5 * size**2)
    packed, pivots, rank, _ = lapack.dpstrf(covariance, tol=_LEAST_PIVOT * largest, lower=1)
    root = np.zeros((size, size))
    root[pivots - 1, :rank] = np.tril(packed[:, :rank])
    rest = pivots[rank:] - 1
    if np.abs(covariance[np.ix_(rest, rest)] - root[rest] @ root[rest].T).max(initial=0.0) <= _REMAINDER * largest:
        return root
    values, axes = eigh(covariance, driver="evd", check_finite=False)
    if values[0] < -_ROUNDING * size**0.5 * covariance.diagonal().mean():
        raise DataError(
            f"the relationship matrix has clearly negative eigenvalues, down to {values[0]:.3g} beside a largest of "
            f"{values[-1]:.3g}, so it is not a covariance matrix. It must be positive semidefinite: compute it from "
            "complete or imputed markers, or keep more of its digits. To set those eigenvalues to zero, use "
            "rmixed.kinship(matrix=K, repair=True), or the command's --repair-relationship."
        )
    return (axes * np.sqrt(np.maximum(values, 0.0)))[:, ::-1].copy()
