"""Landing exactly on the face of the polytope that holds an optimum.

The nearest non-negative matrix with given sums to A is B₊, the positive part of B = A − α1ᵀ − 1βᵀ, for the α and β that
give it those sums. They minimise the convex, piecewise quadratic ‖B₊‖²/2 + rᵀα + cᵀβ, so Newton's method ends as soon
as it knows which entries are positive. An optimiser on the manifold never has an entry of exactly zero, but its slack
is nearly B, and a few such steps finish its work.

For any X with the right sums, ‖X − A‖² exceeds its minimum by at most the duality gap ‖X − B₊‖² + 2⟨X, B₋⟩.
"""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.margins import Margins

SUM_TOLERANCE = 1e-12
_MAX_STEPS = 40
_GROWTH = 4.0


def settle(shifted: Array, margins: Margins) -> Array:
    """B, from an estimate of it: any matrix that differs from A by constants in its rows and columns."""
    found, error = _newton(shifted, margins, SUM_TOLERANCE)
    if error <= SUM_TOLERANCE:
        return found
    # Entries far larger than the sums make this an assignment problem, which is approached by scaling them up.
    spread = float(np.ptp(shifted)) / margins.rows.mean() * max(found.shape)
    stages = math.ceil(math.log(max(spread, _GROWTH), _GROWTH))
    found = shifted * _GROWTH**-stages
    for _ in range(stages):
        found = _GROWTH * _newton(found, margins, 1e-3)[0]
    return _newton(found, margins, SUM_TOLERANCE)[0]


def duality_gap(matrix: Array, shifted: Array) -> float:
    """A bound on how far ‖matrix − A‖² is above its minimum."""
    positive = np.maximum(shifted, 0.0)
    return float(np.sum((matrix - positive) ** 2) + 2 * np.vdot(matrix, positive - shifted))


def _newton(shifted: Array, margins: Margins, tolerance: float) -> tuple[Array, float]:
    for count in range(_MAX_STEPS + 1):
        positive = np.maximum(shifted, 0.0)
        error = margins.error(positive)
        if error <= tolerance or count == _MAX_STEPS:
            break
        _, _, change, promised = margins.newton_step(positive, _weights(shifted, margins, error))
        shifted = shifted + _length(shifted, positive, change, promised) * change
    return shifted, error


def _weights(shifted: Array, margins: Margins, error: float) -> Array:
    """1 on positive entries, and a little on the others, most on those about to turn: no line may be cut off."""
    reach = min(error, 1.0) * margins.center()
    return np.where(shifted > 0, 1.0, np.maximum(0.1 * reach / (reach + np.abs(shifted)), 1e-14))


def _length(shifted: Array, positive: Array, change: Array, promised: float) -> float:
    """A length at which the slope along the change has all but vanished, by Newton's method within a bracket."""
    low, high, length = 0.0, math.inf, 1.0
    for _ in range(60):
        moved = np.maximum(shifted + length * change, 0.0)
        slope = float(np.vdot(moved - positive, change)) - promised
        if not abs(slope) > 0.05 * promised > 0:
            return length
        low, high = (length, high) if slope < 0 else (low, length)
        curvature = float(np.vdot(change, change * (moved > 0)))
        length = length - slope / curvature if curvature > 0 else math.inf
        if not low < length < high:
            length = 4 * low if high == math.inf else 0.5 * (low + high)
    return low
