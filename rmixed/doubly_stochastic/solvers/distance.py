"""Minimising ‖X − A‖² over a polytope of stochastic matrices, or over its semidefinite part.

In the second case, for any semidefinite Z and any allowed X, the excess of the cost over its minimum is at most ⟨Z, X⟩
plus the duality gap of X as the nearest matrix of the polytope to A + Z/2.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.doubly_stochastic.solution import Candidate
from rmixed.doubly_stochastic.solvers.barrier import central_path
from rmixed.doubly_stochastic.solvers.definite import definite_path
from rmixed.doubly_stochastic.solvers.faces import duality_gap, settle
from rmixed.doubly_stochastic.solvers.lagrangian import Lagrangian, Round, rounds, semidefinite
from rmixed.doubly_stochastic.solvers.route import Route
from rmixed.manifolds import SymmetricStochastic
from rmixed.manifolds.margins import Margins
from rmixed.optimize import Problem

_CURVATURE = 2.0
_SUM_LIMIT = 1e-10
# μ. For a symmetric A the optimum is symmetric whatever it is.
_ASYMMETRY_WEIGHT = 0.25


def on_polytope(target: Array, manifold: Any, method: Any, max_iterations: int) -> Iterator[Candidate]:
    """Ever nearer matrices with the manifold's sums. With no method, the first is by ``settle`` alone."""
    margins = manifold.margins
    if method is None:
        yield _settled(margins.tidy(target), target, margins, 0)
    problem = _problem(manifold, margins.tidy(target))
    path = central_path(problem, _CURVATURE, manifold.center(), method or "ntr", max_iterations)
    next(path)  # The first point is too rough to tell which entries vanish.
    for stage, (here, count) in enumerate(path):
        matrix = here.space.point
        shifted = matrix - here.slack / _CURVATURE
        if stage == 0 and method is not None:
            yield _settled(shifted, target, margins, count)
        # Sums of very different sizes can defeat ``settle``, whereas a point of the manifold always has them right.
        yield _candidate(matrix, target, margins, min(duality_gap(matrix, shifted), here.gap()), count)


def _settled(estimate: Array, target: Array, margins: Margins, iterations: int) -> Candidate:
    shifted = settle(estimate, margins)
    matrix = np.maximum(shifted, 0.0)
    return _candidate(matrix, target, margins, duality_gap(matrix, shifted), iterations)


def on_cone(target: Array, route: Route, max_iterations: int, trace: float | None = None) -> Iterator[Candidate]:
    """Ever better semidefinite matrices for a symmetric target.

    With a trace, each is a candidate for ‖X − A‖² + λ·tr X, at its own estimate λ of the trace's multiplier.
    """
    symmetric, none = SymmetricStochastic(len(target)), np.zeros_like(target)
    manifold, margins, start = route.square_manifold(len(target), "clip"), symmetric.margins, symmetric.center()
    if trace is None and not route.is_chosen:
        start = np.maximum(settle(target, margins), 0.0)
        yield _certified(Round(semidefinite(start), none, 0.0, 0), target, margins, trace)
    # Constants in rows and columns change no difference of the cost, but would drown it in rounding.
    centred = symmetric.center() + symmetric.at(symmetric.center()).slack(target)
    if route.manifold == "definite":
        path = definite_path(_problem(manifold, centred), _CURVATURE, route.method, max_iterations)
        yield from (_certified_or_settled(found, target, margins) for found in path)
        return
    weight = 10 * _CURVATURE * float(np.abs(np.linalg.eigvalsh(centred)).max())
    if route.manifold == "doubly":
        lagrangian = Lagrangian(_with_asymmetry(manifold, centred), _CURVATURE, none, weight, nuclear_weight=weight)
    else:
        lagrangian = Lagrangian(_problem(manifold, centred), _CURVATURE, none, weight, trace)
    for found in rounds(lagrangian, start, route.method, max_iterations):
        yield _certified(found, target, margins, trace)


def _with_asymmetry(manifold: Any, target: Array) -> Problem:
    """The smooth part of form 73: ‖X − A‖² + μ‖X − Xᵀ‖²."""
    return Problem(
        manifold,
        lambda x: _squared(x - target) + _ASYMMETRY_WEIGHT * _squared(x - x.T),
        lambda x: 2 * (x - target) + 4 * _ASYMMETRY_WEIGHT * (x - x.T),
        lambda x, change: 2 * change + 4 * _ASYMMETRY_WEIGHT * (change - change.T),
    )


def _certified_or_settled(found: Round, target: Array, margins: Margins) -> Candidate:
    """The better of a point of the definite manifold and the matrix with exact zeros that its multiplier implies."""
    settled = semidefinite(np.maximum(settle(target + 0.5 * found.multiplier, margins), 0.0))
    both = (_certified(found._replace(matrix=matrix), target, margins, None) for matrix in (settled, found.matrix))
    return min(both, key=lambda candidate: candidate.error)


def _problem(manifold: Any, target: Array) -> Problem:
    return Problem(manifold, lambda x: _squared(x - target), lambda x: 2 * (x - target), lambda x, change: 2 * change)


def _certified(found: Round, target: Array, margins: Margins, trace: float | None) -> Candidate:
    matrix = found.matrix
    target = target - 0.5 * found.trace_multiplier * np.eye(len(target))
    shifted = settle(target + 0.5 * found.multiplier, margins)
    gap = duality_gap(matrix, shifted) + abs(float(np.vdot(found.multiplier, matrix)))
    candidate = _candidate(matrix, target, margins, gap, found.iterations)
    missed = 0.0 if trace is None else (float(np.trace(matrix)) - trace) ** 2
    return candidate._replace(error=max(candidate.error, missed), trace_multiplier=found.trace_multiplier)


def _candidate(matrix: Array, target: Array, margins: Margins, gap: float, iterations: int) -> Candidate:
    """The gap is relative to the cost, but not to the part of it that every allowed matrix has."""
    value, center, size = _squared(matrix - target), margins.center(), _squared(matrix)
    gain = abs(float(np.vdot(center - matrix, center + matrix - 2 * target)))
    # Eigenvalues are known only to rounding, so a cost of nearly zero cannot be bounded to a share of itself.
    scale = max(min(value, size + gain), sys.float_info.epsilon**0.5 * size)
    error = gap / scale if margins.error(matrix) <= _SUM_LIMIT else np.inf
    return Candidate(matrix, value, gap, error, iterations)


def _squared(matrix: Array) -> float:
    return float(np.vdot(matrix, matrix))
