"""Whether a pattern of zeros allows balancing.

Positive scales exist exactly if some matrix with the wanted sums is positive where the pattern is, and only there. Take
any matrix F with those sums within the pattern, and the graph with an arc from row i to column j for each entry of the
pattern and an arc back for each positive entry of F. An entry can be made positive if and only if its arc lies on a
cycle. For equal sums F is a perfect matching; for others it is the limit of balancing the pattern itself.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from rmixed.doubly_stochastic.inputs import Table
from rmixed.errors import DataError
from rmixed.manifolds.entries import entries, first_place, outer, with_entries
from rmixed.manifolds.log_balancing import balance_logarithm
from rmixed.manifolds.margins import Margins, SymmetricMargins

_ADVICE = "Add a small positive number to every entry, or use nearest(), which may fill zeros in."


def check_support(table: Table, logarithm: Any, margins: Margins) -> None:
    """Refuse a matrix whose zeros rule out the sums."""
    present = entries(logarithm) > -np.inf
    if np.count_nonzero(present) == math.prod(margins.shape):
        return
    from scipy.sparse.csgraph import connected_components

    pattern = sparse.csr_array(with_entries(logarithm, present))
    for axis in (0, 1):
        if not (filled := pattern.sum(1 - axis) > 0).all():
            line = table.line(axis, filled.argmin())
            raise DataError(
                f"{table.name} cannot be balanced: {line} is all zero. Leave it out, or give it a sum of 0."
            )
    if isinstance(margins, SymmetricMargins) and pattern.diagonal().all():
        return
    used = _matching(pattern) if _are_equal(margins) else _flow(with_entries(logarithm, present), margins)
    if used is None:
        raise DataError(
            f"{table.name} cannot be balanced: some rows have entries in too few columns to hold their sums. {_ADVICE}"
        )
    graph = sparse.bmat([[None, pattern], [used.T, None]], format="csr")
    rows, columns = np.split(connected_components(graph, connection="strong")[1], [pattern.shape[0]])
    if (doomed := outer(np.not_equal, pattern, rows, columns)).any():
        i, j = first_place(pattern, doomed)
        raise DataError(
            f"{table.name} cannot be balanced: its zeros force the entry in {table.line(0, i)}, {table.line(1, j)} "
            f"to become zero too, which no finite scales can do. {_ADVICE}"
        )


def _are_equal(margins: Margins) -> bool:
    return margins.shape[0] == margins.shape[1] and np.ptp(margins.rows) == np.ptp(margins.columns) == 0


def _matching(pattern: Any) -> Any:
    """Where F is positive, or None if there is no F."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    # Older versions of SciPy take only indices of 32 bits here.
    parts = pattern.data, pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
    match = maximum_bipartite_matching(sparse.csr_matrix(parts, pattern.shape), perm_type="column")
    return None if match.min() < 0 else sparse.csr_array((np.ones(match.size), match, np.arange(match.size + 1)))


def _flow(present: Any, margins: Margins) -> Any:
    """As ``_matching``, for any sums."""
    with np.errstate(all="ignore"):
        limit = balance_logarithm(with_entries(present, np.where(entries(present), 0.0, -np.inf)), margins, 1e-13)
    if not limit.error < 1e-11:
        return None
    least = 1e-11 * outer(np.minimum, present, margins.rows, margins.columns)
    positive = entries(present) & (entries(limit.matrix) >= least)
    used = sparse.csr_array(with_entries(present, positive), copy=True)
    used.eliminate_zeros()
    return used
