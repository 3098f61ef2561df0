"""Monotone functions of one number, from which the way back from a link or a transformed response is put together."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from rmixed._typing import Array


class Step(Protocol):
    """Beyond the ends of its domain a step keeps its limit, so that the ends of an interval stay in order."""

    def __call__(self, x: Array) -> Array: ...

    def slope(self, x: Array) -> Array: ...


@dataclass(frozen=True)
class Line:
    """x ↦ factor·x + shift."""

    factor: float = 1.0
    shift: float = 0.0

    def __call__(self, x: Array) -> Array:
        return self.factor * x + self.shift

    def slope(self, x: Array) -> Array:
        return np.full_like(x, self.factor)

    def inverse(self) -> Line:
        return Line(1 / self.factor, -self.shift / self.factor)


@dataclass(frozen=True)
class Power:
    """x ↦ x^exponent for positive x; or if `odd`, for all x with their signs kept."""

    exponent: float
    odd: bool = False

    def __call__(self, x: Array) -> Array:
        return np.sign(x) * np.abs(x) ** self.exponent if self.odd else np.maximum(x, 0.0) ** self.exponent

    def slope(self, x: Array) -> Array:
        return self.exponent * (np.abs(x) if self.odd else np.maximum(x, 0.0)) ** (self.exponent - 1)


class _Function(NamedTuple):
    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    low: float = -math.inf
    high: float = math.inf


def _normal_density(x: Array) -> Array:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


_QUARTER = math.pi / 2
_FUNCTIONS = {
    "exp": _Function(np.exp, np.exp),
    "expm1": _Function(np.expm1, np.exp),
    "log": _Function(np.log, np.reciprocal, 0.0),
    "log1p": _Function(np.log1p, lambda x: 1 / (1 + x), -1.0),
    "plogis": _Function(special.expit, lambda x: special.expit(x) * special.expit(-x)),
    "qlogis": _Function(special.logit, lambda x: 1 / (x * (1 - x)), 0.0, 1.0),
    "pnorm": _Function(special.ndtr, _normal_density),
    "qnorm": _Function(special.ndtri, lambda x: 1 / _normal_density(special.ndtri(x)), 0.0, 1.0),
    "sin": _Function(np.sin, np.cos, -_QUARTER, _QUARTER),
    "cos": _Function(np.cos, lambda x: -np.sin(x), 0.0, math.pi),
    "tan": _Function(np.tan, lambda x: np.cos(x) ** -2, -_QUARTER, _QUARTER),
    "atan": _Function(np.arctan, lambda x: 1 / (1 + x**2)),
    "sinh": _Function(np.sinh, np.cosh),
    "asinh": _Function(np.arcsinh, lambda x: (1 + x**2) ** -0.5),
    "cosh": _Function(np.cosh, np.sinh, 0.0),
    "tanh": _Function(np.tanh, lambda x: np.cosh(x) ** -2),
    "atanh": _Function(np.arctanh, lambda x: 1 / (1 - x**2), -1.0, 1.0),
}


@dataclass(frozen=True)
class Named:
    """A function by its name in R."""

    name: str

    def __call__(self, x: Array) -> Array:
        function = _FUNCTIONS[self.name]
        return function.value(np.clip(x, function.low, function.high))

    def slope(self, x: Array) -> Array:
        function = _FUNCTIONS[self.name]
        return function.slope(np.clip(x, function.low, function.high))
