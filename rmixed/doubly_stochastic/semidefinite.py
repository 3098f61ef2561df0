"""A user's own cost over the semidefinite stochastic matrices, boundary included.

For the gradient G at X, a semidefinite Z and the slack S = G − Z − α1ᵀ − 1αᵀ, a convex cost is nowhere lower than at X
by more than ⟨Z, X⟩ + ⟨S, X⟩ − Σᵢ minⱼ Sᵢⱼ. For any cost, that is zero only at a first-order optimum.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed.doubly_stochastic.inputs import check_tolerance
from rmixed.doubly_stochastic.interior import inset
from rmixed.doubly_stochastic.lagrangian import Lagrangian, Round, rounds
from rmixed.doubly_stochastic.solution import Candidate, Solution, best_candidate
from rmixed.errors import OptionError
from rmixed.manifolds import DefiniteStochastic, SymmetricStochastic
from rmixed.manifolds.base import check_size
from rmixed.optimize import Problem


def minimize_semidefinite(
    problem: Problem, start: Any = None, *, tolerance: float = 1e-7, max_iterations: int = 2000
) -> Solution:
    """Minimise a cost on ``DefiniteStochastic`` whose optimum may have eigenvalues of zero.

    Parameters
    ----------
    problem : rmixed.optimize.Problem
        Its cost must also be finite at indefinite matrices. One that is not, such as a log-determinant, keeps away
        from the boundary by itself: use ``rmixed.optimize.minimize``.
    start : array_like, optional
        The manifold's ``center()`` by default.
    tolerance : float
        On the duality gap, relative to the size of the gradient and the Hessian at the start.
    max_iterations : int

    Examples
    --------
    >>> swap = np.array([[0.0, 1.0], [1.0, 0.0]])
    >>> problem = Problem(DefiniteStochastic(2), lambda X: -np.sum(swap * X), lambda X: -swap)
    >>> minimize_semidefinite(problem).matrix.round(6)
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    if not isinstance(problem, Problem) or not isinstance(problem.manifold, DefiniteStochastic):
        raise OptionError("minimize_semidefinite takes a Problem(DefiniteStochastic(order), cost, gradient).")
    check_tolerance(tolerance)
    check_size("max_iterations", max_iterations)
    point = problem.manifold.center() if start is None else problem.manifold.check_point(start)
    relaxed = replace(problem, manifold=SymmetricStochastic(len(point), retraction="clip"))
    slope, curvature = _sizes(relaxed, point)
    scale = slope + curvature or 1.0
    lagrangian = Lagrangian(relaxed, curvature, np.zeros_like(point), 10 * scale)
    candidates = (_certified(relaxed, found, scale) for found in rounds(lagrangian, point, "ntr", max_iterations))
    best = best_candidate(candidates, tolerance, max_iterations)
    return Solution(best.matrix, best.value, best.gap, bool(best.error <= tolerance), best.iterations)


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
        raise OptionError("The gradient and the Hessian must be finite at the start.")
    return float(np.linalg.norm(slack, 2)), max(curvature, 1e-6 * float(np.abs(slack).max()))


def _certified(problem: Problem, found: Round, scale: float) -> Candidate:
    here = problem.evaluate(inset(problem.manifold, found.matrix, 0.0))
    slack = here.space.slack(here.euclidean_gradient - found.multiplier)
    gap = abs(float(np.vdot(found.multiplier, found.matrix))) + float(np.vdot(slack, found.matrix) - slack.min(1).sum())
    error = gap / scale if math.isfinite(gap + here.value) else math.inf
    return Candidate(found.matrix, here.value, gap, error, found.iterations)
