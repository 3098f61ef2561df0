"""A row's loss as a function of K predictors at once.

An axis of predictors comes just before that of the rows: η and ℓ′ are (K, n), W = ℓ″ is (K, K, n), and ℓ‴ is
(K, K, K, n). With one predictor there is no such axis, and `Expansion` has the same methods.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes
from rmixed.mixed.generalized.families.taylor import Taylor

# A derivative of ℓ by some variables, as `Taylor.derivative`.
Derivative = Callable[..., Any]


@dataclass(frozen=True)
class JointExpansion:
    """The modes need no more than W, so ℓ‴ and the slopes by the sides come from a `higher` jet, on demand.

    `sides` has the variable of each of the family's sides.
    """

    loss: Array
    first: Array
    second: Array
    higher: Derivative
    sides: Sequence[int]

    @classmethod
    def of(cls, lower: Derivative, higher: Derivative, count: int, sides: Sequence[int]) -> JointExpansion:
        """The loss is infinite where the density has no value."""
        loss = np.where(np.isnan(value := lower()), np.inf, value)
        return cls(loss, _tensor(lower, 1, count, loss.shape), _tensor(lower, 2, count, loss.shape), higher, sides)

    def _derivatives(self, order: int, *further: int) -> Array:
        return _tensor(lambda *key: self.higher(*key, *further), order, self.first.shape[-2], self.loss.shape)

    @property
    def third(self) -> Array:
        return self._derivatives(3)

    def slopes(self) -> list[Slopes]:
        return [Slopes(*[self._derivatives(order, side) for order in range(3)]) for side in self.sides]

    def alone(self) -> Expansion:
        """Without the axes of the predictors, if there is only one."""

        def slopes() -> list[Slopes]:
            return [Slopes(*[part.reshape(self.loss.shape) for part in side]) for side in self.slopes()]

        parts = [part.reshape(self.loss.shape) for part in (self.first, self.second, self.third)]
        return Expansion(*Jet(self.loss, *[np.where(self.loss < np.inf, part, 0.0) for part in parts]), slopes)

    def with_second(self, second: Array) -> JointExpansion:
        return replace(self, second=second)

    def with_curvature_of(self, entries: Sequence[Sequence[Any]]) -> JointExpansion:
        """With these K × K jets for W, and so with their slopes for ℓ‴."""

        def higher(*key: int) -> Any:
            if len(key) < 3:
                return self.higher(*key)
            return entry.derivative(key[2]) if isinstance(entry := entries[key[0]][key[1]], Taylor) else 0.0

        second = _tensor(lambda a, b: getattr(entries[a][b], "value", entries[a][b]), 2, len(entries), self.loss.shape)
        return replace(self, second=second, higher=higher)

    def with_penalty(self, penalty: Jet) -> JointExpansion:
        """Plus a function of the first predictor, which the modes minimise too."""
        first, second = self.first.copy(), self.second.copy()
        first[0] += penalty.first
        second[0, 0] += penalty.second
        return replace(self, loss=self.loss + penalty.value, first=first, second=second)

    @property
    def diagonal(self) -> Array:
        return np.einsum("aan->an", self.second)

    @property
    def damped(self) -> Array:
        """A positive semidefinite stand-in for W, which depends on no predictor's unit."""
        return np.eye(len(self.second))[..., None] * np.abs(self.diagonal)

    def weighted(self, change: Array) -> Array:
        """W times a change of the predictors."""
        return np.einsum("abn,...bn->...an", self.second, change)

    def along(self, first: Array, change: Array) -> Array:
        """What a change of the predictors adds to a function with these slopes, by row."""
        return np.einsum("...an,...an->...n", first, change)

    def traced(self, covariances: Array, second: Array) -> Array:
        """tr(C·second) by row. For ℓ‴ that is the slope of tr(CW) by each predictor."""
        return np.einsum("abn,ab...n->...n", covariances, second)

    def absolute(self, power: float = 1.0) -> Array:
        """A power of W with its eigenvalues made positive."""
        values, axes = np.linalg.eigh(self.second.transpose(2, 0, 1))
        return np.einsum("nac,nc,nbc->abn", axes, np.abs(values) ** power, axes)


def _tensor(derivative: Derivative, order: int, count: int, shape: tuple[int, ...]) -> Array:
    found: Any = np.empty((*shape[:-1], *[count] * order, shape[-1]))
    for key in product(range(count), repeat=order):
        found[(..., *key, slice(None))] = derivative(*key)
    return found
