"""A symmetric matrix between levels: from its blocks to the entries that a solver takes, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.solvers import Cholesky, Solver, analyse
from rmixed.linalg.solvers.block_diagonal import BlockDiagonalSolver
from rmixed.linalg.z.gram import EffectLayout, Pair


class BlockMatrix:
    """All blocks lie end to end in one flat array. Diagonal blocks hold both triangles; a solver wants one."""

    def __init__(self, layout: EffectLayout, patterns: Mapping[Pair, Any], solver: str) -> None:
        """Each pair of factors has blocks at the levels `outer` and `inner`; `direct` finds those on the diagonal."""
        self.layout = layout
        self._shapes = {
            (j, k): (layout.shapes[j][0], layout.shapes[k][0], len(p.outer)) for (j, k), p in patterns.items()
        }
        rows, cols, diagonal, copies, originals, start = [], [], [], [], [], 0
        for (j, k), pattern in patterns.items():
            height, width, count = self._shapes[j, k]
            left, right = self._positions(j, pattern.outer)[:, None], self._positions(k, pattern.inner)[None]
            ordered = j < k or height == 1
            rows.append(np.broadcast_to(right if ordered else np.maximum(left, right), (height, width, count)).ravel())
            cols.append(np.broadcast_to(left if ordered else np.minimum(left, right), (height, width, count)).ravel())
            if j == k:
                places = start + np.arange(height * width).reshape(height, width, 1) * count + pattern.direct
                a, b = np.triu_indices(height, 1)
                diagonal.append(places.diagonal().ravel())
                copies.append(places[a, b].ravel())
                originals.append(places[b, a].ravel())
            start += height * width * count
        self._diagonal, self.size = np.concatenate(diagonal), start
        self._copies, self._originals = np.concatenate(copies), np.concatenate(originals)
        self._distinct = np.delete(np.arange(start), self._copies) if len(self._copies) else slice(None)
        self.solver: Solver
        if solver == "auto" and len(patterns) == 1 and count == layout.shapes[0][1]:
            self.solver = BlockDiagonalSolver(*layout.shapes[0])
        else:
            lower, upper = (np.concatenate(part)[self._distinct] for part in (rows, cols))
            self.solver = analyse(self.layout.total, lower, upper, solver)

    def _positions(self, j: int, levels: Indices) -> Indices:
        (columns, count), start = self.layout.shapes[j], self.layout.slices[j].start
        return (start + count * np.arange(columns, dtype=np.int32)[:, None]) + levels.astype(np.int32, copy=False)

    def factor(self, blocks: dict[Pair, Array], identity: bool = False) -> Cholesky:
        """Of these blocks, in the order of the patterns, plus the `identity`."""
        values = np.concatenate([block.ravel() for block in blocks.values()])
        values[self._diagonal] += identity
        return self.solver.factor(values[self._distinct])

    def unpack(self, entries: Array) -> dict[Pair, Array]:
        values = entries
        if len(self._copies):
            values = np.empty(self.size)
            values[self._distinct] = entries
            values[self._copies] = values[self._originals]
        blocks, start = {}, 0
        for pair, (height, width, count) in self._shapes.items():
            blocks[pair] = values[start : (start := start + height * width * count)].reshape(height, width, count)
        return blocks
