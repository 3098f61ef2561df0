"""A first factor whose Λ has only r of its q axes A, so that C has r effects for each of its levels.

Λ then has no inverse to give the scores and W, which are differences instead: Wₗ = Kₗ − KₗΛCₗ⁻¹ΛᵀKₗ. Along A that
cancels if the variances are large, and there the inverse of the r scales still serves. A change of ΛΛᵀ that keeps its
rank is ξ = XAᵀ + AXᵀ, so second derivatives need only the q × r matrices X.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.linalg import stacks
from rmixed.linalg.factored import Factored, RelativeFactor, contract
from rmixed.linalg.z.gram import EffectLayout, Gram


class FactoredReduced(Factored):
    """`factor` and `dual` are the r columns of Λ and of Λ⁻ᵀ, and `inverse` is the stack of Cₗ⁻¹."""

    def __init__(self, gram: Gram, root: RelativeFactor) -> None:
        self.layout, self._gram = gram.layout, gram.diagonal[0]
        self.axes, self.factor, self.dual = (whole[:, root.active] for whole in (root.axes, root.factor, root.dual))
        self.half = stacks.premultiply(self.factor.T, self._gram)
        self.inverse, self.logdet = stacks.invert(stacks.add_identity(stacks.postmultiply(self.half, self.factor.T)))

    @cached_property
    def _solved(self) -> Array:
        """The stack of Cₗ⁻¹ΛᵀKₗ."""
        return stacks.multiply(self.inverse, self.half)

    def spherical(self, projections: Array) -> Array:
        """The tables of C⁻¹ΛᵀZᵀM, from the rows of MᵀZ."""
        return stacks.multiply(stacks.postmultiply(self.layout.split(projections)[0], self.factor.T), self.inverse)

    def solve(self, projections: Array) -> tuple[Array, Array]:
        spherical = self.spherical(projections)
        scores = self.layout.split(projections)[0] - stacks.multiply(spherical, self.half)
        scores += self.dual @ spherical - self.axes @ (self.axes.T @ scores)
        return EffectLayout.join([self.factor @ spherical]), EffectLayout.join([scores])

    def product(self, effects: Array) -> Array:
        return self.solve(EffectLayout.join([stacks.multiply(self.layout.split(effects)[0], self._gram)]))[1]

    def traces(self) -> list[Array]:
        rough = self._gram.sum(-1) - (self.half @ self._solved.swapaxes(1, 2)).sum(0)
        error = self._solved.sum(-1).T @ self.dual.T @ self.axes - rough @ self.axes
        change = (error - self.axes @ (self.axes.T @ error) / 2) @ self.axes.T
        return [(rough + rough.T) / 2 + change + change.T]

    def halves(self, basis: Array) -> Array | None:
        """X for each ξ, or None if one of them would raise the rank."""
        along = basis @ self.axes
        halves = along - self.axes @ (self.axes.T @ along) / 2
        made = halves @ self.axes.T
        is_whole = np.abs(made + made.swapaxes(1, 2) - basis).max(initial=0.0) <= 1e-9 * np.abs(basis).max(initial=0.0)
        return halves if is_whole else None

    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        table = np.ascontiguousarray(self.layout.split(scores)[0].transpose(2, 0, 1))
        blocks = self._gram - stacks.multiply(self.half.swapaxes(0, 1), self._solved)
        other = 2 * (table.swapaxes(1, 2) @ table).transpose(1, 2, 0) - blocks
        if (halves := self.halves(bases[0])) is None:
            return contract(bases[0], blocks, other, bases[0])
        own_side = stacks.premultiply(self.axes.T @ self.dual, self._solved)
        other_side = stacks.premultiply(self.axes.T, other)
        own_corner, other_corner = (stacks.postmultiply(side, self.axes.T) for side in (own_side, other_side))
        crossed = np.tensordot(own_side, other_side, (2, 2)).transpose(3, 0, 1, 2)
        straight = np.tensordot(other, own_corner, (2, 2)) + np.tensordot(blocks, other_corner, (2, 2))
        tensor = crossed + crossed.transpose(2, 3, 0, 1) + straight.swapaxes(1, 2)
        flat = halves.reshape(len(halves), self.axes.size)
        return flat @ tensor.reshape(self.axes.size, -1) @ flat.T

    def covariance(self) -> Gram:
        return Gram((stacks.sandwich(self.factor, self.inverse, self.factor),), {})
