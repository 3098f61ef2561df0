"""Scaling the rows and columns of a non-negative matrix K to given sums r and c.

The logarithms a and b of the scales minimise the convex φ = Σ Kᵢⱼ exp(aᵢ + bⱼ) − rᵀa − cᵀb. Sinkhorn's sweeps (or
their symmetric form, DAD) cost little, but crawl when the result is close to a permutation or to blocks; then Newton's
method takes over. Entries or sums that span many orders of magnitude need ``log_balancing``.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.margins import RIDGE, Margins

TOLERANCE = 1e-14
_MAX_NEWTON_STEPS = 100


class Scaling(NamedTuple):
    """A balanced matrix, the logarithms of its scales, the largest relative error of a sum, and the work done."""

    matrix: Any
    log_left: Array
    log_right: Array
    error: float
    iterations: int


def balance(matrix: Array, margins: Margins, tolerance: float = TOLERANCE) -> Scaling:
    """Balance a matrix that has no empty line and whose scales are moderate."""
    left, right, count = sweeps(matrix, margins, tolerance)
    matrix = matrix * np.outer(left, right)
    log_left, log_right, error = np.log(left), np.log(right), margins.error(matrix)
    for _ in range(_MAX_NEWTON_STEPS):
        if not error > tolerance:
            break
        left, right, _ = margins.sweep(matrix, *_newton_scales(matrix, margins, error))
        matrix *= np.outer(left, right)
        log_left, log_right, count = log_left + np.log(left), log_right + np.log(right), count + 1
        previous, error = error, margins.error(matrix)
        if previous <= error < 100 * TOLERANCE:
            break
    return Scaling(matrix, log_left, log_right, error, count)


def sweeps(matrix: Any, margins: Margins, tolerance: float) -> tuple[Array, Array, int]:
    """Sweep for as long as the rate promises to finish sooner than a few Newton steps."""
    budget = 30 + min(*matrix.shape, 1000) // 2
    left, right, error = margins.sweep(matrix, np.ones(matrix.shape[0]), np.ones(matrix.shape[1]))
    error, count = math.inf, 1
    while error > 0.5 * tolerance and count < budget:
        previous, count = error, count + 1
        left, right, error = margins.sweep(matrix, left, right)
        if count > 4 and error * min(error / previous, 1.0) ** (budget - count) > tolerance:
            break
    return left, right, count


def _newton_scales(matrix: Array, margins: Margins, error: float) -> tuple[Array, Array]:
    """A Newton step on φ. A ridge in proportion to the error bounds it along directions with almost no curvature."""
    a, b, change, promised = margins.newton_step(matrix, matrix, max(1e-2 * min(error, 1.0), 0.01 * RIDGE))
    length = descent_length(matrix, change, promised, min(1.0, 20 / (np.abs(change).max() or 1.0)))
    return np.exp(length * a), np.exp(length * b)


def descent_length(values: Array, change: Array, promised: float, length: float) -> float:
    """Halve a length until that much of a change to the entries' logarithms lowers φ by a tenth of what it promised."""
    for _ in range(30):
        step = length * change
        if np.vdot(values, np.expm1(step) - step) <= 0.9 * length * promised:
            break
        length /= 2
    return length
