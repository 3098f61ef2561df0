"""Taylor jets in several variables, on which NumPy's and SciPy's functions work as they do on arrays.

A formula such as ``y * eta - np.exp(eta)`` then gives its own derivatives. A jet holds the coefficients of the
monomials that it has, each named by the sorted tuple of its variables, so what does not depend on a variable costs
nothing. Only the first few variables are taken to full order. A monomial has at most one of the others.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from rmixed.mixed.generalized.families import elementary
from rmixed.mixed.generalized.families.jets import Jet

Monomial = tuple[int, ...]
Terms = Mapping[Monomial, Any]


class Reach(NamedTuple):
    """The highest `order` of a monomial, up to 3, and the number of variables that are taken to `full` order."""

    order: int
    full: int


class Taylor(NDArrayOperatorsMixin):
    """A `value`, and the coefficients of the other `terms`. All of them broadcast against the value."""

    __slots__ = ("reach", "terms", "value")

    def __init__(self, value: Any, terms: Terms, reach: Reach) -> None:
        self.value, self.terms, self.reach = value, terms, reach

    @classmethod
    def variable(cls, value: Any, number: int | None, reach: Reach) -> Taylor:
        """Without a `number`, a constant."""
        return cls(value, {} if number is None else {(number,): 1.0}, reach)

    @classmethod
    def of_derivatives(cls, value: Any, derivatives: Terms, reach: Reach) -> Taylor:
        within = {key: part for key, part in derivatives.items() if len(key) <= reach.order}
        return cls(value, {key: _times(part, 1 / _repeats(key)) for key, part in within.items()}, reach)

    def derivative(self, *variables: int) -> Any:
        key = tuple(sorted(variables))
        return _times(self.terms.get(key, 0.0), _repeats(key)) if key else self.value

    def slope(self, variable: int) -> Taylor:
        """The derivative by one variable, with its own first derivatives."""
        others = {other for key in self.terms for other in key}
        terms: Terms = {(other,): self.derivative(variable, other) for other in others}
        return Taylor(self.derivative(variable), terms, self.reach._replace(order=1))

    def _mapped(self, function: Callable[[Any], Any]) -> Taylor:
        return Taylor(function(self.value), {key: function(part) for key, part in self.terms.items()}, self.reach)

    def take(self, rows: Any) -> Taylor:
        """Some places of the last axis."""
        return self._mapped(lambda part: part.take(rows, axis=-1) if np.size(part) > 1 else part)

    def with_rows(self, rows: Any, other: Taylor) -> Taylor:
        """With another jet at some places of the last axis."""

        def merged(own: Any, new: Any) -> Any:
            whole = np.array(np.broadcast_to(own, self.value.shape))
            whole[..., rows] = new
            return whole

        return _paired(merged, self, other)

    def sum(self, axis: int = 0) -> Taylor:
        return self._mapped(lambda part: np.broadcast_to(part, self.value.shape).sum(axis))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Sequence[Any] = (), **more: Any) -> Any:
        if method != "__call__" or more or not all(isinstance(each, Taylor) for each in out):
            return NotImplemented
        if ufunc in _UNARY:
            return apply(_UNARY[ufunc], *inputs)
        if ufunc in _COMPARISONS:
            return ufunc(*map(value_of, inputs))
        return _OTHERS[ufunc](*inputs) if ufunc in _OTHERS else NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _OTHERS[function](*arguments, **options) if function in _OTHERS else NotImplemented


def value_of(x: Any) -> Any:
    return x.value if isinstance(x, Taylor) else x


def apply(function: Callable[[Any], Jet], x: Any) -> Any:
    """Any function of one variable that gives its three derivatives, of a jet or of an array."""
    return composed(function(value_of(x)), x)


def composed(outer: Jet, x: Any) -> Any:
    """f(x), from the derivatives of f at the value of x."""
    if not isinstance(x, Taylor):
        return outer.value
    terms, power = _scaled(x.terms, outer.first), x.terms
    for order in range(2, x.reach.order + 1):
        if power := _product(power, x.terms, x.reach):
            terms = _sum(terms, _scaled(power, outer[order] / math.factorial(order)))
    return Taylor(outer.value, terms, x.reach)


def softplus(x: Any) -> Any:
    """log(1 + eˣ)."""
    return apply(elementary.softplus, x)


def log_rising(log_x: Any, count: Any) -> Any:
    """log Γ(x + count) − log Γ(x) − count · log x, which keeps its digits however large x is."""
    return composed(elementary.log_rising(value_of(log_x), count), log_x)


def stirling_remainder(log_x: Any) -> Any:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π, which is small where each of its parts is large."""
    return apply(elementary.stirling_remainder, log_x)


def logsumexp(parts: Any) -> Any:
    """Over a sequence of jets and arrays, or over the first axis of one jet."""
    if isinstance(parts, Taylor):
        return np.log(np.exp(parts - (largest := parts.value.max(axis=0))).sum(0)) + largest
    largest = reduce(np.maximum, map(value_of, parts))
    return np.log(reduce(np.add, (np.exp(part - largest) for part in parts))) + largest


@cache
def _repeats(key: Monomial) -> float:
    return float(math.prod(map(math.factorial, Counter(key).values())))


@cache
def _joined(left: Monomial, right: Monomial, reach: Reach) -> Monomial | None:
    key = tuple(sorted(left + right))
    return key if len(key) <= reach.order and key[-2] < reach.full else None


def _times(a: Any, b: Any) -> Any:
    return a if type(b) is float and b == 1.0 else b if type(a) is float and a == 1.0 else a * b


def _scaled(terms: Terms, factor: Any) -> Terms:
    return {key: _times(part, factor) for key, part in terms.items()}


def _sum(left: Terms, right: Terms) -> Terms:
    return {**left, **{key: left[key] + part if key in left else part for key, part in right.items()}}


def _product(left: Terms, right: Terms, reach: Reach) -> Terms:
    found: dict[Monomial, Any] = {}
    for own, a in left.items():
        for other, b in right.items():
            if key := _joined(own, other, reach):
                found[key] = found[key] + _times(a, b) if key in found else _times(a, b)
    return found


def _alike(a: Any, b: Any) -> tuple[Taylor, Taylor]:
    """As jets of the lower of their two orders."""
    reach = min(x.reach for x in (a, b) if isinstance(x, Taylor))

    def jet(x: Any) -> Taylor:
        if not isinstance(x, Taylor):
            return Taylor(x, {}, reach)
        return Taylor(x.value, {key: part for key, part in x.terms.items() if len(key) <= reach.order}, reach)

    return jet(a), jet(b)


def _paired(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Taylor:
    a, b = _alike(a, b)
    terms = {key: function(a.terms.get(key, 0.0), b.terms.get(key, 0.0)) for key in {**a.terms, **b.terms}}
    return Taylor(function(a.value, b.value), terms, a.reach)


def _add(a: Any, b: Any) -> Taylor:
    a, b = _alike(a, b)
    return Taylor(a.value + b.value, _sum(a.terms, b.terms), a.reach)


def _multiply(a: Any, b: Any) -> Taylor:
    a, b = _alike(a, b)
    linear = _sum(_scaled(a.terms, b.value), _scaled(b.terms, a.value))
    return Taylor(a.value * b.value, _sum(linear, _product(a.terms, b.terms, a.reach)), a.reach)


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, Taylor) or not exponent.terms:
        return composed(elementary.power(value_of(base), value_of(exponent)), base)
    # A base of zero gives zero for every positive exponent, as a dose does in a Hill curve.
    vanishes = (value_of(base) == 0) & (exponent.value > 0)
    return np.where(vanishes, 0.0, np.exp(exponent * np.log(np.where(vanishes, 1.0, base))))


def _where(condition: Any, a: Any, b: Any) -> Taylor:
    return _paired(lambda own, other: np.where(condition, own, other), a, b)


def _logaddexp(a: Any, b: Any) -> Any:
    larger = a > b
    return (high := _where(larger, a, b)) + softplus(_where(larger, b, a) - high)


_UNARY: dict[Any, Callable[[Any], Jet]] = {
    np.exp: elementary.exp,
    np.expm1: elementary.expm1,
    np.log: elementary.log,
    np.log1p: elementary.log1p,
    np.sqrt: lambda x: elementary.power(x, 0.5),
    np.reciprocal: elementary.reciprocal,
    np.sin: elementary.sin,
    np.cos: elementary.cos,
    np.tanh: elementary.tanh,
    np.arctan: elementary.arctan,
    special.expit: elementary.expit,
    special.gammaln: elementary.lgamma,
    special.ndtr: elementary.ndtr,
    special.log_ndtr: elementary.log_ndtr,
}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.isfinite, np.isnan}
_OTHERS: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, -b),
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, np.reciprocal(b) if isinstance(b, Taylor) else np.divide(1.0, b)),
    np.negative: lambda x: x._mapped(np.negative),
    np.positive: lambda x: x,
    np.square: lambda x: _multiply(x, x),
    np.power: _power,
    np.absolute: lambda x: x * np.sign(x.value),
    np.log2: lambda x: np.log(x) / math.log(2),
    np.log10: lambda x: np.log(x) / math.log(10),
    np.maximum: lambda a, b: _where(a < b, b, a),
    np.minimum: lambda a, b: _where(a > b, b, a),
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.where: _where,
    np.logaddexp: _logaddexp,
    special.log_expit: lambda x: -softplus(-x),
}
