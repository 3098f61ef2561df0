"""One grouping factor: C is block-diagonal, with Cₗ = I + ΛᵀKₗΛ and Wₗ = Λ⁻ᵀCₗ⁻¹ΛᵀKₗ for each level."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.linalg import stacks
from rmixed.linalg.factored import Factored, RelativeFactor, System, contract
from rmixed.linalg.systems.reduced import FactoredReduced
from rmixed.linalg.z.gram import EffectLayout, Gram


class LevelSystem(System):
    name = "levels"

    def __init__(self, gram: Gram) -> None:
        self.gram = gram
        columns, levels = gram.layout.shapes[0]
        self.work = 200.0 * columns**3 * levels

    @cached_property
    def balanced(self) -> bool:  # type: ignore[override]
        sample = self.gram.diagonal[0][..., :10_000]  # no model with more levels is small enough for this to matter
        return bool(np.abs(sample - sample[..., :1]).max() <= 1e-9 * sample[0, 0, 0])

    def factor(self, roots: Sequence[RelativeFactor]) -> FactoredLevels | FactoredReduced:
        return factored_levels(self.gram, roots[0])

    def reweighted(self, gram: Gram) -> LevelSystem:
        return LevelSystem(gram)


def factored_levels(gram: Gram, root: RelativeFactor) -> FactoredLevels | FactoredReduced:
    return FactoredLevels(gram, root) if root.active is None else FactoredReduced(gram, root)


class FactoredLevels(Factored):
    def __init__(self, gram: Gram, root: RelativeFactor) -> None:
        self.layout, self.root, self.factor, self.dual = gram.layout, root, root.factor, root.dual
        self._adjoint = stacks.transposed(root.factor)
        self._half = stacks.premultiply(self._adjoint, gram.diagonal[0])
        self.inverse, self.logdet = stacks.invert(stacks.add_identity(stacks.postmultiply(self._half, self._adjoint)))
        self._blocks: Array | None = None

    @property
    def blocks(self) -> Array:
        """The stack of Wₗ."""
        if self._blocks is None:
            self._blocks = stacks.premultiply(self.root.dual, stacks.multiply(self.inverse, self._half))
        return self._blocks

    def spherical(self, projections: Array) -> Array:
        """The tables of C⁻¹ΛᵀZᵀM, from the rows of MᵀZ."""
        return stacks.multiply(stacks.postmultiply(self.layout.split(projections)[0], self._adjoint), self.inverse)

    def solve(self, projections: Array) -> tuple[Array, Array]:
        spherical = self.spherical(projections)
        effects, scores = (stacks.postmultiply(spherical, m) for m in (self.root.factor, self.root.dual))
        return EffectLayout.join([effects]), EffectLayout.join([scores])

    def product(self, effects: Array) -> Array:
        return EffectLayout.join([stacks.multiply(self.layout.split(effects)[0], self.blocks)])

    def traces(self) -> list[Array]:
        return [self.blocks.sum(-1)]

    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        (table,) = self.layout.split(scores)
        outer = np.einsum("...ral,...rbl->...abl", table, table)
        return contract(bases[0], self.blocks, 2 * outer - self.blocks, bases[0])

    def covariance(self) -> Gram:
        return Gram((stacks.sandwich(self.root.factor, self.inverse, self.root.factor),), {})
