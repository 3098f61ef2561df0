"""The nearest stochastic matrix of each kind (Douik and Hassibi's problem 70)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rmixed.doubly_stochastic.inputs import Occupied, Table, check_tolerance, read_matrix
from rmixed.doubly_stochastic.solution import Solution, best_solution
from rmixed.doubly_stochastic.solvers.distance import on_cone, on_polytope
from rmixed.doubly_stochastic.solvers.route import Route
from rmixed.errors import DataWarning, OptionError, check_count, check_option, warn
from rmixed.manifolds import DoublyStochastic, Multinomial, SymmetricStochastic
from rmixed.manifolds.base import symmetric_part
from rmixed.manifolds.margins import Margins
from rmixed.manifolds.stochastic import StochasticManifold
from rmixed.optimize.minimize import METHODS


def nearest(
    A: Any,
    kind: str = "doubly",
    *,
    row_sums: Any = None,
    column_sums: Any = None,
    method: str = "auto",
    retraction: str | None = None,
    manifold: str | None = None,
    tolerance: float = 1e-7,
    max_iterations: int = 2000,
) -> Solution:
    """The stochastic matrix nearest to A in the Frobenius norm. Its entries of zero are exact.

    Parameters
    ----------
    A : array_like or DataFrame
        Any real matrix; it need be neither non-negative nor symmetric. Labels are kept.
    kind : {"doubly", "row", "symmetric", "definite"}
        With "doubly", rows and columns sum to 1. With "row", only rows sum to 1, and A need not be square. With
        "symmetric", the result is doubly stochastic and symmetric. With "definite", the result is also positive
        semidefinite.
    row_sums, column_sums : array_like, optional
        Other sums for ``kind="doubly"``, as in ``sinkhorn``.
    method : {"auto", "ntr", "cg", "lbfgs", "descent", "newton"}
        The optimiser that runs on the manifold before Newton's method on the multipliers of the sums finishes.
        "auto" uses the trust region only where that finish is not enough, as when an eigenvalue is held at zero.
    retraction : {"clip", "square", "balance", "canonical", "expm"}, optional
        How the optimiser steps; see ``rmixed.manifolds.DoublyStochastic``. "balance", "canonical" and "expm" are Douik
        and Hassibi's, and "expm" needs a symmetric manifold. The default is "clip". If you choose one, the optimiser
        always runs.
    manifold : {"symmetric", "definite", "doubly"}, optional
        Where the optimiser runs for ``kind="definite"``: on the symmetric stochastic matrices with a penalty on
        negative eigenvalues (the default), on the positive definite ones, or on all doubly stochastic matrices with a
        further penalty on asymmetry. All three have the same optimum.
    tolerance : float
        Stop when the duality gap, relative to the squared distance, is below this value.
    max_iterations : int
        The most iterations that the optimiser on the manifold may take.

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
    route = Route("ntr" if method == "auto" else method, retraction, manifold)
    if manifold is not None and kind != "definite":
        raise OptionError(f"manifold applies only to kind='definite', not to kind={kind!r}.")
    table = read_matrix(A, "The matrix")
    occupied = Occupied(_margins(table, kind, row_sums, column_sums))
    check_magnitude(table, float(occupied.margins.rows.max()))
    target = occupied.select(table).values
    if kind == "definite":
        candidates = on_cone(symmetric_part(target), route, max_iterations)
    else:
        optimiser = None if method == "auto" and not route.is_chosen else route.method
        polytope = route.stepping(_polytope(kind, occupied.positive_margins), "clip")
        candidates = on_polytope(target, polytope, optimiser, max_iterations)
    found = best_solution(candidates, tolerance, max_iterations)
    matrix = occupied.restore(found.matrix)
    return replace(found, matrix=table.like(matrix), value=float(np.sum((matrix - table.values) ** 2)))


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


def _margins(table: Table, kind: str, row_sums: Any, column_sums: Any) -> Margins:
    if kind == "doubly":
        return table.margins(row_sums, column_sums)
    if row_sums is not None or column_sums is not None:
        raise OptionError(f"row_sums and column_sums apply only to kind='doubly', not to kind={kind!r}.")
    if kind != "row":
        table.require_square(f"for kind={kind!r}")
    return table.margins(np.ones(len(table.values)), None)


def _polytope(kind: str, margins: Margins) -> StochasticManifold:
    if kind == "doubly":
        return DoublyStochastic(*margins.shape, row_sums=margins.rows, column_sums=margins.columns)
    return Multinomial(*margins.shape) if kind == "row" else SymmetricStochastic(margins.shape[0])
