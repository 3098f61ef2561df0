"""H by the Schur complement of `schur.py` and the probes of `probes.py`. Solutions are exact; the rest is estimated.

The remaining effects have the conditional covariance Σ = P(I + E)⁻¹Pᵀ, estimated as blocks on the diagonal plus a
matrix of low rank. The first factor's is M + MBΣBᵀM, and the two have the covariance −MBΣ.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.linalg import stacks
from rmixed.linalg.factored import Factored, RelativeFactor, System
from rmixed.linalg.systems.iterative.kernels import paired_products, sum_congruent
from rmixed.linalg.systems.iterative.krylov import conjugate_gradients
from rmixed.linalg.systems.iterative.probes import Probes, outlying_directions, signs
from rmixed.linalg.systems.iterative.schur import Couplings, ScaledSchur
from rmixed.linalg.z.gram import Gram

# Products with W serve only in second derivatives, which need few digits.
_TOLERANCE, _PRODUCT_TOLERANCE = 1e-9, 1e-5
# Arrays with a row for each effect have at most so many entries, or else as many columns as the least count of probes.
_MOST_ENTRIES, _LEAST_PROBES = 12_000_000, 16
# The relative error at which the variances of single effects are reported.
_VARIANCE_ERROR = 0.01


class IterativeSystem(System):
    name = "iterative"
    batched = cheap_curvature = False

    def __init__(self, gram: Gram, probes: int = _LEAST_PROBES) -> None:
        if not gram.is_plain:
            raise OptionError(
                "solver='iterative' needs independent levels and one level a row, so it does not take related=, mm(), "
                "or a residual= whose subjects span several levels of a grouping factor. Use solver='auto'."
            )
        self.gram, self.couplings = gram, Couplings(gram)
        self._most_probes = min(max(_MOST_ENTRIES // gram.layout.total, _LEAST_PROBES), self.couplings.rest.total)
        self.outlying = outlying_directions(self.couplings, self._most_probes)
        self._set_probes(probes)

    def _set_probes(self, count: int) -> None:
        self.probes = min(max(count, _LEAST_PROBES), self._most_probes)
        self.random = signs(self.couplings.rest.total, self.probes)
        entries = sum(cross.values.size for cross in self.gram.cross.values()) + 10 * self.gram.layout.total
        self.work = 5e6 + 200.0 * (self.probes + self.outlying.shape[1]) * entries

    def with_probes(self, count: int) -> IterativeSystem:
        if min(count, self._most_probes) <= self.probes:
            return self
        system = copy.copy(self)
        system._set_probes(count)
        return system

    def factor(self, roots: Sequence[RelativeFactor]) -> FactoredIterative:
        return FactoredIterative(self, roots, ScaledSchur(self.couplings, roots))

    def reweighted(self, gram: Gram) -> IterativeSystem:
        system = copy.copy(self)
        system.gram, system.couplings = gram, self.couplings.reweighted(gram)
        return system


class FactoredIterative(Factored):
    system: IterativeSystem
    difference_step = 3e-4

    def __init__(self, system: IterativeSystem, roots: Sequence[RelativeFactor], schur: ScaledSchur) -> None:
        self.system, self.roots, self.layout, self._schur = system, roots, system.gram.layout, schur

    def solve(self, projections: Array, tolerance: float = _TOLERANCE) -> tuple[Array, Array]:
        found, step = np.empty((2, *projections.shape)), max(_MOST_ENTRIES // self.layout.total, 1)
        for start in range(0, len(projections), step):
            found[:, start : start + step] = self._solve(projections[start : start + step], tolerance)
        return found[0], found[1]

    def product(self, effects: Array) -> Array:
        return self.solve(self.system.gram.multiply(effects), _PRODUCT_TOLERANCE)[1]

    def _solve(self, projections: Array, tolerance: float) -> tuple[Array, Array]:
        schur, couplings, (order, levels) = self._schur, self.system.couplings, self.layout.shapes[0]
        own, others = np.split(projections, [order * levels], axis=1)
        alone = schur.first.solve(own)[0].T.reshape(order, levels, -1)
        right_side = schur.scaled(others.T - couplings.by_factor[0].backward(alone))
        solution = conjugate_gradients(schur.times_e, right_side, tolerance).x
        effects, scores = schur.effects(solution), couplings.by_level(self._to_scores, solution)
        first = schur.first.solve(own - couplings.by_factor[0].forward(effects).reshape(order * levels, -1).T)
        return np.hstack([first[0], effects.T]), np.hstack([first[1], scores.T])

    @cached_property
    def _to_scores(self) -> list[Array]:
        """Λ⁻ᵀL⁻ᵀ."""
        return [stacks.premultiply(r.dual, u) for r, u in zip(self._schur.roots, self._schur.unscale, strict=True)]

    @cached_property
    def _probes(self) -> Probes:
        return Probes.through(self._schur, self.system.outlying, self.system.random)

    @property
    def logdet(self) -> Array:  # type: ignore[override]
        return np.asarray(self._schur.diagonal_logdet + self._probes.weights @ self._probes.logs)

    @property
    def error(self) -> float:  # type: ignore[override]
        return self._probes.logdet_error

    def replicates(self, count: int) -> Iterator[FactoredIterative]:
        for index in range(count if self._probes.n_random else 0):
            replicate = FactoredIterative(self.system, self.roots, self._schur)
            replicate._probes = self._probes.group(index, count)
            yield replicate

    def refined(self) -> FactoredIterative:
        # Powers of two keep the count the same at nearby points, whose results may be differenced.
        wanted = 2 ** int(np.ceil(2 * np.log2(max(self._probes.spread / _VARIANCE_ERROR, 1.0))))
        system = self.system.with_probes(wanted)
        return self if system is self.system else FactoredIterative(system, self.roots, self._schur)

    def _outer(self, left: Array, right: Array) -> Array:
        """Each level's block of Σ w left·rightᵀ, for two tables."""
        return np.einsum("alk,blk,k->abl", left, right, self._probes.weights)

    def _level_outer(self, left: Array, right: Array) -> Iterator[Array]:
        return map(self._outer, *map(self.system.couplings.tables, (left, right)))

    @cached_property
    def _level_parts(self) -> list[Array]:
        """The block-diagonal part of the estimated (I + E)⁻¹, times Pᵀ."""
        blocks = map(stacks.add_identity, self._level_outer(self._probes.y, self._probes.z))
        return list(map(stacks.multiply_transposed, blocks, self._schur.to_effects))

    @cached_property
    def _level_covariances(self) -> list[Array]:
        """The block-diagonal part of Σ."""
        return [_symmetric(stack) for stack in map(stacks.multiply, self._schur.to_effects, self._level_parts)]

    @cached_property
    def _seen_from_first(self) -> Array:
        """The diagonal blocks of BΣBᵀ."""
        total = _symmetric(self._outer(self._probes.corrected, self._probes.reached))
        for block, stack in zip(self.system.couplings.later(0), self._level_covariances, strict=True):
            total += sum_congruent(block.values, stack, block.second, block.first, block.levels[0])
        return total

    def traces(self) -> list[Array]:
        """W is Λ⁻ᵀL⁻ᵀ(I + E)⁻¹PᵀK̄ on the remaining factors. With δ on its left, that stays finite as Λ vanishes."""
        schur, root = self._schur, self.roots[0]
        shrinkage = stacks.sandwich(root.dual, schur.first.inverse, root.factor)
        explained = np.einsum("abl,cbl->ac", stacks.multiply(shrinkage, self._seen_from_first), shrinkage)
        traces, probed = (
            [schur.first.traces()[0] - explained],
            self._level_outer(self._probes.delta, self._probes.pulled),
        )
        for to_scores, part, own, more in zip(self._to_scores, self._level_parts, schur.own, probed, strict=True):
            traces.append(np.einsum("abl,bcl->ac", to_scores, stacks.multiply(part, own) + more))
        return [_symmetric(trace) for trace in traces]

    def covariance(self) -> Gram:
        schur, probes, gram, half = self._schur, self._probes, self.system.gram, self._probes.weights / 2
        z, delta, first = schur.effects(probes.z), schur.effects(probes.delta), schur.first_covariance
        # The part of low rank is left·rightᵀ.
        left, right = (self.system.couplings.tables(np.hstack(p)) for p in ([delta * half, z * half], [z, delta]))
        reached = np.concatenate([probes.corrected * half, probes.reached * half], axis=-1)
        diagonal = [first + stacks.multiply(stacks.multiply(first, self._seen_from_first), first)]
        for stack, a, b in zip(self._level_covariances, left, right, strict=True):
            diagonal.append(stack + np.einsum("alk,blk->abl", a, b))
        cross = {}
        for (j, k), block in gram.cross.items():
            values = paired_products(block, left[j - 1] if j else reached, right[k - 1])
            if not j:
                values += stacks.multiply(block.values, self._level_covariances[k - 1].take(block.second, axis=-1))
                values = stacks.multiply((-first).take(block.first, axis=-1), values)
            cross[j, k] = replace(block, values=values)
        return Gram(tuple(diagonal), cross)


def _symmetric(stack: Array) -> Array:
    return (stack + stack.swapaxes(0, 1)) / 2
