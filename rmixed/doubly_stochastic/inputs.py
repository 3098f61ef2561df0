"""Checking a user's matrix, and giving its labels back to the results."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.manifolds.base import real_array
from rmixed.manifolds.margins import Margins, checked_margins


@dataclass(frozen=True, eq=False)
class Table:
    """A matrix of finite numbers, with a DataFrame's labels if it had any."""

    values: Array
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
        """Raise an error about the first faulty entry, if there is one."""
        if faulty.any():
            i, j = np.unravel_index(faulty.argmax(), faulty.shape)
            place = f"{self.line(0, int(i))}, {self.line(1, int(j))}"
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


def read_matrix(matrix: Any, name: str, *, logarithms: bool = False) -> Table:
    """A copy of an array, a DataFrame or a sparse matrix. Logarithms may be −∞."""
    labels = (matrix.index, matrix.columns) if isinstance(matrix, pd.DataFrame) else ()
    if labels:
        matrix = matrix.to_numpy(dtype=object, na_value=np.nan) if (matrix.dtypes != np.float64).any() else matrix
    values = real_array(matrix.toarray() if hasattr(type(matrix), "toarray") else matrix, name)
    if values.ndim != 2 or values.size == 0:
        raise DataError(f"{name} must have rows and columns, but has the shape {values.shape}.")
    table = Table(values, name, *labels)
    table.refuse(~(values < np.inf) if logarithms else ~np.isfinite(values), "must be finite", "Fill in or drop it.")
    return table


def check_tolerance(tolerance: Any) -> None:
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise OptionError(f"tolerance must be a number between 0 and 1, not {tolerance!r}.")


def _aligned(sums: Any, labels: Any, name: str) -> Any:
    if labels is None or not isinstance(sums, pd.Series) or sums.index.equals(labels):
        return sums
    if sums.index.is_unique and len(sums) == len(labels) and set(sums.index) == set(labels):
        return sums.reindex(labels)
    raise DataError(f"{name} has other labels than the matrix. To match it by position, pass {name}.to_numpy().")
