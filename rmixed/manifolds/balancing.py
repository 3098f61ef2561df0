"""Scaling the rows and columns of a non-negative matrix K to given sums r and c.

The logarithms a and b of the scales minimise the convex φ = Σ Kᵢⱼ exp(aᵢ + bⱼ) − rᵀa − cᵀb. Sinkhorn's sweeps (or
their symmetric form, DAD) cost little, but crawl when the result is close to a permutation or to blocks; then Newton's
method takes over. If the entries span many orders of magnitude, K is approached through its powers Kᵗ with t rising to
1, and the scales found so far are absorbed in its logarithm, so that nothing overflows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.margins import RIDGE, Margins

TOLERANCE = 1e-14
_MAX_NEWTON_STEPS = 100
# The span of logarithms that is balanced directly, and the factor between successive powers.
_EASY_SPAN = 30.0
_GROWTH = 3.0
# Entries this small beside their row and column change no sum, and would slow arithmetic down as subnormal numbers.
_LOG_NEGLIGIBLE = -300.0


class Scaling(NamedTuple):
    """A balanced matrix, the logarithms of its scales, the largest relative error of a sum, and the work done."""

    matrix: Array
    log_left: Array
    log_right: Array
    error: float
    iterations: int


def balance(matrix: Array, margins: Margins, tolerance: float = TOLERANCE) -> Scaling:
    """Balance a matrix that has no empty line and whose scales are moderate."""
    left, right, count = _sweep(matrix, margins, tolerance)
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


def balance_logarithm(logarithm: Array, margins: Margins, tolerance: float = TOLERANCE) -> Scaling:
    """Balance exp(logarithm), however wide its range; −∞ is an entry of zero."""
    present = logarithm > -np.inf
    span = float(np.ptp(logarithm[present]))
    stages = math.ceil(math.log(max(span / _EASY_SPAN, 1.0), _GROWTH))
    log_left = log_right = np.full(1, -0.5 * logarithm.max())
    count = 0
    for stage in range(stages, -1, -1):
        power = _GROWTH**-stage
        exponent = power * (logarithm + np.add.outer(log_left, log_right))
        found = balance(np.exp(np.maximum(exponent, _LOG_NEGLIGIBLE)) * present, margins, 1e-3 if stage else tolerance)
        log_left, log_right = log_left + found.log_left / power, log_right + found.log_right / power
        count += found.iterations
        if not found.error <= 1e-3:
            break
    matrix = np.exp(
        exponent + np.add.outer(found.log_left, found.log_right), where=exponent < _LOG_NEGLIGIBLE, out=found.matrix
    )
    return Scaling(matrix, log_left, log_right, margins.error(matrix), count)


def _sweep(matrix: Array, margins: Margins, tolerance: float) -> tuple[Array, Array, int]:
    """Sweep for as long as the rate promises to finish sooner than a few Newton steps."""
    budget = 30 + min(matrix.shape) // 2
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
    p, q = margins.rows - matrix.sum(1), margins.columns - matrix.sum(0)
    a, b = margins.system(matrix, max(1e-2 * min(error, 1.0), 0.01 * RIDGE))(p, q)
    promised, exponent = p @ a + q @ b, np.add.outer(a, b)
    length = min(1.0, 20 / (np.abs(exponent).max() or 1.0))
    for _ in range(30):
        step = length * exponent
        if np.vdot(matrix, np.expm1(step) - step) <= 0.9 * length * promised:
            break
        length /= 2
    return np.exp(length * a), np.exp(length * b)
