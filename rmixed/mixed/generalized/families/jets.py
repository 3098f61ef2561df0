"""Functions of one variable with their first three derivatives, and the chain rule that composes them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array


class Jet(NamedTuple):
    """A function's value and its first three derivatives."""

    value: Any
    first: Any
    second: Any
    third: Any


class Slopes(NamedTuple):
    """The derivatives, by one side of a family, of a row's whole −log-likelihood, of ℓ′ and of ℓ″."""

    loss: Any
    first: Any
    second: Any


class Expansion(NamedTuple):
    """ℓ and its first three derivatives, row by row. Calling `slopes` gives those by each side of the family.

    `JointExpansion` is its counterpart for several predictors, and explains the methods that the two share.
    """

    loss: Array
    first: Array
    second: Array
    third: Array
    slopes: Callable[[], Sequence[Slopes]] = tuple

    def through(self, inner: Jet | None) -> Expansion:
        """From derivatives by t to those by η, given t(η). None stands for t = η."""
        if inner is None:
            return self

        def slopes() -> list[Slopes]:
            each = self.slopes()
            return [Slopes(v, a * inner.first, b * inner.first**2 + a * inner.second) for v, a, b in each]

        return Expansion(*compose(Jet(*self[:4]), inner), slopes)

    def times(self, weights: Array) -> Expansion:
        def slopes() -> list[Slopes]:
            return [Slopes(*[weights * part for part in side]) for side in self.slopes()]

        return Expansion(*Jet(*[weights * part for part in self[:4]]), slopes)

    def plus(self, other: Expansion) -> Expansion:
        def slopes() -> list[Slopes]:
            return [Slopes(*map(np.add, a, b)) for a, b in zip(self.slopes(), other.slopes(), strict=True)]

        return Expansion(*Jet(*map(np.add, self[:4], other[:4])), slopes)

    def where(self, valid: Any) -> Expansion:
        """With an infinite loss in the other rows."""
        return self if valid is True else self._replace(loss=np.where(valid, self.loss, np.inf))

    def with_second(self, second: Array) -> Expansion:
        return self._replace(second=second)

    def with_penalty(self, penalty: Jet) -> Expansion:
        return Expansion(*Jet(*map(np.add, self[:4], penalty)), self.slopes)

    @property
    def diagonal(self) -> Array:
        return self.second

    @property
    def damped(self) -> Array:
        return np.abs(self.second)

    def absolute(self, power: float = 1.0) -> Array:
        return np.abs(self.second) ** power

    def weighted(self, change: Array) -> Array:
        return self.second * change

    def along(self, first: Array, change: Array) -> Array:
        return first * change

    def traced(self, covariances: Array, second: Array) -> Array:
        return covariances * second


def compose(outer: Jet, inner: Jet) -> Jet:
    """f(t(x)), from the jet of f at t and that of t at x."""
    _, a, b, c = inner
    square = a * a
    third = (outer.third * square + 3 * outer.second * b) * a + outer.first * c
    return Jet(outer.value, outer.first * a, outer.second * square + outer.first * b, third)


def moved(outer: Jet, inner: Jet, change: Slopes) -> Slopes:
    """How f(t(x)) and its first two derivatives change, when t and its first two change by `change`."""
    shift, a, b = change.loss, inner.first, inner.second
    second = outer.third * shift * a * a + outer.second * (2 * a * change.first + shift * b)
    first = outer.second * shift * a + outer.first * change.first
    return Slopes(outer.first * shift, first, second + outer.first * change.second)


def logarithm(of: Jet) -> Jet:
    """Of a function that is not zero, without its sign."""
    a, b, c = of.first / of.value, of.second / of.value, of.third / of.value
    return Jet(np.log(np.abs(of.value)), a, b - a * a, c - a * (3 * b - 2 * a * a))


def negated(of: Jet) -> Jet:
    return Jet(-of.value, -of.first, -of.second, -of.third)


def bounded_exp(exponent: Any) -> Any:
    """Far beyond any fit the value is held, so that squares and quotients stay finite."""
    return np.exp(np.minimum(np.maximum(exponent, -200.0), 200.0))
