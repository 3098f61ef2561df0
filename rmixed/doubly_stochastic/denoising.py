"""The nearest stochastic matrix of each kind (Douik and Hassibi's problem 70)."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed.doubly_stochastic.distance import on_cone, on_polytope
from rmixed.doubly_stochastic.inputs import Table, check_tolerance, read_matrix
from rmixed.doubly_stochastic.solution import Solution, best_candidate
from rmixed.errors import DataWarning, OptionError, check_count, check_option, warn
from rmixed.manifolds import DoublyStochastic, Multinomial, SymmetricStochastic
from rmixed.manifolds.base import symmetric_part
from rmixed.manifolds.stochastic import StochasticManifold
from rmixed.optimize.minimize import METHODS


def nearest(
    A: Any,
    kind: str = "doubly",
    *,
    row_sums: Any = None,
    column_sums: Any = None,
    method: str = "auto",
    tolerance: float = 1e-7,
    max_iterations: int = 2000,
) -> Solution:
    """The stochastic matrix nearest to A in the Frobenius norm. Its entries of zero are exact.

    Parameters
    ----------
    A : array_like or DataFrame
        Any real matrix; it need be neither non-negative nor symmetric. Labels are kept.
    kind : {"doubly", "row", "symmetric", "definite"}
        Rows and columns sum to 1; only rows do, and A need not be square; symmetric; symmetric and positive
        semidefinite.
    row_sums, column_sums : array_like, optional
        Other sums for ``kind="doubly"``, as in ``sinkhorn``.
    method : {"auto", "ntr", "cg", "lbfgs", "descent", "newton"}
        The optimiser that runs on the manifold before Newton's method on the multipliers of the sums finishes.
        "auto" uses the trust region only where that finish is not enough, as when an eigenvalue is held at zero.
    tolerance : float
        On the duality gap, relative to the squared distance.
    max_iterations : int
        Of the optimiser on the manifold.

    Examples
    --------
    >>> nearest([[0.9, 0.4, -0.3], [0.2, 0.5, 0.3], [0.0, 0.1, 0.8]]).matrix.round(4)
    array([[0.7333, 0.2667, 0.    ],
           [0.2167, 0.55  , 0.2333],
           [0.05  , 0.1833, 0.7667]])
    """
    check_option("kind", kind, ("doubly", "row", "symmetric", "definite"))
    check_option("method", method, ("auto", *METHODS))
    check_tolerance(tolerance)
    check_count("max_iterations", max_iterations)
    table = read_matrix(A, "The matrix")
    manifold = _manifold(table, kind, row_sums, column_sums)
    check_magnitude(table, float(manifold.margins.rows.max()))
    if kind == "definite":
        candidates = on_cone(symmetric_part(table.values), "ntr" if method == "auto" else method, max_iterations)
    else:
        candidates = on_polytope(table.values, manifold, None if method == "auto" else method, max_iterations)
    best = best_candidate(candidates, tolerance, max_iterations)
    value = float(np.sum((best.matrix - table.values) ** 2))
    return Solution(table.like(best.matrix), value, best.gap, bool(best.error <= tolerance), best.iterations)


def check_magnitude(table: Table, unit: float) -> None:
    """Entries are subtracted from each other, so their rounding must be small beside the sums."""
    sizes = np.abs(table.values)
    table.refuse(sizes > 1e100, "must be small enough to square", "Rescale it.")
    if sizes.max() > 1e10 * unit:
        warn(
            f"{table.name} has an entry of size {sizes.max():.3g}, whose rounding can change the result by about "
            f"{1e-15 * sizes.max():.0e}. If it is meant to force or forbid an entry, use a smaller number.",
            DataWarning,
        )


def _manifold(table: Table, kind: str, row_sums: Any, column_sums: Any) -> StochasticManifold:
    shape = table.values.shape
    if kind == "doubly":
        margins = table.margins(row_sums, column_sums)
        return DoublyStochastic(*shape, row_sums=margins.rows, column_sums=margins.columns, retraction="clip")
    if row_sums is not None or column_sums is not None:
        raise OptionError(f"row_sums and column_sums apply only to kind='doubly', not to kind={kind!r}.")
    if kind == "row":
        return Multinomial(*shape, retraction="clip")
    table.require_square(f"for kind={kind!r}")
    return SymmetricStochastic(shape[0], retraction="clip")
