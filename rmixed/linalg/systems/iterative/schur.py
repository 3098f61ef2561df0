"""The Schur complement of the first factor, applied without being formed, and scaled by its diagonal blocks.

With B = K₀ᵣ and M = Λ₀C₀⁻¹Λ₀ᵀ, the remaining factors have K̄ = Kᵣᵣ − BᵀMB and S = I + ΛᵀK̄Λ. Each level's own block of
S is LLᵀ. With P = ΛL⁻ᵀ, the scaled matrix is L⁻¹SL⁻ᵀ = I + E, where E is PᵀK̄P without its diagonal blocks.
Vectors are the columns of a (size, k) array.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array
from rmixed.linalg import stacks
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.systems.iterative.kernels import Coupling, sum_congruent
from rmixed.linalg.systems.one_factor import FactoredLevels
from rmixed.linalg.z.gram import Cross, EffectLayout, Gram


class Couplings:
    """K, with each factor's `Coupling` to those after it. `rest` is the layout of all factors but the first."""

    def __init__(self, gram: Gram) -> None:
        self.gram, self.rest = gram, EffectLayout(gram.layout.shapes[1:])
        offsets = [at.start for at in self.rest.slices]
        self.by_factor = [Coupling(self.later(j), offsets[j:], self.rest.total) for j in range(len(offsets))]

    def later(self, j: int) -> list[Cross]:
        return [self.gram.cross[j, k] for k in range(j + 1, len(self.gram.diagonal))]

    def reweighted(self, gram: Gram) -> Couplings:
        couplings = copy.copy(self)
        couplings.gram = gram
        couplings.by_factor = [old.with_values(couplings.later(j)) for j, old in enumerate(self.by_factor)]
        return couplings

    def tables(self, vectors: Array) -> list[Array]:
        """A (q, levels, k) view for each remaining factor."""
        return [vectors[at].reshape(*shape, -1) for at, shape in zip(self.rest.slices, self.rest.shapes, strict=True)]

    def by_level(self, matrices: Sequence[Array], vectors: Array) -> Array:
        """A block-diagonal matrix, given as a stack for each remaining factor, times the vectors."""
        product = np.empty(vectors.shape)
        for stack, table, target in zip(matrices, self.tables(vectors), self.tables(product), strict=True):
            np.multiply(stack[:, 0, :, None], table[0], out=target)
            for b in range(1, len(table)):
                target += stack[:, b, :, None] * table[b]
        return product


class ScaledSchur:
    """By remaining factor, stacks of K̄'s diagonal blocks as `own`, of L⁻ᵀ as `unscale`, and of P as `to_effects`."""

    def __init__(self, couplings: Couplings, roots: Sequence[RelativeFactor]) -> None:
        gram, self.couplings, self.roots = couplings.gram, couplings, roots[1:]
        self.first = FactoredLevels(Gram(gram.diagonal[:1], {}), roots[0])
        self.first_covariance = self.first.covariance().diagonal[0]
        self._removal = -self.first_covariance
        self._explained = [
            sum_congruent(b.values.swapaxes(0, 1), self.first_covariance, b.first, b.second, b.levels[1])
            for b in couplings.later(0)
        ]
        self.own = [whole - part for whole, part in zip(gram.diagonal[1:], self._explained, strict=True)]
        self._blocks = [
            stacks.add_identity(stacks.sandwich(root.factor.T, own, root.factor.T))
            for root, own in zip(self.roots, self.own, strict=True)
        ]
        self.unscale = [stacks.invert(stacks.cholesky(block))[0].swapaxes(0, 1) for block in self._blocks]
        self.to_effects = [stacks.premultiply(r.factor, u) for r, u in zip(self.roots, self.unscale, strict=True)]

    @property
    def diagonal_logdet(self) -> float:
        """logdet C − logdet(I + E)."""
        return float(self.first.logdet - 2 * sum(np.log(stack.diagonal()).sum() for stack in self.unscale))

    def effects(self, vectors: Array) -> Array:
        """P·vectors."""
        return self.couplings.by_level(self.to_effects, vectors)

    def scaled(self, projections: Array) -> Array:
        """Pᵀ·projections."""
        return self.couplings.by_level([stack.swapaxes(0, 1) for stack in self.to_effects], projections)

    def crossed(self, effects: Array) -> tuple[Array, Array]:
        """B·effects, and K̄ without its diagonal blocks times the effects."""
        couplings = self.couplings
        forward, product = couplings.by_factor[0].both(effects, stack=self._removal)
        product += couplings.by_level(self._explained, effects)
        each = zip(couplings.by_factor[1:], couplings.tables(effects), couplings.tables(product), strict=False)
        for coupling, table, target in each:
            own, others = coupling.both(effects, table)
            target += own
            product += others
        return forward, product

    def times_e(self, vectors: Array) -> Array:
        return self.scaled(self.crossed(self.effects(vectors))[1])

    def from_fixed_axes(self, vectors: Array) -> Array:
        """Rotate vectors from coordinates that depend on ΛΛᵀ alone. A root's own axes can flip or swap at any step."""
        rotations = []
        for root, block, unscale in zip(self.roots, self._blocks, self.unscale, strict=True):
            fixed = stacks.cholesky(stacks.sandwich(root.axes, block, root.axes))
            rotations.append(stacks.multiply(unscale.swapaxes(0, 1), stacks.premultiply(root.axes.T, fixed)))
        return self.couplings.by_level(rotations, vectors)
