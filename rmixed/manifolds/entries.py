"""Entry-by-entry arithmetic that reads the same for a dense array and for the stored entries of a sparse CSR array."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array


def is_dense(matrix: Any) -> bool:
    return isinstance(matrix, np.ndarray)


def entries(matrix: Any) -> Array:
    """The stored entries, not copied."""
    return matrix if is_dense(matrix) else matrix.data


def with_entries(matrix: Any, values: Any) -> Any:
    """A matrix that stores other values in the same places."""
    return values if is_dense(matrix) else type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def by_row(matrix: Any, values: Any) -> Any:
    """For each entry, the value of its row."""
    return values[:, None] if is_dense(matrix) else np.repeat(values, np.diff(matrix.indptr))


def by_column(matrix: Any, values: Any) -> Any:
    """For each entry, the value of its column."""
    return values if is_dense(matrix) else values[matrix.indices]


def outer(operation: np.ufunc, matrix: Any, left: Any, right: Any) -> Any:
    """``operation(left[i], right[j])`` for each entry (i, j)."""
    return operation(by_row(matrix, left), by_column(matrix, right))


def row_maxima(matrix: Any) -> Array:
    """The largest stored entry of each row. No row may be empty."""
    return matrix.max(1) if is_dense(matrix) else np.maximum.reduceat(matrix.data, matrix.indptr[:-1])


def column_maxima(matrix: Any) -> Array:
    """The largest stored entry of each column. No column may be empty."""
    return row_maxima(matrix.T if is_dense(matrix) else matrix.T.tocsr())


def first_place(matrix: Any, chosen: Any) -> tuple[int, int]:
    """The row and the column of the first entry for which ``chosen`` is true."""
    position = int(chosen.argmax())
    if is_dense(matrix):
        return divmod(position, matrix.shape[1])
    return int(np.searchsorted(matrix.indptr, position, side="right")) - 1, int(matrix.indices[position])
