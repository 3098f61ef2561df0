"""Exact or iterative, for several factors: decided from the design's counts, before any long work."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from rmixed.errors import DataError
from rmixed.linalg.factored import System
from rmixed.linalg.solvers.choice import check_factor_fits
from rmixed.linalg.systems.eliminated import EliminatedSystem
from rmixed.linalg.z.gram import Gram, Pair

# The operations of an exact evaluation at which a linear model's fit takes about ten seconds on two cores.
_MOST_WORK = 1.25e11
# What iterating costs for each entry of K. Where K is huge, an exact fit that takes no longer stays exact.
_ITERATIVE_WORK = 2e4
# A sparse Schur complement with more entries takes seconds to order, and longer to factor.
_MOST_ENTRIES = 5e6
# Up to this order, even a full Schur complement is quick to build and small in memory.
_SMALL_ORDER = 2000
_SAMPLED_LEVELS, _COMMON_NEIGHBOURS = 100, 20
# Of a square matrix, of which one triangle would be a half.
_FILLED_SHARE = 0.4


def affordable_system(gram: Gram, effort: float) -> System:
    """The exact system, unless a fit that needs `effort` times a linear model's factorisations would be slow."""
    stored, order = sum(cross.values.size for cross in gram.cross.values()), _remaining_order(gram)
    budget = max(_MOST_WORK / effort, _ITERATIVE_WORK * stored)
    if order**3 <= budget or _least_entries(gram) <= max(_MOST_ENTRIES, stored):
        with suppress(DataError):  # too large for the memory
            if (exact := EliminatedSystem(gram, "auto")).work <= budget:
                return exact
    return iterative_system(gram)


def iterative_system(gram: Gram) -> System:
    from rmixed.linalg.systems.iterative import IterativeSystem

    return IterativeSystem(gram)


def refuse_too_large(gram: Gram, solver: str) -> None:
    """At once, if it is plain that an exact factor cannot fit in memory."""
    if (order := _remaining_order(gram)) > _SMALL_ORDER:
        check_factor_fits(order, None if solver == "dense" else _least_entries(gram))


def _least_entries(gram: Gram) -> int:
    """Roughly the fewest entries that a sparse factor of the Schur complement can have."""
    rows = _sampled_rows(gram)
    core = gram.layout.shapes[1][0] * gram.layout.shapes[1][1] * _is_well_mixed(rows[1, 1])
    return max(_schur_entries(gram, rows), int(_FILLED_SHARE * core**2))


def _remaining_order(gram: Gram) -> int:
    return gram.layout.total - gram.layout.slices[0].stop


def _sampled_rows(gram: Gram) -> dict[Pair, Any]:
    """Which levels of factor k share a level of the first factor with each of some evenly spaced levels of factor j."""
    patterns = {
        j: sparse.csr_array((np.ones(len(block.second), bool), block.second, block.starts), shape=block.levels)
        for (first, j), block in gram.cross.items()
        if first == 0
    }
    samples = {j: p[:, :: max(p.shape[1] // _SAMPLED_LEVELS, 1)].T.tocsr() for j, p in patterns.items()}
    return {(j, k): samples[j] @ patterns[k] for j in patterns for k in patterns}


def _schur_entries(gram: Gram, rows: dict[Pair, Any]) -> int:
    """Roughly how many entries one triangle of the Schur complement has."""
    shapes = gram.layout.shapes
    return sum(shapes[j][0] * shapes[j][1] * shapes[k][0] * r.nnz // (2 * r.shape[0]) for (j, k), r in rows.items())


def _is_well_mixed(rows: Any) -> bool:
    """Whether most pairs of levels have many neighbours in common, besides those that are next to most levels.

    No ordering then keeps the factor sparse.
    """
    ordinary = rows[:, rows.sum(axis=0) < rows.shape[0] / 4].astype(float)
    return bool(np.median((ordinary @ ordinary.T).toarray()) >= _COMMON_NEIGHBOURS)
