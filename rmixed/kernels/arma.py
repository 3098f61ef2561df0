"""The correlations of xₜ = Σ φⱼ xₜ₋ⱼ + eₜ + Σ θⱼ eₜ₋ⱼ, with p coefficients φ and q coefficients θ.

Its values are the partial autocorrelations of each of the two polynomials, which fill a box exactly where the series is
stationary and invertible (Jones 1980). A state sₜ = Tsₜ₋₁ + (1, θ)eₜ has the covariance P = TPTᵀ + (1, θ)(1, θ)ᵀ, and
the series' covariance at lag k is the first entry of TᵏP. All of that is analytic, so a complex step gives the slopes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.kernels.base import Correlation, distances

_MOST_ORDER = 12
_STEP = 1e-30


class Arma(Correlation):
    """An order that is left out is 0, unless both are, which is ARMA(1, 1)."""

    name, words, options = "arma", "autoregressive moving-average", ("p", "q")
    counts_steps = True

    def __init__(
        self, steps: Array | None = None, visits: Sequence[str] = (), p: float | None = None, q: float | None = None
    ) -> None:
        super().__init__(steps)
        orders = (1, 1) if p is None and q is None else (p or 0, q or 0)
        if not any(orders) or any(order not in range(_MOST_ORDER + 1) for order in orders):
            raise ValueError(f"p and q must be whole numbers from 0 to {_MOST_ORDER}, and not both 0")
        self.p, self.q = map(int, orders)
        self.names = (*(f"phi{j + 1}" for j in range(self.p)), *(f"theta{j + 1}" for j in range(self.q)))

    @property
    def settings(self) -> Mapping[str, Array]:
        return {"orders": np.array([self.p, self.q], float)}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Array]) -> Self:
        return cls(None, (), *settings["orders"].tolist())

    @property
    def allows_nugget(self) -> bool:
        return self.q < self.p

    @property
    def shown_limits(self) -> list[tuple[float, float]]:
        """With all roots on the unit circle, a polynomial's coefficients are at most the binomial ones."""
        ends = [float(math.comb(order, j + 1)) for order in (self.p, self.q) for j in range(order)]
        return [(-end, end) for end in ends]

    def shown(self, values: Array) -> tuple[Array, Array]:
        shown, slopes = _with_slopes(self._coefficients, values)
        return shown, slopes.T

    def from_shown(self, shown: Array) -> Array:
        return np.append(_partials(shown[: self.p]), -_partials(-shown[self.p :]))

    def guess(self, correlation: float, distance: float) -> Array:
        """Not where φ = −θ, since there the two cancel."""
        first = math.copysign(max(abs(correlation), 0.1), correlation if distance == 1 else 1) ** (1 / distance)
        values = np.zeros(self.p + self.q)
        values[0] = first if self.p else 0.8 * first
        return values

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        places = distances(positions).round().astype(np.intp)
        lags = np.arange(places.max() + 1) if places.max() < places.size else np.unique(places)
        places = places if len(lags) > lags[-1] else np.searchsorted(lags, places)
        correlations, slopes = _with_slopes(lambda at: self._at_lags(at, lags), values)
        return correlations[places], slopes[:, places]

    def _coefficients(self, values: Any) -> Any:
        return np.append(_polynomial(values[: self.p]), -_polynomial(-values[self.p :]))

    def _at_lags(self, values: Any, lags: Indices) -> Any:
        size, (phi, theta) = max(self.p, self.q + 1), np.split(self._coefficients(values), [self.p])
        transition, shock = np.eye(size, k=1, dtype=complex), np.pad(np.append(1.0, theta), (0, size - self.q - 1))
        transition[: self.p, 0] = phi
        covariance = np.linalg.solve(np.eye(size**2) - np.kron(transition, transition), np.kron(shock, shock))
        states = np.tile(covariance[:size], (len(lags), 1))
        for bit in range(int(lags[-1]).bit_length()):
            odd = lags >> bit & 1 == 1
            states[odd] = states[odd] @ transition.T
            transition = transition @ transition
        return states[:, 0] / covariance[0]


def _with_slopes(function: Callable[[Any], Any], values: Array) -> tuple[Array, Array]:
    found = np.array([function(values + step) for step in 1j * _STEP * np.eye(len(values))])
    return found[0].real, found.imag / _STEP


def _polynomial(partials: Any) -> Any:
    """An autoregression's coefficients, by Durbin and Levinson's recursion."""
    coefficients = partials[:0]
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def _partials(coefficients: Array) -> Array:
    partials = np.array(coefficients)
    for k in range(len(partials) - 1, 0, -1):
        partials[:k] = (partials[:k] + partials[k] * partials[k - 1 :: -1]) / max(1 - partials[k] ** 2, 1e-15)
    return partials
