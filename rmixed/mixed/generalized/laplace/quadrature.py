"""Adaptive Gauss-Hermite quadrature for the q effects of one factor, as a correction to the Laplace approximation.

A level's effects have the conditional covariance Σ = (K + Ψ⁻¹)⁻¹ = LLᵀ. At node xₖ of a product grid they move by
d = Lxₖ, its rows' predictors move by δ = Zd, and

    Rₖ = Σ ℓ(η + δ) − ℓ − ℓ′δ − ½δᵀℓ″δ

is all that the Laplace approximation ignores. The criterion gains −2 log Σₖ ωₖ exp(−Rₖ) for each level. A derivative
of that is twice the mean of the same derivative of Rₖ, under the shares πₖ ∝ ωₖ exp(−Rₖ).

L is triangular, so that the sum is even in each of its columns. It is then a smooth function of Ψ even where Ψ is
singular, which it would not be with the symmetric root.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.stacks import sum_by, transposed
from rmixed.linalg.z.gram import Gram
from rmixed.mixed.generalized.laplace.modes import Curvature

# Nodes are taken in blocks of this many entries, so that memory does not grow with their number.
ENTRIES_AT_ONCE = 100_000
# The correction is of the order of the fourth power of the standard deviation, and below this it is all rounding.
LEAST_SCALE = 1e-6
# Ψ gains this share of the trace of Σ, and this much more, so that L has an inverse.
_RIDGE, _FLOOR = 1e-11, 1e-15


class Sensitivity(NamedTuple):
    """Partial derivatives by each row's η and ℓ″, by the factor's Ψ, and by each row's sides."""

    predictor: Array
    second: Array
    covariance: Array | None = None
    sides: Sequence[Array] = ()


@cache
def hermite_rule(count: int, effects: int = 1) -> tuple[Array, Array]:
    """A row of coordinates and a log-weight for each node, for the mean over independent standard normal variables."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    places = np.indices((count,) * effects).reshape(effects, -1).T
    return nodes[places], np.log(weights / weights.sum())[places].sum(axis=1, keepdims=True)


class Quadrature:
    """The correction `value` at the modes, from one pass over the nodes. Only if `sensitive` has it derivatives."""

    def __init__(self, curvature: Curvature, rule: tuple[Array, Array], sensitive: bool = False) -> None:
        self._state, self._random = curvature.state, curvature.state.model.matrices.random
        self._codes = self._random[0].clusters("nAGQ above 1")
        self._gram = self._state.system.gram.diagonal[0].transpose(2, 0, 1)
        self._covariances = curvature.factored.covariance().diagonal[0].transpose(2, 0, 1)
        ridge = _RIDGE * self._covariances.trace(axis1=1, axis2=2)[:, None, None] + _FLOOR
        self._passed = np.eye(rule[0].shape[1]) - self._covariances @ self._gram
        self._roots = np.linalg.cholesky(self._covariances + ridge * self._passed @ transposed(self._passed))
        largest, totals = np.full(len(self._roots), -1e300), np.zeros(len(self._roots))
        self._sums: list[Any] = []
        for nodes, moves, logs, moved in self._blocks(*rule):
            shrink = np.exp(largest - (largest := np.maximum(largest, logs.max(axis=0))))
            totals = totals * shrink + (terms := np.exp(logs - largest)).sum(axis=0)
            if sensitive:
                new = self._weighted_sums(nodes, moves, terms, moved)
                self._sums = [a + b for a, b in zip(new, self._scaled(shrink), strict=True)] if self._sums else new
        self._sums = self._scaled(1 / totals)
        self.value = -2 * float((largest + np.log(totals)).sum())

    def _blocks(self, nodes: Array, log_weights: Array) -> Iterator[tuple[Array, Array, Array, Any]]:
        """Some of the nodes, their d by effect and level, log ωₖ − Rₖ by level, and the rows there."""
        state, rows = self._state, self._state.rows
        size = max(1, ENTRIES_AT_ONCE // state.predictor.size)
        for start in range(0, len(nodes), size):
            block = nodes[start : start + size]
            moves = np.einsum("lab,kb->kal", self._roots, block)
            shift = self._random.expand(moves.reshape(len(block), -1))
            moved = state.family.evaluate(state.predictor + shift)
            beyond = moved.loss - rows.loss - rows.along(rows.first + 0.5 * rows.weighted(shift), shift)
            yield block, moves, log_weights[start : start + size] - sum_by(self._codes, beyond, len(self._roots)), moved

    def _weighted_sums(self, nodes: Array, moves: Array, terms: Array, moved: Any) -> list[Array]:
        """Over the nodes: d, xxᵀ and Zᵀ(ℓ′(η + δ) − ℓ′)xᵀ by level, and then the changes of ℓ′ and of ∂ℓ/∂φ by row."""
        rows, by_row = self._state.rows, terms.take(self._codes, axis=1)

        def weighted(change: Array) -> Array:
            weights = by_row if change.ndim == 2 else by_row[:, None]
            return np.where(weights > 0, weights * change, 0.0)

        pulls = weighted(moved.first - rows.first)
        by_node = self._random.project(np.tensordot(nodes.T, pulls, 1)).reshape(nodes.shape[1], *moves.shape[1:])
        sides = zip(moved.slopes(), self._state.slopes, strict=True) if self._state.slopes else ()
        return [
            np.einsum("kl,kal->al", terms, moves),
            np.tensordot(nodes[:, :, None] * nodes[:, None], terms, (0, 0)),
            by_node.swapaxes(0, 1),
            pulls.sum(axis=0),
            *(weighted(there.loss - here.loss).sum(axis=0) for there, here in sides),
        ]

    def _scaled(self, by_level: Array) -> list[Array]:
        return [total * (by_level if j < 3 else by_level[self._codes]) for j, total in enumerate(self._sums)]

    def sensitivity(self) -> Sensitivity:
        """Σ changes by −Σ dK Σ, and by A dΨ Aᵀ with A = I − ΣK."""
        rows, roots, covariances = self._state.rows, self._roots, self._covariances
        move, squares, pulls, first, *sides = self._sums
        shift, spread = self._random.expand(move.ravel()), roots @ squares.transpose(2, 0, 1)
        by_covariance = _by_square(roots, 2 * (pulls.transpose(2, 0, 1) - self._gram @ spread))
        by_gram = -spread @ transposed(roots) - covariances @ by_covariance @ covariances
        each = zip(sides, self._state.slopes, strict=True)
        return Sensitivity(
            2 * (first - rows.weighted(shift)),
            self._random.quadratic_forms(Gram((by_gram.transpose(1, 2, 0),), {}, self._random.layout.relations)),
            (transposed(self._passed) @ by_covariance @ self._passed).sum(axis=0),
            [2 * (change - rows.along(here.first, shift)) for change, here in each],
        )


def _by_square(roots: Array, by_root: Array) -> Array:
    """From derivatives by Cholesky factors L to those by LLᵀ."""
    lower, inverses = np.tril(transposed(roots) @ by_root), np.linalg.inv(roots)
    return inverses.swapaxes(-1, -2) @ (lower + np.tril(lower, -1).swapaxes(-1, -2)) @ inverses / 2
