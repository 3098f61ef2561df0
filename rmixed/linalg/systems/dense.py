"""Few effects in all: C is formed whole, because a handful of dense products beats any bookkeeping."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.factored import Factored, RelativeFactor, System, dense_curvature
from rmixed.linalg.stacks import inverse_cholesky, transposed
from rmixed.linalg.z.gram import Gram


class DenseSystem(System):
    name = "dense"

    def __init__(self, gram: Gram, places: list[Indices] | None = None) -> None:
        self.gram, layout = gram, gram.layout
        self.work = 10.0 * layout.total**3
        self.places = places or [
            _diagonal_places(table, layout.total) for table in layout.split(np.arange(layout.total, dtype=float))
        ]
        self.matrix = self.block_diagonal(gram.diagonal)
        for (j, k), cross in gram.cross.items():
            block = cross.spread(cross.values)
            self.matrix[layout.slices[j], layout.slices[k]] = block
            self.matrix[layout.slices[k], layout.slices[j]] = block.T

    def block_diagonal(self, stacks: Sequence[Array]) -> Array:
        lead, total = stacks[0].shape[:-3], self.gram.layout.total
        matrix = np.zeros((*lead, total * total))
        for place, stack in zip(self.places, stacks, strict=True):
            matrix[..., place] = stack
        return matrix.reshape(*lead, total, total)

    def diagonal_stacks(self, matrix: Array) -> list[Array]:
        flat = matrix.reshape(*matrix.shape[:-2], -1)
        return [flat.take(place, axis=-1) for place in self.places]

    def factor(self, roots: Sequence[RelativeFactor]) -> FactoredDense:
        return FactoredDense(self, roots)

    def reweighted(self, gram: Gram) -> DenseSystem:
        return DenseSystem(gram, self.places)


def _diagonal_places(positions: Array, total: int) -> Indices:
    return (positions[:, None] * total + positions).astype(np.intp)


class FactoredDense(Factored):
    def __init__(self, system: DenseSystem, roots: Sequence[RelativeFactor]) -> None:
        self._system, self.layout = system, system.gram.layout
        factor = system.block_diagonal([root.factor[..., None] for root in roots])
        dual = system.block_diagonal([root.dual[..., None] for root in roots])
        inverse = inverse_cholesky(transposed(factor) @ system.matrix @ factor + np.eye(self.layout.total))
        self.logdet = -2 * np.log(inverse.diagonal(0, -2, -1)).sum(-1)
        self._half, self._dual_half = inverse @ transposed(factor), inverse @ transposed(dual)
        self._full = system.matrix @ transposed(self._half) @ self._dual_half

    def solve(self, projections: Array) -> tuple[Array, Array]:
        # One triangle at a time: the explicit inverse loses the small effects beside huge variances.
        spherical = projections @ transposed(self._half)
        return spherical @ self._half, spherical @ self._dual_half

    def product(self, effects: Array) -> Array:
        return effects @ self._full

    def traces(self) -> list[Array]:
        return [stack.sum(-1) for stack in self._system.diagonal_stacks(self._full)]

    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        return dense_curvature(self.layout, self._full, bases, scores)

    def covariance(self) -> Gram:
        at, whole = self.layout.slices, self._half.T @ self._half
        cross = {
            (j, k): replace(block, values=block.collect(whole[at[j], at[k]]))
            for (j, k), block in self._system.gram.cross.items()
        }
        return Gram(tuple(self._system.diagonal_stacks(whole)), cross)
