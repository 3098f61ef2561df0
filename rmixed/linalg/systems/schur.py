"""The Schur complement S = I + R: from its blocks to the entries that a solver takes, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.gram import EffectLayout, Pair
from rmixed.linalg.solvers import analyse
from rmixed.linalg.systems.fill import Fill


class SchurComplement:
    """All blocks lie end to end in one flat array. Diagonal blocks hold both triangles; a solver wants one."""

    def __init__(self, layout: EffectLayout, fills: dict[Pair, Fill], solver: str) -> None:
        self.layout = EffectLayout(layout.shapes[1:])
        self._shapes = {(j, k): (layout.shapes[j][0], layout.shapes[k][0], len(f.outer)) for (j, k), f in fills.items()}
        rows, cols, diagonal, copies, originals, start = [], [], [], [], [], 0
        for (j, k), fill in fills.items():
            height, width, count = self._shapes[j, k]
            left, right = self._positions(j, fill.outer)[:, None], self._positions(k, fill.inner)[None]
            ordered = j < k or height == 1
            rows.append(np.broadcast_to(right if ordered else np.maximum(left, right), (height, width, count)).ravel())
            cols.append(np.broadcast_to(left if ordered else np.minimum(left, right), (height, width, count)).ravel())
            if j == k:
                places = start + np.arange(height * width).reshape(height, width, 1) * count + fill.direct
                a, b = np.triu_indices(height, 1)
                diagonal.append(places.diagonal().ravel())
                copies.append(places[a, b].ravel())
                originals.append(places[b, a].ravel())
            start += height * width * count
        self._diagonal, self._size = np.concatenate(diagonal), start
        self._copies, self._originals = np.concatenate(copies), np.concatenate(originals)
        self._distinct = np.delete(np.arange(start), self._copies) if len(self._copies) else slice(None)
        lower, upper = (np.concatenate(part)[self._distinct] for part in (rows, cols))
        self.solver = analyse(self.layout.total, lower, upper, solver)

    def _positions(self, j: int, levels: Indices) -> Indices:
        (columns, count), start = self.layout.shapes[j - 1], self.layout.slices[j - 1].start
        return (start + count * np.arange(columns, dtype=np.int32)[:, None]) + levels.astype(np.int32, copy=False)

    def factor(self, blocks: dict[Pair, Array]) -> Any:
        values = np.concatenate([block.ravel() for block in blocks.values()])
        values[self._diagonal] += 1.0
        return self.solver.factor(values[self._distinct])

    def unpack(self, entries: Array) -> dict[Pair, Array]:
        values = entries
        if len(self._copies):
            values = np.empty(self._size)
            values[self._distinct] = entries
            values[self._copies] = values[self._originals]
        blocks, start = {}, 0
        for pair, (height, width, count) in self._shapes.items():
            blocks[pair] = values[start : (start := start + height * width * count)].reshape(height, width, count)
        return blocks
