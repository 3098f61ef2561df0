"""Ways to step from a stochastic matrix X = Y² along ξ = Y ⊙ v. ℬ balances a positive matrix.

=========  ======================  ===================================================================
square     ℬ((Y + v/2)²)           Second order. Reaches an entry of zero in a finite step.
balance    ℬ(X ⊙ exp(ξ/X))         Douik and Hassibi's lemma 2 and corollary 2.
canonical  X + ξ                   Their theorem 2. Only for steps that keep the entries positive.
clip       ℬ(max(X + ξ, X/100))    The canonical step for any length: straight, except near zero.
expm       X + I − exp(−ξ)         Their theorem 5 with ω = 1, for symmetric matrices and short steps.
=========  ======================  ===================================================================

Velocities and accelerations are given before projection, which removes all that balancing adds to them.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.balancing import Scaling, balance
from rmixed.manifolds.base import StepError
from rmixed.manifolds.fisher import FisherSpace
from rmixed.manifolds.log_balancing import balance_logarithm
from rmixed.manifolds.margins import Margins

# The least entry, as a share of the usual size: nothing beside a sum, but a logarithm or a quotient stays finite.
FLOOR = 1e-32


class Curve(Protocol):
    """A retraction, with its first derivative at the end and its second at the start."""

    def move(self, space: FisherSpace, v: Array, margins: Margins) -> tuple[Array, Array | None]:
        """The new point, and the signs of its roots if a step can change them."""

    def velocity(self, space: FisherSpace, v: Array, to: FisherSpace) -> Array:
        """In the coordinates of ``to``."""

    def acceleration(self, space: FisherSpace, v: Array) -> Array:
        """(X″ − ξ²/2X)/Y."""


class Square:
    def move(self, space: FisherSpace, v: Array, margins: Margins) -> tuple[Array, Array | None]:
        root = self._root(space, v, margins)
        return _balanced(balance(root * root, margins)), np.sign(root)

    def velocity(self, space: FisherSpace, v: Array, to: FisherSpace) -> Array:
        return to.root / self._root(space, v, space.margins) * v

    def acceleration(self, space: FisherSpace, v: Array) -> Array:
        return np.zeros_like(v)

    @staticmethod
    def _root(space: FisherSpace, v: Array, margins: Margins) -> Array:
        root = space.root + 0.5 * v
        return np.copysign(np.maximum(np.abs(root), np.sqrt(_least_entry(margins))), root)


class Balance:
    def move(self, space: FisherSpace, v: Array, margins: Margins) -> tuple[Array, Array | None]:
        exponent = v / space.root
        if exponent.max() > 700:
            raise StepError("the step makes an entry overflow. Take a shorter step, or use retraction='square'.")
        least = _least_entry(margins)
        logarithm = np.maximum(np.log(space.point) + exponent, np.log(least))
        scaling = balance(np.exp(logarithm), margins) if exponent.max() < 30 else balance_logarithm(logarithm, margins)
        return np.maximum(_balanced(scaling), least), None

    def velocity(self, space: FisherSpace, v: Array, to: FisherSpace) -> Array:
        return to.root / space.root * v

    def acceleration(self, space: FisherSpace, v: Array) -> Array:
        return 0.5 * v * v / space.root


class Canonical:
    def move(self, space: FisherSpace, v: Array, margins: Margins) -> tuple[Array, Array | None]:
        return _positive(space.point + space.root * v, margins), None

    def velocity(self, space: FisherSpace, v: Array, to: FisherSpace) -> Array:
        return space.root / to.root * v

    def acceleration(self, space: FisherSpace, v: Array) -> Array:
        return -0.5 * v * v / space.root


class Clip(Canonical):
    def move(self, space: FisherSpace, v: Array, margins: Margins) -> tuple[Array, Array | None]:
        return _balanced(balance(np.maximum(space.point + space.root * v, self._floor(space)), margins)), None

    def velocity(self, space: FisherSpace, v: Array, to: FisherSpace) -> Array:
        step, floor = space.root * v, self._floor(space)
        moved = space.point + step
        return np.where(moved > floor, to.root * step / np.maximum(moved, floor), 0.0)

    @staticmethod
    def _floor(space: FisherSpace) -> Array:
        return np.maximum(0.01 * space.point, _least_entry(space.margins))


class MatrixExponential:
    def move(self, space: FisherSpace, v: Array, margins: Margins) -> tuple[Array, Array | None]:
        values, vectors = np.linalg.eigh(space.root * v)
        # Below −2 no stochastic matrix can result; the bound only keeps the exponential finite.
        return _positive(space.point - (vectors * np.expm1(-np.maximum(values, -50.0))) @ vectors.T, margins), None

    def velocity(self, space: FisherSpace, v: Array, to: FisherSpace) -> Array:
        values, vectors = np.linalg.eigh(space.root * v)
        return (vectors * (values * np.exp(-values))) @ vectors.T / to.root

    def acceleration(self, space: FisherSpace, v: Array) -> Array:
        step = space.root * v
        return -(step @ step + 0.5 * v * v) / space.root


CURVES: dict[str, Curve] = {
    "square": Square(),
    "balance": Balance(),
    "canonical": Canonical(),
    "clip": Clip(),
    "expm": MatrixExponential(),
}


def _least_entry(margins: Margins) -> float:
    return FLOOR * margins.rows.min() * (margins.columns.min() / margins.columns.sum())


def _balanced(scaling: Scaling) -> Array:
    if not scaling.error < 1e-11:
        raise StepError("the step leads to a matrix that cannot be balanced. Take a shorter step.")
    return scaling.matrix


def _positive(matrix: Array, margins: Margins) -> Array:
    """The matrix, rid of the rounding that would otherwise add up in its sums from step to step."""
    if not matrix.min() > 0:
        raise StepError("the step makes an entry negative. Take a shorter step, or use retraction='square'.")
    return _balanced(balance(margins.tidy(matrix), margins))
