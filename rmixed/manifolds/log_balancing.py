"""Balancing a dense or sparse matrix K from its logarithm, however widely its entries and its sums r and c range.

The cost φ and the two kinds of step are those of ``balancing``. Here the scales are absorbed in the logarithm after
each step, so that nothing overflows and no entry is lost. If the entries span many orders of magnitude, K is approached
through rcᵀ ⊙ Kᵗ with t rising to 1.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.balancing import TOLERANCE, Scaling, descent_length, sweeps
from rmixed.manifolds.entries import by_column, by_row, column_maxima, entries, outer, row_maxima, with_entries
from rmixed.manifolds.margins import Margins, RowMargins, SymmetricMargins

# The span of logarithms that is balanced directly, and the factor between successive powers.
_EASY_SPAN = 30.0
_GROWTH = 3.0
_ROUGH = 1e-3
_MAX_NEWTON_STEPS = 200
_LEAST_RIDGE = 1e-15
# Entries this small beside their row and column change no sum, and would slow arithmetic down as subnormal numbers.
_LOG_NEGLIGIBLE = -200.0


def balance_logarithm(logarithm: Any, margins: Margins, tolerance: float = TOLERANCE) -> Scaling:
    """Balance exp(logarithm). An entry of zero is −∞, or is not stored; no line may be all zero."""
    # With the sums centred on 1, even the least of them has room below it for its entries.
    sizes = np.frexp(np.concatenate([margins.rows, margins.columns]))[1]
    shift = int(sizes.min() + sizes.max()) // 2
    centred = replace(margins, rows=np.ldexp(margins.rows, -shift), columns=np.ldexp(margins.columns, -shift))
    state = _through_powers(logarithm, centred, tolerance)
    matrix = with_entries(logarithm, np.exp(state.exponent))
    error, half = centred.error(matrix), 0.5 * shift * math.log(2)
    matrix = with_entries(matrix, np.ldexp(entries(matrix), shift))
    return Scaling(matrix, state.log_left + half, state.log_right + half, error, state.count)


def _through_powers(logarithm: Any, margins: Margins, tolerance: float) -> _State:
    values = entries(logarithm)
    span = float(np.ptp(values[values > -np.inf]))
    stages = math.ceil(math.log(max(span / _EASY_SPAN, 1.0), _GROWTH))
    log_rows, log_columns = np.log(margins.rows), np.log(margins.columns)
    state = _State(logarithm, margins)
    state.scale(*(np.full(size, -0.5 * values.max()) for size in margins.shape))
    factor = _GROWTH**-stages
    for stage in range(stages, -1, -1):
        state.raise_to(factor)
        state.scale(log_rows, log_columns)
        _settle(state, _ROUGH if stage else tolerance)
        if stage:
            state.scale(-log_rows, -log_columns)
        factor = _GROWTH
    return state


class _State:
    """The logarithms of the scaled entries and of the scales."""

    def __init__(self, logarithm: Any, margins: Margins) -> None:
        self.margins, self.count, self._pattern = margins, 0, logarithm
        self.exponent = entries(logarithm).copy()
        self.log_left, self.log_right = np.zeros(margins.shape[0]), np.zeros(margins.shape[1])
        self.ceiling = outer(np.minimum, logarithm, np.log(margins.rows), np.log(margins.columns))

    def matrix(self) -> Any:
        return with_entries(self._pattern, np.exp(np.maximum(self.exponent, self.ceiling + _LOG_NEGLIGIBLE)))

    def scale(self, a: Array, b: Array) -> None:
        self.exponent += outer(np.add, self._pattern, a, b)
        self.log_left, self.log_right = self.log_left + a, self.log_right + b

    def raise_to(self, power: float) -> None:
        self.exponent *= power
        self.log_left, self.log_right = power * self.log_left, power * self.log_right

    def sweep(self) -> None:
        """One sweep that cannot overflow."""
        a = np.log(self.margins.rows) - self._log_sums(1)
        if isinstance(self.margins, SymmetricMargins):
            self.scale(0.5 * a, 0.5 * a)
            return
        self.scale(a, np.zeros_like(self.log_right))
        if not isinstance(self.margins, RowMargins):
            self.scale(np.zeros_like(a), np.log(self.margins.columns) - self._log_sums(0))

    def _log_sums(self, axis: int) -> Array:
        largest = (column_maxima, row_maxima)[axis](with_entries(self._pattern, self.exponent))
        shifted = self.exponent - (by_column, by_row)[axis](self._pattern, largest)
        return largest + np.log(with_entries(self._pattern, np.exp(np.maximum(shifted, _LOG_NEGLIGIBLE))).sum(axis))


def _settle(state: _State, tolerance: float) -> None:
    """Sweeps while they pay, then Newton steps whose ridge follows how well the last one went."""
    margins = state.margins
    for _ in range(12 if isinstance(margins, SymmetricMargins) else 1):
        state.sweep()
    left, right, count = sweeps(state.matrix(), margins, tolerance)
    state.scale(np.log(left), np.log(right))
    state.count += count
    ridge, previous = 1e-2, math.inf
    for _ in range(_MAX_NEWTON_STEPS):
        matrix = state.matrix()
        error = margins.error(matrix)
        if not error > tolerance or previous <= error < 100 * TOLERANCE:
            break
        ridge = max(min(ridge, 10 * error), _LEAST_RIDGE)
        length = _newton_step(state, matrix, ridge, 0.25 * tolerance)
        state.sweep()
        ridge = 0.1 * ridge if length == 1 else min(ridge / math.sqrt(max(length, 1e-4)), 1.0)
        previous, state.count = error, state.count + 1


def _newton_step(state: _State, matrix: Any, ridge: float, settled: float) -> float:
    """Take the step, and give its length."""
    a, b, change, promised = state.margins.newton_step(matrix, matrix, ridge, settled)
    # No entry may grow far above its sums, or fall so far that it takes many steps to come back.
    room = np.clip(state.ceiling - state.exponent, 0.0, -_LOG_NEGLIGIBLE) + 5
    longest = 1 / max(float((np.abs(change) / room).max()), 1.0)
    length = descent_length(entries(matrix), change, promised, longest)
    state.scale(length * a, length * b)
    return length
