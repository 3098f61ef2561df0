"""A user's own cost over stochastic matrices, boundary included.

The gap is that of ``interior``. On the cone, the slack is that of the gradient less the semidefinite multiplier Z, and
⟨Z, X⟩ is added. For any cost, convex or not, the gap is zero only at a first-order optimum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.doubly_stochastic.inputs import check_tolerance
from rmixed.doubly_stochastic.solution import Candidate, Solution, best_solution
from rmixed.doubly_stochastic.solvers.barrier import central_path
from rmixed.doubly_stochastic.solvers.interior import first_order_gap, inset
from rmixed.doubly_stochastic.solvers.lagrangian import Lagrangian, rounds
from rmixed.doubly_stochastic.solvers.sizes import measure, reduced
from rmixed.errors import OptionError, check_count
from rmixed.manifolds import DefiniteStochastic, SymmetricStochastic
from rmixed.manifolds.balancing import balance
from rmixed.manifolds.margins import Margins
from rmixed.manifolds.stochastic import StochasticManifold
from rmixed.optimize import Problem


def solve(problem: Problem, start: Any = None, *, tolerance: float = 1e-7, max_iterations: int = 2000) -> Solution:
    """Minimise a cost on a stochastic manifold whose optimum may have entries or eigenvalues of zero.

    Unlike ``rmixed.optimize.minimize``, ``solve`` keeps its speed near a permutation, reaches singular matrices, and
    stops on a duality gap.

    Parameters
    ----------
    problem : rmixed.optimize.Problem
        A problem on ``Multinomial``, ``DoublyStochastic``, ``SymmetricStochastic`` or ``DefiniteStochastic``. On
        ``DefiniteStochastic``, the cost must also be finite at indefinite matrices. For a cost that keeps away from the
        boundary by itself, such as an entropy or a log-determinant, use ``minimize``.
    start : array_like, optional
        The manifold's ``center()`` by default.
    tolerance : float
        The largest duality gap that is accepted, relative to the part of the cost that the matrix can change. Huge
        prices on entries that end at zero do not count.
    max_iterations : int

    Examples
    --------
    >>> swap = np.array([[0.0, 1.0], [1.0, 0.0]])
    >>> problem = Problem(DefiniteStochastic(2), lambda X: -np.sum(swap * X), lambda X: -swap)
    >>> solve(problem).matrix.round(6)
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    if not isinstance(problem, Problem) or not isinstance(manifold := problem.manifold, StochasticManifold):
        raise OptionError(
            "solve takes a Problem on a stochastic manifold: Problem(DoublyStochastic(n), cost, gradient)."
        )
    check_tolerance(tolerance)
    check_count("max_iterations", max_iterations)
    point = manifold.center() if start is None else manifold.check_point(start)
    on_cone = isinstance(manifold, DefiniteStochastic)
    relaxed = (SymmetricStochastic(len(point)) if on_cone else manifold).with_retraction("clip")
    candidates = (_on_cone if on_cone else _on_polytope)(replace(problem, manifold=relaxed), point, max_iterations)
    return best_solution(candidates, tolerance, max_iterations)


def _on_polytope(problem: Problem, start: Array, max_iterations: int) -> Iterator[Candidate]:
    sizes = measure(problem, start)
    for here, count in central_path(problem, sizes.curvature, start, "ntr", max_iterations):
        matrix, gradient = here.space.point, here.space.margins.tidy(here.euclidean_gradient())
        excess = reduced(gradient, here.space.margins)
        if sizes.curvature == 0 and (free := _free_of_charge(matrix, excess, here.space.margins)) is not None:
            there = problem.evaluate(problem.manifold.at(free))
            if np.array_equal(there.space.margins.tidy(there.euclidean_gradient), gradient):
                yield _candidate(free, there.value, 0.0, 1.0, count)
        gap = min(here.gap(), float(np.vdot(excess, matrix)))
        yield _candidate(matrix, here.cost, gap, sizes.unit(matrix, gradient, excess), count)


def _free_of_charge(matrix: Array, excess: Array, margins: Margins) -> Array | None:
    """The optimum of a linear cost, if the matrix has all but left the entries that pay. No share of 0 is reachable."""
    kept = matrix * (margins.tidy(excess) == 0)
    if not margins.error(kept) < 1e-3:
        return None
    with np.errstate(all="ignore"):
        found = balance(kept, margins)
    return found.matrix if found.error < 1e-12 else None


def _on_cone(problem: Problem, start: Array, max_iterations: int) -> Iterator[Candidate]:
    sizes = measure(problem, start)
    curvature = max(sizes.curvature, 1e-6 * sizes.slope)
    lagrangian = Lagrangian(problem, curvature, np.zeros_like(start), 10 * (sizes.slope + curvature))
    for matrix, multiplier, _, count in rounds(lagrangian, start, "ntr", max_iterations):
        here = problem.evaluate(inset(problem.manifold, matrix, 0.0))
        gradient = here.space.margins.tidy(here.euclidean_gradient)
        gap = first_order_gap(matrix, here.space.slack(gradient - multiplier)) + abs(float(np.vdot(multiplier, matrix)))
        excess = reduced(gradient, here.space.margins)
        gap, unit = min(gap, float(np.vdot(excess, matrix))), sizes.unit(matrix, gradient, excess)
        yield _candidate(matrix, here.value, gap, unit, count)


def _candidate(matrix: Array, value: float, gap: float, unit: float, iterations: int) -> Candidate:
    return Candidate(matrix, value, gap, gap / unit if math.isfinite(gap + value) else math.inf, iterations)
