"""The trust region's subproblem: minimise gᵀs + sᵀHs/2 over ‖s‖ ≤ Δ.

The exact solution is s = −(H + μI)⁻¹g for the least μ ≥ max(0, −λ₁) that brings it within the radius. In the hard
case g has no part along the lowest eigenvector, and that eigenvector fills the step up to the radius (Moré and
Sorensen). Truncated conjugate gradients (Steihaug and Toint) need only products with H, but see only the directions
that g reaches.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rmixed._typing import Array
from rmixed.manifolds.conjugate_directions import conjugate_directions
from rmixed.optimize.problem import Evaluation

# An eigenvalue below this share of the largest may be rounding.
_FLAT = 1e-13
# The most coordinates for which forming the Hessian matrix pays.
LARGEST_EXACT = 40


class Step(NamedTuple):
    """A solution of the subproblem: the step, the decrease that the model predicts, and whether the radius binds."""

    vector: Array
    gain: float
    on_boundary: bool
    inner_iterations: int = 0


def exact_step(gradient: Array, matrix: Array, radius: float) -> Step:
    """The global minimiser of a quadratic within a radius.

    Directions with neither slope nor curvature get no step.

    Parameters
    ----------
    gradient : ndarray of shape (k,)
    matrix : ndarray of shape (k, k)
        Symmetric; it may be singular or indefinite.
    radius : float

    Examples
    --------
    >>> exact_step(np.zeros(2), np.diag([1.0, -2.0]), 3.0).gain
    9.0
    """
    factor, newton, failed = lapack.dposv(matrix, gradient)
    if not failed and newton.dot(newton) <= radius * radius:
        pivots = factor.diagonal().tolist()
        if min(pivots) ** 2 > _FLAT * max(pivots) ** 2:
            return Step(-newton, 0.5 * float(gradient.dot(newton)), False)
    values, vectors, failed = lapack.dsyevd(matrix)
    if failed or not math.isfinite(values.sum()):
        return Step(np.zeros_like(gradient), math.nan, False)
    # Plain floats: at the orders where an exact solution pays, array calls cost more than the arithmetic.
    step, gain, on_boundary = _diagonal_step(gradient.dot(vectors).tolist(), values.tolist(), radius)
    return Step(vectors.dot(step), gain, on_boundary)


def _diagonal_step(slopes: list[float], values: list[float], radius: float) -> tuple[list[float], float, bool]:
    """The subproblem in the eigenvector basis, with rising eigenvalues."""
    flat = _FLAT * max(-values[0], values[-1])
    negligible = flat * max(radius, 1.0) + _FLAT * math.hypot(*slopes)
    for i, value in enumerate(values):
        if abs(value) <= flat:
            values[i] = max(value, 0.0)
            slopes[i] = slopes[i] if abs(slopes[i]) > negligible else 0.0
    lowest = min(values[0], 0.0)
    # Measuring the shift from the lowest eigenvalue keeps all its digits in the nearly hard case.
    step, shift = _shifted_step(slopes, [value - lowest for value in values], radius)
    if shift == 0 and lowest < 0:
        step[0] = math.sqrt(max(radius * radius - math.hypot(*step) ** 2, 0.0))
    gain = -sum(s * (slope + 0.5 * value * s) for s, slope, value in zip(step, slopes, values, strict=True))
    return step, gain, shift > 0 or lowest < 0


def _shifted_step(slopes: list[float], gaps: list[float], radius: float) -> tuple[list[float], float]:
    """Newton's method on 1/‖s(μ)‖ = 1/Δ, which rises monotonically to the root from this lower bound."""
    pairs = list(zip(slopes, gaps, strict=True))
    shift = max(0.0, *[abs(slope) / radius - gap for slope, gap in pairs])
    for _ in range(100):
        step = [-slope / (gap + shift) if gap + shift else 0.0 for slope, gap in pairs]
        length = math.hypot(*step)
        if length <= radius * (1 + 1e-10):
            break
        rate = sum([(s / length) ** 2 / (gap + shift) for s, gap in zip(step, gaps, strict=True) if s])
        shift += (length / radius - 1) / rate
    return step, shift


def balanced_newton_step(gradient: Array, matrix: Array) -> Array:
    """−H⁻¹g, whatever the units of each coordinate. Negative curvature counts as positive, so the step descends."""
    curvatures = np.abs(matrix.diagonal())
    scales = np.sqrt(np.where(curvatures > 0, curvatures, curvatures.max() or 1.0))
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
    sizes = np.abs(values)
    return -vectors @ (gradient / scales @ vectors / np.maximum(sizes, _FLAT * sizes.max() or 1e-100)) / scales


def solve_exactly(evaluation: Evaluation, radius: float) -> Step:
    """The exact step from an evaluation's Hessian matrix."""
    return exact_step(evaluation.gradient, evaluation.kept_hessian_matrix, radius)


@dataclass(frozen=True)
class TruncatedCG:
    """Preconditioned conjugate gradients on the subproblem, stopped at the radius or at negative curvature.

    Parameters
    ----------
    reduction, exponent : float
        Stop once the residual is below ‖g‖·min(‖g‖^exponent, reduction). The outer iteration then converges with
        order 1 + exponent.
    residual_floor : float
        A residual that is small enough whatever the gradient.
    max_iterations : int, optional
        By default twice the length of a tangent vector, since rounding delays conjugate gradients.
    """

    reduction: float = 0.1
    exponent: float = 1.0
    residual_floor: float = 0.0
    max_iterations: int | None = None

    def __call__(self, evaluation: Evaluation, radius: float) -> Step:
        """Solve the subproblem at an evaluation. With an infinite radius, negative curvature just ends the search."""
        gradient = evaluation.gradient
        norm = math.sqrt(gradient @ gradient)
        target = max(norm * max(min(norm**self.exponent, self.reduction), 1e-10), self.residual_floor)
        step, gain, count = np.zeros_like(gradient), 0.0, 0
        directions = conjugate_directions(-gradient, evaluation.hessian_product, evaluation.precondition)
        for direction, descent, curvature, residual in islice(directions, self.max_iterations or 2 * gradient.size):
            count += 1
            if not math.isfinite(curvature):
                return Step(step, math.nan, False, count)
            room = _room(step, direction, radius)
            if curvature <= 0 and room == math.inf:
                break
            length = room if curvature * room <= descent else descent / curvature
            step += length * direction
            gain += length * (descent - 0.5 * length * curvature)
            if length == room or residual @ residual <= target * target:
                return Step(step, gain, length == room, count)
        return Step(step, gain, False, count)


def _room(step: Array, direction: Array, radius: float) -> float:
    """The t ≥ 0 with ‖step + t·direction‖ = radius."""
    along, square = float(step @ direction), float(direction @ direction)
    return (math.sqrt(along * along + square * max(radius * radius - float(step @ step), 0.0)) - along) / square
