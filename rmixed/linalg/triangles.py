"""Triangular square roots RᵀR = MᵀM of tall matrices, and the columns of M that are independent."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rmixed._typing import Array, Indices

# The Cholesky factor of MᵀM is trusted while each column keeps this share of its squared length.
_WELL_CONDITIONED = 1e-4
_ENTRIES_AT_ONCE = 2_000_000


def square_root(columns: Any) -> Array:
    """R for the dense or sparse (k, n) array Mᵀ. No dense copy of a sparse M is made."""
    count, length = columns.shape
    if count == 0:
        return np.zeros((0, 0))
    gram = columns @ columns.T
    gram = gram.toarray() if sparse.issparse(gram) else gram
    root, failed = lapack.dpotrf(gram)
    if not failed and (root.diagonal() ** 2 > _WELL_CONDITIONED * gram.diagonal()).all():
        return root
    root, step = np.zeros((count, count)), max(count, _ENTRIES_AT_ONCE // count)
    rows = columns.T.tocsr() if sparse.issparse(columns) else columns.T
    for start in range(0, length, step):
        block = rows[start : start + step]
        root = extended(root, block.toarray() if sparse.issparse(block) else block)
    return root


def triangle(matrix: Array) -> Array:
    """R of a QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def extended(root: Array, rows: Array) -> Array:
    """The square root after more rows, which may be another square root."""
    return triangle(np.vstack([root, rows])) if root.size else root


class Independent(NamedTuple):
    """The columns `kept`, a `transform` T that is zero on the others and makes MT orthonormal, and a basis of the
    combinations of columns that vanish, one for each column dropped."""

    kept: Indices
    transform: Array
    aliases: Array


def independent_columns(root: Array, negligible: Array) -> Independent:
    """From left to right, drop each column whose part outside those before it is no longer than `negligible`."""
    count = len(root)
    if count and (np.abs(root.diagonal()) > negligible).all():
        return Independent(np.arange(count), lapack.dtrtri(root)[0], np.zeros((count, 0)))
    kept: list[int] = []
    frame = np.zeros((count, count))
    for j, column in enumerate(root.T):
        for _ in range(2):  # twice is enough for orthogonality to rounding
            column = column - frame[: len(kept)] @ column @ frame[: len(kept)]
        if (length := np.linalg.norm(column)) > negligible[j]:
            frame[len(kept)] = column / length
            kept.append(j)
    coordinates, transform = frame[: len(kept)] @ root, np.zeros((count, len(kept)))
    if kept:
        transform[kept] = lapack.dtrtri(np.triu(coordinates[:, kept]))[0]
    aliases = np.delete(np.eye(count) - transform @ coordinates, kept, axis=1)
    return Independent(np.array(kept, dtype=np.intp), transform, aliases)
