"""Whether a pattern of zeros allows balancing.

Positive scales exist exactly if some matrix with the wanted sums is positive where the pattern is, and only there. Take
any matrix F with those sums within the pattern, and the graph with an arc from row i to column j for each entry of the
pattern and an arc back for each positive entry of F. An entry can be made positive if and only if its arc lies on a
cycle. For equal sums F is a perfect matching; for others it is the limit of balancing the pattern itself.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rmixed.doubly_stochastic.inputs import Table
from rmixed.errors import DataError
from rmixed.manifolds.balancing import balance
from rmixed.manifolds.margins import Margins

_ADVICE = "Add a small positive number to every entry, or use nearest(), which may fill zeros in."


def check_support(table: Table, present: Any, margins: Margins) -> None:
    """Refuse a matrix whose zeros rule out the sums."""
    if present.all():
        return
    from scipy.sparse.csgraph import connected_components

    for axis in (0, 1):
        if not (filled := present.any(1 - axis)).all():
            line = table.line(axis, filled.argmin())
            raise DataError(f"{table.name} cannot be balanced: {line} is all zero. Leave it out.")
    used = _flow_pattern(present, margins)
    if used is None:
        raise DataError(
            f"{table.name} cannot be balanced: some rows have entries in too few columns to hold their sums. {_ADVICE}"
        )
    graph = sparse.bmat([[None, sparse.csr_matrix(present)], [sparse.csr_matrix(used.T), None]])
    rows, columns = np.split(connected_components(graph, connection="strong")[1], [len(present)])
    if (doomed := present & (rows[:, None] != columns)).any():
        i, j = np.argwhere(doomed)[0]
        raise DataError(
            f"{table.name} cannot be balanced: its zeros force the entry in {table.line(0, i)}, {table.line(1, j)} "
            f"to become zero too, which no finite scales can do. {_ADVICE}"
        )


def _flow_pattern(present: Any, margins: Margins) -> Any:
    """Where F is positive, or None if there is no F."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    if present.shape[0] == present.shape[1] and np.ptp(margins.rows) == np.ptp(margins.columns) == 0:
        match = maximum_bipartite_matching(sparse.csr_matrix(present), perm_type="column")
        return None if match.min() < 0 else match[:, None] == np.arange(match.size)
    with np.errstate(all="ignore"):
        limit = balance(present * margins.center(), margins)
    return limit.matrix > 1e-11 * np.minimum.outer(margins.rows, margins.columns) if limit.error < 1e-11 else None
