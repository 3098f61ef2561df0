"""Several grouping factors: eliminate the first, which has the most effects, and factor what remains.

With Bⱼ = K₀ⱼ and Yⱼ = C₀⁻¹Λ₀ᵀBⱼ, the Schur complement is S = I + R, where Rⱼₖ = Λⱼᵀ(Kⱼₖ − BⱼᵀΛ₀Yₖ)Λₖ.
With V = ΛS⁻¹Λᵀ, the diagonal blocks of W are those of W₀ − Λ₀⁻ᵀYVYᵀΛ₀⁻¹ for the first factor, and of Λ⁻ᵀRS⁻¹Λ⁻¹
for the others. Both need S⁻¹ only on the pattern of S.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from rmixed._typing import Array
from rmixed.linalg import stacks
from rmixed.linalg.factored import MOST_EFFECTS_CHEAP, Factored, RelativeFactor, System
from rmixed.linalg.solvers.dense import DenseFactor
from rmixed.linalg.systems.blocks import BlockMatrix
from rmixed.linalg.systems.fill import plan_fill
from rmixed.linalg.systems.fill_interface import Fill
from rmixed.linalg.systems.one_factor import factored_levels
from rmixed.linalg.systems.reduced import FactoredReduced
from rmixed.linalg.z.gram import EffectLayout, Gram, Pair

# A difference below this share of its terms has lost too many digits, and is computed in a slower way.
_LEAST_DIFFERENCE = 1e-5
# From this work on, iterative steps repay the loading of their loops, if they are so many times quicker.
_LEAST_ROUGH_WORK, _ROUGH_ADVANTAGE = 1e10, 6
# The step of a central difference in Λ, and the least scale that is divided by to find its direction.
_STEP, _LEAST_SCALE = 1e-4, 1e-8


class EliminatedSystem(System):
    batched = False

    def __init__(self, gram: Gram, solver: str) -> None:
        self.gram, shapes = gram, gram.layout.shapes
        self.fills: dict[Pair, Fill] = {}
        for j, k in combinations_with_replacement(range(1, len(shapes)), 2):
            every = np.arange(shapes[j][1])
            direct = (every, every) if j == k else (gram.cross[j, k].first, gram.cross[j, k].second)
            self.fills[j, k] = plan_fill(gram.cross[0, j], gram.cross[0, k], direct)
        patterns = {(j - 1, k - 1): fill for (j, k), fill in self.fills.items()}
        self.schur = BlockMatrix(EffectLayout(shapes[1:]), patterns, solver)
        self.name = self.schur.solver.name
        filling = sum(fill.work * shapes[0][0] * shapes[j][0] * shapes[k][0] for (j, k), fill in self.fills.items())
        self.work = 3 * self.schur.solver.work + 2 * filling + 200.0 * shapes[0][0] ** 3 * shapes[0][1]
        self.cheap_curvature = gram.layout.total <= MOST_EFFECTS_CHEAP

    def factor(self, roots: Sequence[RelativeFactor]) -> FactoredEliminated:
        return FactoredEliminated(self, roots) if roots[0].active is None else FactoredBesideReduced(self, roots)

    def reweighted(self, gram: Gram) -> EliminatedSystem:
        system = copy.copy(self)
        system.gram = gram
        return system

    def rough(self) -> System | None:
        """Where S is sparse the levels are poorly mixed, and iterations would be many."""
        if self.work < _LEAST_ROUGH_WORK or self.name != "dense":
            return None
        from rmixed.linalg.systems.iterative import IterativeSystem

        quick = IterativeSystem(self.gram)
        return quick if _ROUGH_ADVANTAGE * quick.work < self.work else None


class FactoredEliminated(Factored):
    system: EliminatedSystem

    def __init__(self, system: EliminatedSystem, roots: Sequence[RelativeFactor]) -> None:
        self.system, self.roots, self.layout = system, roots, system.gram.layout
        self._first = factored_levels(Gram(system.gram.diagonal[:1], {}), roots[0])
        self._factors = [self._first.factor, *(root.factor for root in roots[1:])]
        self._duals = [self._first.dual, *(root.dual for root in roots[1:])]
        self._couplings = {j: system.gram.cross[0, j] for j in range(1, len(roots))}
        scaled = {j: stacks.premultiply(self._factors[0].T, b.values) for j, b in self._couplings.items()}
        self._solved = {
            j: stacks.multiply(self._first.inverse.take(b.first, axis=-1), scaled[j])
            for j, b in self._couplings.items()
        }
        self._reduced = {(j, k): self._reduce(j, k, scaled[j]) for j, k in system.fills}
        self._schur = system.schur.factor(self._reduced, identity=True)
        self.logdet = self._first.logdet + self._schur.logdet

    def _reduce(self, j: int, k: int, scaled: Array) -> Array:
        """The blocks of Rⱼₖ. Λⱼ and Λₖ go on first, since the fill can be far larger than its two factors."""
        gram, fill = self.system.gram, self.system.fills[j, k]
        left, right = self.roots[j].factor.T, self.roots[k].factor.T
        blocks = fill.product(stacks.postmultiply(scaled, -left), stacks.postmultiply(self._solved[k], right))
        own = gram.diagonal[j] if j == k else gram.cross[j, k].values
        blocks[..., fill.direct] += stacks.sandwich(left, own, right)
        return blocks

    def solve(self, projections: Array) -> tuple[Array, Array]:
        at = self.layout.slices
        first = projections[:, at[0]]
        alone = EffectLayout.join([stacks.postmultiply(self._first.spherical(first), self._factors[0])])
        reduced = [projections[:, at[j]] - block.backward(alone) for j, block in self._couplings.items()]
        rest = self.system.schur.layout.split(self._schur.solve(self._right_side(reduced).T).T)
        for (j, block), table in zip(self._couplings.items(), rest, strict=True):
            first = first - block.forward(EffectLayout.join([stacks.postmultiply(table, self._factors[j])]))
        spherical = [self._first.spherical(first), *rest]
        return _mapped(self.layout, spherical, self._factors), _mapped(self.layout, spherical, self._duals)

    def quadratic(self, effects: Array) -> Array:
        """What it would be with the first factor alone in H, less the others' share: that is half of a solution."""
        gram, parts = self.system.gram, [effects[:, at] for at in self.layout.slices]
        tables = zip(self.layout.split(effects), gram.diagonal, strict=True)
        rows = [EffectLayout.join([stacks.multiply(table, stack)]) for table, stack in tables]
        for (j, k), block in gram.cross.items():
            rows[j] += block.forward(parts[k])
        alone, rows[0] = self._first.solve(rows[0])
        remaining = [parts[0] - alone, *parts[1:]]
        for (j, k), block in gram.cross.items():
            rows[k] += block.backward(remaining[j])
        gross = np.sum([part @ row.T for part, row in zip(parts, rows, strict=True)], axis=0)
        right_side = self._right_side(rows[1:])
        net = gross - right_side @ self._schur.solve(right_side.T)
        return net if (net.diagonal() >= _LEAST_DIFFERENCE * gross.diagonal()).all() else super().quadratic(effects)

    def _right_side(self, reduced: Sequence[Array]) -> Array:
        """The rows to solve S for, from what the first factor leaves of each other one's projections."""
        tables = zip(self.system.schur.layout.split(np.hstack(reduced)), self._factors[1:], strict=True)
        return EffectLayout.join([stacks.postmultiply(table, factor.T) for table, factor in tables])

    @cached_property
    def _inverse(self) -> dict[Pair, Array]:
        """The stored blocks of S⁻¹, with those on the diagonal halved: S⁻¹ is this plus its transpose."""
        blocks = dict(zip(self.system.fills, self.system.schur.unpack(self._schur.inverse()).values(), strict=True))
        for j in self._couplings:
            blocks[j, j][..., self.system.fills[j, j].direct] *= 0.5
        return blocks

    @cached_property
    def _weighted(self) -> dict[int, Array]:
        """YⱼΛⱼ."""
        return {j: stacks.postmultiply(solved, self.roots[j].factor.T) for j, solved in self._solved.items()}

    @cached_property
    def _on_all_axes(self) -> dict[int, Array]:
        """`_weighted`, with a row for each of the first factor's axes."""
        return self._weighted

    def traces(self) -> list[Array]:
        sums = [np.zeros((q, q)) for q, _ in self.layout.shapes]
        for (j, k), fill in self.system.fills.items():
            reduced, inverse = self._reduced[j, k], self._inverse[j, k]
            half = np.einsum("abe,cbe->ac", fill.left_adjoint(inverse, self._on_all_axes[k]), self._on_all_axes[j])
            sums[0] -= half + half.T
            sums[j] += np.einsum("abe,cbe->ac", reduced, inverse)
            sums[k] += np.einsum("bae,bce->ac", reduced, inverse)
        traces = [root.dual @ total @ root.dual.T for root, total in zip(self.roots, sums, strict=True)]
        traces[0] += self._first.traces()[0]
        return [(trace + trace.T) / 2 for trace in traces]

    def _last_block(self) -> tuple[int, Array | None]:
        """That of Λ⁻ᵀ(I − S⁻¹)Λ⁻¹, unless a variance is so small that the difference loses its digits."""
        start, inverse = self._last_inverse()
        if inverse is not None:
            block = np.negative(inverse, out=inverse)
            block[np.diag_indices(len(block))] += 1
            if block.diagonal().min() > _LEAST_DIFFERENCE:
                layout = EffectLayout(self.layout.shapes[start:])
                for _ in range(2):
                    block = _mapped(layout, layout.split(block.T), self._duals[start:])
                return start, block
        return super()._last_block()

    def _last_inverse(self) -> tuple[int, Array | None]:
        """S⁻¹ whole if the traces have left it, or else its last factor's block if that is quickly solved for."""
        whole = self._schur.whole_inverse() if isinstance(self._schur, DenseFactor) else None
        if whole is not None and whole.diagonal().max() < 1 - _LEAST_DIFFERENCE:
            return 1, whole
        schur, last = self.system.schur, len(self.roots) - 1
        size, total = math.prod(self.layout.shapes[last]), schur.layout.total
        if size * (4 * (schur.solver.work * total) ** 0.5 + 20 * total) > self.system.work:
            return last, None
        return last, self._schur.solve(np.eye(total, size, size - total))[-size:]

    def covariance(self) -> Gram:
        gram, factors = self.system.gram, self._factors
        mixed = {j: np.zeros(weighted.shape) for j, weighted in self._weighted.items()}
        diagonal, cross = {}, {}
        for (j, k), fill in self.system.fills.items():
            inverse = self._inverse[j, k]
            mixed[j] += fill.left_adjoint(inverse, self._weighted[k])
            mixed[k] += fill.right_adjoint(inverse, self._weighted[j])
            own = stacks.sandwich(factors[j], inverse[..., fill.direct], factors[k])
            if j == k:
                diagonal[j] = 2 * own
            else:
                cross[j, k] = replace(gram.cross[j, k], values=own)
        first = self._first.inverse.copy()
        for j, block in self._couplings.items():
            first += stacks.sum_by(
                block.first, stacks.multiply_transposed(mixed[j], self._weighted[j]), block.levels[0]
            )
            cross[0, j] = replace(block, values=stacks.sandwich(-factors[0], mixed[j], factors[j]))
        return Gram((stacks.sandwich(factors[0], first, factors[0]), *diagonal.values()), cross)


class FactoredBesideReduced(FactoredEliminated):
    """The first factor has a reduced rank, so what needs the inverse of its Λ is a difference."""

    _first: FactoredReduced

    def solve(self, projections: Array) -> tuple[Array, Array]:
        (effects, scores), at = super().solve(projections), self.layout.slices
        explained = sum(block.forward(effects[:, at[j]]) for j, block in self._couplings.items())
        scores[:, at[0]] = self._first.solve(projections[:, at[0]] - explained)[1]
        return effects, scores

    @cached_property
    def _on_all_axes(self) -> dict[int, Array]:
        root, found = self.roots[0], {}
        for j, block in self._couplings.items():
            half = self._first.half.take(block.first, axis=-1).swapaxes(0, 1)
            remaining = block.values - stacks.multiply(half, self._solved[j])
            found[j] = stacks.sandwich(root.factor.T, remaining, self.roots[j].factor.T)
            found[j][root.active] = self._weighted[j]
        return found

    def rough_curvature(self, bases: Sequence[Array], changed: Array) -> Array:
        """The average information is poor for many loadings. Few other effects hardly change their tr(W Gξ W Gζ)."""
        rough, own = self.quadratic(changed), slice(len(bases[0]))
        if self.system.schur.layout.total <= self.layout.shapes[0][1]:
            rough[own, own] = 2 * rough[own, own] + self._first.curvature(bases[:1], changed[:0, self.layout.slices[0]])
        return rough

    def _trace_derivatives(self, bases: Sequence[Array]) -> Array:
        """The first factor's columns are central differences that keep its rank."""
        if (halves := self._first.halves(bases[0])) is None:
            return super()._trace_derivatives(bases)
        count, scales = len(halves), np.maximum(self.roots[0].scales[self.roots[0].active], _LEAST_SCALE)
        result = np.pad(super()._trace_derivatives([bases[0][:0], *bases[1:]]), (count, 0))

        def slopes(change: Array) -> Array:
            traces = self.system.factor([RelativeFactor.narrow(self._first.factor + change), *self.roots[1:]]).traces()
            return np.concatenate([np.tensordot(basis, trace) for basis, trace in zip(bases, traces, strict=True)])

        # Within Λ's own axes, the shortest move gives each change to the column with the larger scale.
        axes = self._first.axes
        within = axes.T @ halves
        moves = (halves - axes @ within) / scales + axes @ (2 * within * scales / np.add.outer(scales**2, scales**2))
        for i, move in enumerate(moves):
            step = _STEP / (np.linalg.norm(move / np.maximum(scales, 1.0)) or 1.0)
            result[i] = result[:, i] = (slopes(step * move) - slopes(-step * move)) / (2 * step)
        return result


def _mapped(layout: EffectLayout, tables: Sequence[Array], matrices: Sequence[Array]) -> Array:
    """Each factor's matrix times its tables, as vectors of effects."""
    joined = np.empty((len(tables[0]), layout.total))
    for target, table, matrix in zip(layout.split(joined), tables, matrices, strict=True):
        (np.multiply if len(matrix) == 1 else np.matmul)(matrix, table, out=target)
    return joined
