"""A matrix as ``residual=``: the known covariance V of the rows, in their order in the table.

In the rows that are used, V's diagonal becomes the weights, and only its correlations are kept apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.table import check_alignment

# Of a correlation, as a file with six digits leaves it.
_ASYMMETRY = 1e-5
# A row with less than this share of its variance left, given the earlier ones, has none.
_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class KnownCovariance:
    """A copy of the user's matrix, as a CSR array. It may hold anything in rows that are not used."""

    matrix: Any

    @classmethod
    def read(cls, given: Any, index: pd.Index) -> KnownCovariance:
        if isinstance(given, pd.DataFrame):
            check_alignment("residual=", given.index, index)
            check_alignment("The header of residual=", given.columns, given.index)
        try:
            matrix = given.matrix if isinstance(given, cls) else given if sparse.issparse(given) else _numbers(given)
        except (TypeError, ValueError):
            matrix = np.zeros(())
        if not matrix.ndim:
            raise OptionError(
                "residual must be text such as 'us(visit | subject)', or a matrix of numbers with the covariance of "
                f"the rows, not {type(given).__name__}."
            )
        if matrix.shape != (len(index),) * 2:
            advice = " For independent rows, give 1 / variance as weights=." * (matrix.ndim == 1)
            raise DataError(
                f"the matrix in residual= has the shape {matrix.shape}, but the data have {len(index):,} rows. It "
                f"needs a row and a column for each of them, also for those that the fit leaves out.{advice}"
            )
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(matrix)

    def take(self, rows: Indices) -> KnownCovariance:
        return KnownCovariance(self.matrix[rows][:, rows])

    def split(self, frame: Frame) -> tuple[Array, Any]:
        """The frame's weights, and its rows' correlations, which are None if they are all zero."""
        matrix = self.take(frame.positions).matrix
        entries, variances = matrix.tocoo(), matrix.diagonal()
        _refuse(frame, entries.row[~np.isfinite(entries.data)], "is missing or infinite", "Fill it in")
        _refuse(frame, np.flatnonzero(variances <= 0), "has a variance that is not positive", "Correct it")
        entries.data = entries.data / np.sqrt(variances[entries.row]) / np.sqrt(variances[entries.col])
        uneven = (entries - entries.T).tocoo()
        _refuse(frame, uneven.row[np.abs(uneven.data) > _ASYMMETRY], "is not symmetric", "Give both its triangles")
        correlations = sparse.csr_array(entries + entries.T) / 2
        for rows, blocks in blocks_of(correlations):
            singular = rows[np.linalg.eigvalsh(blocks)[:, 0] < _SINGULAR].ravel()
            _refuse(frame, singular, "is not positive definite", "Check that no estimate follows from the others")
        return 1 / variances, correlations if correlations.nnz > len(frame) else None


def _numbers(given: Any) -> Array:
    return given.to_numpy(float, na_value=np.nan) if isinstance(given, pd.DataFrame) else np.asarray(given, float)


def _refuse(frame: Frame, rows: Indices, fault: str, advice: str) -> None:
    if len(rows):
        where = frame.where(np.isin(np.arange(len(frame)), rows))
        raise DataError(f"the matrix in residual= {fault} in {where}. {advice}, or leave those rows out by subset=.")


def connected(correlations: Any) -> Indices:
    """Each row's block. Rows of different blocks are independent."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(correlations, directed=False)[1].astype(np.intp)


def blocks_of(correlations: Any) -> Iterator[tuple[Indices, Array]]:
    """For each size, the (blocks, size) rows of the blocks that have it, and their dense correlations."""
    labels = connected(correlations)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    check_memory(f"the matrix in residual=, which ties {sizes.max():,} rows together,", 12 * int(sizes @ sizes))
    for size in np.unique(sizes).tolist():
        rows = order[sizes[labels[order]] == size]
        entries, blocks = correlations[rows][:, rows].tocoo(), np.zeros((len(rows), size))
        blocks[entries.row, entries.col % size] = entries.data
        yield rows.reshape(-1, size), blocks.reshape(-1, size, size)
