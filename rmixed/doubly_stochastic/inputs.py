"""Checking a user's matrix, and giving its labels back to the results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.manifolds.base import real_array
from rmixed.manifolds.entries import entries, first_place, is_dense, with_entries
from rmixed.manifolds.margins import Margins, checked_margins


@dataclass(frozen=True, eq=False)
class Table:
    """A matrix of finite numbers, dense or a CSR array, with a DataFrame's labels if it had any."""

    values: Any
    name: str
    index: Any = None
    columns: Any = None

    def like(self, matrix: Array) -> Any:
        """A matrix of the same shape, labelled as this one was."""
        return matrix if self.index is None else pd.DataFrame(matrix, self.index, self.columns)

    def by_row(self, values: Any, name: str | None = None) -> Any:
        """A vector or a matrix with an entry or a row for each row."""
        if self.index is None:
            return values
        return pd.Series(values, self.index, name=name) if values.ndim == 1 else pd.DataFrame(values, self.index)

    def by_column(self, values: Array) -> Any:
        return values if self.columns is None else pd.Series(values, self.columns)

    def line(self, axis: int, position: int) -> str:
        """Words for a row (axis 0) or a column (axis 1)."""
        labels = (self.index, self.columns)[axis]
        label = int(position) if labels is None else labels.tolist()[position]
        return f"{('row', 'column')[axis]} {label!r}"

    def refuse(self, faulty: Any, rule: str, advice: str) -> None:
        """Raise an error about the first faulty entry among those stored, if there is one."""
        if faulty.any():
            i, j = first_place(self.values, faulty)
            place = f"{self.line(0, i)}, {self.line(1, j)}"
            raise DataError(f"{self.name} {rule}, but has {self.values[i, j]:g} in {place}. {advice}")

    def require_square(self, purpose: str) -> None:
        """Rows and columns must stand for the same things, in the same order."""
        rows, columns = self.values.shape
        if rows != columns:
            raise DataError(f"{self.name} must be square {purpose}, but is {rows} × {columns}.")
        if self.index is not None and set(self.index) == set(self.columns) and list(self.index) != list(self.columns):
            raise DataError(
                f"{self.name} has the same labels on its rows and columns, but in different orders. "
                "Use frame[frame.index] to put the columns in the order of the rows."
            )

    def margins(self, row_sums: Any, column_sums: Any) -> Margins:
        """The sums that a user asks for; a Series is matched by label."""
        rows, columns = _aligned(row_sums, self.index, "row_sums"), _aligned(column_sums, self.columns, "column_sums")
        return checked_margins(self.values.shape, rows, columns)


@dataclass(frozen=True, eq=False)
class Occupied:
    """The rows and the columns whose sums are not zero. A result is computed on these, and is zero elsewhere."""

    margins: Margins

    @property
    def positive_margins(self) -> Margins:
        rows, columns = self.margins.rows, self.margins.columns
        return replace(self.margins, rows=rows[rows > 0], columns=columns[columns > 0])

    def select(self, table: Table) -> Table:
        """The occupied part, which keeps the labels or the positions of its lines for messages."""
        rows, columns = self._lines
        if (rows.size, columns.size) == table.values.shape:
            return table
        labels = (
            (pd.Index(rows), pd.Index(columns)) if table.index is None else (table.index[rows], table.columns[columns])
        )
        return Table(table.values[rows][:, columns], table.name, *labels)

    def restore(self, part: Any) -> Any:
        """A matrix of the full shape."""
        rows, columns = self._lines
        if part.shape == self.margins.shape:
            return part
        if not is_dense(part):
            part = part.tocoo()
            return sparse.csr_array((part.data, (rows[part.row], columns[part.col])), self.margins.shape)
        matrix = np.zeros(self.margins.shape)
        matrix[np.ix_(rows, columns)] = part
        return matrix

    def restore_logarithms(self, axis: int, part: Array) -> Array:
        """The logarithms of the scales of all rows (axis 0) or all columns (axis 1)."""
        scales = np.full(self.margins.shape[axis], -np.inf)
        scales[self._lines[axis]] = part
        return scales

    @property
    def _lines(self) -> tuple[Indices, Indices]:
        return np.flatnonzero(self.margins.rows), np.flatnonzero(self.margins.columns)


def read_matrix(matrix: Any, name: str, *, logarithms: bool = False, keep_sparse: bool = False) -> Table:
    """A copy of an array, a DataFrame or a sparse matrix. Logarithms may be −∞."""
    labels = (matrix.index, matrix.columns) if isinstance(matrix, pd.DataFrame) else ()
    if labels:
        matrix = matrix.to_numpy(dtype=object, na_value=np.nan) if (matrix.dtypes != np.float64).any() else matrix
    if keep_sparse and sparse.issparse(matrix) and matrix.ndim == 2:
        values = _stored_once(matrix, name)
    else:
        values = real_array(matrix.toarray() if hasattr(type(matrix), "toarray") else matrix, name)
    if values.ndim != 2 or 0 in values.shape:
        raise DataError(f"{name} must have rows and columns, but has the shape {values.shape}.")
    table, stored = Table(values, name, *labels), entries(values)
    table.refuse(~(stored < np.inf) if logarithms else ~np.isfinite(stored), "must be finite", "Fill in or drop it.")
    return table


def _stored_once(matrix: Any, name: str) -> Any:
    """A CSR array of floats that stores no entry twice, and no zero."""
    copied = sparse.csr_array(matrix, copy=True)
    copied = with_entries(copied, real_array(copied.data, name))
    copied.sum_duplicates()
    copied.eliminate_zeros()
    return copied


def check_tolerance(tolerance: Any) -> None:
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise OptionError(f"tolerance must be a number between 0 and 1, not {tolerance!r}.")


def _aligned(sums: Any, labels: Any, name: str) -> Any:
    if labels is None or not isinstance(sums, pd.Series) or sums.index.equals(labels):
        return sums
    if sums.index.is_unique and len(sums) == len(labels) and set(sums.index) == set(labels):
        return sums.reindex(labels)
    raise DataError(f"{name} has other labels than the matrix. To match it by position, pass {name}.to_numpy().")
