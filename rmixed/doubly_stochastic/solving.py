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
from rmixed.doubly_stochastic.barrier import central_path
from rmixed.doubly_stochastic.inputs import check_tolerance
from rmixed.doubly_stochastic.interior import first_order_gap, inset
from rmixed.doubly_stochastic.lagrangian import Lagrangian, rounds
from rmixed.doubly_stochastic.solution import Candidate, Solution, best_candidate
from rmixed.errors import OptionError, check_count
from rmixed.manifolds import DefiniteStochastic, SymmetricStochastic
from rmixed.manifolds.stochastic import StochasticManifold
from rmixed.optimize import Problem


def solve(problem: Problem, start: Any = None, *, tolerance: float = 1e-7, max_iterations: int = 2000) -> Solution:
    """Minimise a cost on a stochastic manifold whose optimum may have entries or eigenvalues of zero.

    Unlike ``rmixed.optimize.minimize``, it keeps its speed near a permutation, reaches singular matrices, and stops on
    a duality gap.

    Parameters
    ----------
    problem : rmixed.optimize.Problem
        On ``Multinomial``, ``DoublyStochastic``, ``SymmetricStochastic`` or ``DefiniteStochastic``. On the last, the
        cost must also be finite at indefinite matrices. For a cost that keeps away from the boundary by itself, such
        as an entropy or a log-determinant, use ``minimize``.
    start : array_like, optional
        The manifold's ``center()`` by default.
    tolerance : float
        On the duality gap, relative to the size of the gradient and the Hessian at the start.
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
    best = best_candidate(candidates, tolerance, max_iterations)
    return Solution(best.matrix, best.value, best.gap, bool(best.error <= tolerance), best.iterations)


def _on_polytope(problem: Problem, start: Array, max_iterations: int) -> Iterator[Candidate]:
    slope, curvature = _sizes(problem, start)
    size = float(start.sum(1).mean())
    for here, count in central_path(problem, curvature, start, "ntr", max_iterations):
        yield _candidate(here.space.point, here.cost, here.gap(), size * (slope + size * curvature), count)


def _on_cone(problem: Problem, start: Array, max_iterations: int) -> Iterator[Candidate]:
    slope, curvature = _sizes(problem, start)
    lagrangian = Lagrangian(problem, curvature, np.zeros_like(start), 10 * (slope + curvature))
    for matrix, multiplier, _, count in rounds(lagrangian, start, "ntr", max_iterations):
        here = problem.evaluate(inset(problem.manifold, matrix, 0.0))
        gap = first_order_gap(matrix, here.space.slack(here.euclidean_gradient - multiplier))
        yield _candidate(matrix, here.value, gap + abs(float(np.vdot(multiplier, matrix))), slope + curvature, count)


def _candidate(matrix: Array, value: float, gap: float, scale: float, iterations: int) -> Candidate:
    return Candidate(matrix, value, gap, gap / scale if math.isfinite(gap + value) else math.inf, iterations)


def _sizes(problem: Problem, point: Any) -> tuple[float, float]:
    """The spectral norm of the slack, and the norm of the ordinary Hessian by the power method."""
    here = problem.evaluate(inset(problem.manifold, point, 0.1))
    space, curvature = here.space, 0.0
    v = space.random_tangent(np.random.default_rng(0))
    for _ in range(10):
        length = np.linalg.norm(space.ambient(v))
        if not length > 0:
            break
        product = space.slack(here.euclidean_hessian_product(v / length))
        curvature, v = float(np.linalg.norm(product)), space.project((product / space.root).ravel())
    slack = space.slack(here.euclidean_gradient)
    if not math.isfinite(curvature + slack.sum()):
        raise OptionError("the gradient and the Hessian must be finite at the start.")
    # A cost that is constant has a slack of pure rounding.
    slope = max(float(np.linalg.norm(slack, 2)), 1e-6 * float(np.abs(here.euclidean_gradient).max()), 1e-100)
    return slope, max(curvature, 1e-6 * slope)
