"""Any design: all of S = R + ⊕ⱼ Aⱼ⁻¹ ⊗ I goes to one Cholesky factorisation, where R = ΛᵀK₀Λ.

With the levels' root L, C = LᵀSL. So logdet H = logdet S + Σ qⱼ logdet Aⱼ, C⁻¹ = L⁻¹S⁻¹L⁻ᵀ, and the traces of W are
those of Λ⁻ᵀRS⁻¹Λ⁻¹, which need S⁻¹ only on the pattern of K₀. A root that has no sparse inverse is multiplied into K₀.
If Q = A⁻¹ has parameters, logdet H changes by tr(S⁻¹(Q̇ ⊗ I)) − q tr(Q⁻¹Q̇), which needs S⁻¹ on the pattern of Q.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg import stacks
from rmixed.linalg.factored import MOST_EFFECTS_CHEAP, Factored, RelativeFactor, System
from rmixed.linalg.kernel_relations import KernelRelation
from rmixed.linalg.relations import DenseRelation, SparsePrecision
from rmixed.linalg.systems.blocks import BlockMatrix
from rmixed.linalg.z.gram import Cross, EffectLayout, Gram, Pair, meetings


class _Pattern(NamedTuple):
    """The pairs of levels in a block of S, and where among them lie the diagonal and the other blocks of K₀."""

    outer: Indices
    inner: Indices
    direct: Indices
    crossed: Indices | slice
    known: Any = None  # where the entries of A⁻¹ lie


def _prior_entries(count: int, relation: Any) -> tuple[Indices, Indices, Array]:
    """As `SparsePrecision.lower_entries`, also for independent levels."""
    return relation.lower_entries if relation else (np.arange(count), np.arange(count), np.ones(count))


def _own_pattern(count: int, cross: Cross | None, relation: Any) -> _Pattern:
    every, (rows, columns, _) = np.arange(count), _prior_entries(count, relation)
    first, second = (cross.first, cross.second) if cross else (every[:0], every[:0])
    pairs = np.concatenate([every, first, columns]), np.concatenate([every, second, rows])
    outer, inner, slots = meetings(*pairs, (count, count))
    return _Pattern(outer, inner, *np.split(slots, [count, count + len(first)]))


class SparseSystem(System):
    batched = False

    def __init__(self, gram: Gram, solver: str) -> None:
        self.gram, self.absorbed, shapes = gram, _absorb_dense_roots(gram), gram.layout.shapes
        relations = self.absorbed.relations or [None] * len(shapes)
        self.patterns = {
            (j, j): _own_pattern(count, self.absorbed.cross.get((j, j)), relations[j])
            for j, (_, count) in enumerate(shapes)
        }
        for (j, k), cross in self.absorbed.cross.items():
            self.patterns.setdefault((j, k), _Pattern(cross.first, cross.second, cross.first[:0], slice(None)))
        self.matrix = BlockMatrix(gram.layout, self.patterns, solver)
        self._take_priors()
        self.name, self.work = self.matrix.solver.name, 3 * self.matrix.solver.work + 300.0 * self.matrix.size
        self.cheap_curvature = gram.layout.total <= MOST_EFFECTS_CHEAP

    def _take_priors(self) -> None:
        """Each factor's A⁻¹ on its pattern, and Σ qⱼ logdet Aⱼ⁻¹."""
        shapes, self.priors, self.known_logdet = self.gram.layout.shapes, [], 0.0
        for j, relation in enumerate(self.absorbed.relations or [None] * len(shapes)):
            pattern, (order, count) = self.patterns[j, j], shapes[j]
            self.priors.append(np.bincount(pattern.known, _prior_entries(count, relation)[2], len(pattern.outer)))
            self.known_logdet += order * relation.logdet if isinstance(relation, SparsePrecision) else 0.0

    def factor(self, roots: Sequence[RelativeFactor]) -> FactoredSparse:
        return FactoredSparse(self, roots)

    def reweighted(self, gram: Gram) -> SparseSystem:
        system = copy.copy(self)
        system.gram, system.absorbed = gram, _absorb_dense_roots(gram)
        if gram.relations != self.gram.relations:
            system._take_priors()
        return system


class FactoredSparse(Factored):
    system: SparseSystem

    def __init__(self, system: SparseSystem, roots: Sequence[RelativeFactor]) -> None:
        self.system, self.roots, self.layout = system, roots, system.gram.layout
        gram, factors = system.absorbed, [root.factor.T for root in roots]
        self._diagonal = [stacks.sandwich(f, stack, f) for f, stack in zip(factors, gram.diagonal, strict=True)]
        self._cross = {(j, k): stacks.sandwich(factors[j], b.values, factors[k]) for (j, k), b in gram.cross.items()}
        self._cholesky = system.matrix.factor({pair: self._blocks(*pair) for pair in system.patterns})
        self.logdet = np.asarray(self._cholesky.logdet - system.known_logdet)

    def _blocks(self, j: int, k: int) -> Array:
        if j < k:
            return self._cross[j, k]
        pattern = self.system.patterns[j, j]
        blocks = np.eye(len(self._diagonal[j]))[..., None] * self.system.priors[j]
        blocks[..., pattern.direct] += self._diagonal[j]
        blocks[..., pattern.crossed] += self._cross.get((j, j), 0.0)
        return blocks

    def _times(self, matrices: Sequence[Array], effects: Array) -> Array:
        return EffectLayout.join(list(map(stacks.postmultiply, self.layout.split(effects), matrices)))

    def solve(self, projections: Array) -> tuple[Array, Array]:
        related, roots = self.system.absorbed.layout.map_related, self.roots
        right_side = related(SparsePrecision.inverse_adjoint, self._times([r.factor.T for r in roots], projections))
        spherical = related(SparsePrecision.inverse, self._cholesky.solve(right_side.T).T)
        return self._times([r.factor for r in roots], spherical), self._times([r.dual for r in roots], spherical)

    @cached_property
    def _inverse_blocks(self) -> dict[Pair, Array]:
        """S⁻¹ on the pattern of S."""
        return self.system.matrix.unpack(self._cholesky.inverse())

    def relation_traces(self, factor: int) -> Array:
        relation = cast(KernelRelation, self.layout.relations[factor])
        blocks, (outer, inner, *_) = self._inverse_blocks[factor, factor], self.system.patterns[factor, factor]
        inverse = blocks.trace() * np.where(outer == inner, 1.0, 2.0)
        return relation.precision_slopes(outer, inner) @ inverse - len(blocks) * relation.logdet_slopes

    @cached_property
    def _inverse(self) -> tuple[list[Array], dict[Pair, Array]]:
        """S⁻¹ on the pattern of R."""
        blocks, patterns = self._inverse_blocks, self.system.patterns
        diagonal = [blocks[j, j][..., patterns[j, j].direct] for j in range(len(self.roots))]
        return diagonal, {pair: blocks[pair][..., patterns[pair].crossed] for pair in self._cross}

    def traces(self) -> list[Array]:
        diagonal, cross = self._inverse
        sums = [np.einsum("abe,cbe->ac", *pair) for pair in zip(self._diagonal, diagonal, strict=True)]
        for (j, k), blocks in self._cross.items():
            sums[j] += np.einsum("abe,cbe->ac", blocks, cross[j, k])
            sums[k] += np.einsum("bae,bce->ac", blocks, cross[j, k])
        return [root.dual @ (total + total.T) @ root.dual.T / 2 for root, total in zip(self.roots, sums, strict=True)]

    def covariance(self) -> Gram:
        (diagonal, cross), factors, gram = self._inverse, [root.factor for root in self.roots], self.system.absorbed
        covariance = Gram(
            tuple(map(stacks.sandwich, factors, diagonal, factors)),
            {
                (j, k): replace(block, values=stacks.sandwich(factors[j], cross[j, k], factors[k]))
                for (j, k), block in gram.cross.items()
            },
        )
        return _congruent(
            covariance, {j: root.T for j, root in _dense_roots(self.system.gram).items()}, self.system.gram
        )


def _dense_roots(gram: Gram) -> dict[int, Array]:
    return {j: relation.root for j, relation in enumerate(gram.relations) if isinstance(relation, DenseRelation)}


def _absorb_dense_roots(gram: Gram) -> Gram:
    """The same K, with only sparse precisions left among its relations."""
    if not (roots := _dense_roots(gram)):
        return gram
    relations = tuple(None if j in roots else relation for j, relation in enumerate(gram.relations))
    return replace(_congruent(gram, roots, None), relations=relations)


def _congruent(gram: Gram, roots: dict[int, Array], like: Gram | None) -> Gram:
    """LᵀKL for the roots of some factors: on the pattern of `like`, or else with those factors' blocks in full."""
    diagonal, cross, shapes = list(gram.diagonal), dict(gram.cross), gram.layout.shapes
    for j, k in [(j, j) for j in roots] + [(j, k) for j, k in cross if j < k and (j in roots or k in roots)]:
        levels, every = (shapes[j][1], shapes[k][1]), np.arange(shapes[j][1])
        if block := cross.pop((j, k), None):
            whole = np.zeros((shapes[j][0], shapes[k][0], *levels))
            whole[..., block.first, block.second] = block.values
            if j == k:
                whole += whole.transpose(1, 0, 3, 2)
                whole[..., every, every] = diagonal[j]
            whole = roots[j].T @ whole if j in roots else whole
        else:
            whole = roots[j].T * diagonal[j][..., None, :]
        if like is not None and (j, k) not in like.cross:  # only the diagonal is wanted
            diagonal[j] = np.einsum("...lm,ml->...l", whole, roots[j])
            continue
        whole = whole @ roots[k] if k in roots else whole
        if j == k:
            diagonal[j] = whole[..., every, every]
        if like is None:
            first, second = np.triu_indices(len(every), 1) if j == k else np.indices(levels).reshape(2, -1)
            cross[j, k] = Cross(first, second, whole[..., first, second], levels)
        elif block := like.cross.get((j, k)):
            cross[j, k] = replace(block, values=whole[..., block.first, block.second])
    return Gram(tuple(diagonal), cross)
