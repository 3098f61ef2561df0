"""S with one small block for each level and nothing between levels, as one factor nested in another leaves it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.linalg import stacks
from rmixed.linalg.solvers.interface import not_definite


@dataclass(frozen=True)
class BlockDiagonalFactor:
    inverses: Array
    logdet: float

    def solve(self, rhs: Array) -> Array:
        tables = rhs.T.reshape(-1, *self.inverses.shape[1:])
        return stacks.multiply(tables, self.inverses).reshape(rhs.shape[::-1]).T

    def inverse(self) -> Array:
        return self.inverses[np.tri(len(self.inverses), dtype=bool)].ravel()


@dataclass(frozen=True)
class BlockDiagonalSolver:
    """The unknowns are a (columns, levels) table. The pattern is the blocks' lower triangle by rows, levels fastest."""

    columns: int
    levels: int
    name: str = "levels"

    @property
    def work(self) -> float:
        return 50.0 * self.columns**3 * self.levels

    def factor(self, values: Array) -> BlockDiagonalFactor:
        stack, lower = np.empty((self.columns, self.columns, self.levels)), np.tri(self.columns, dtype=bool)
        stack[lower] = stack.swapaxes(0, 1)[lower] = values.reshape(-1, self.levels)
        with np.errstate(all="ignore"):
            inverses, logdet = stacks.invert(stack)
        if not math.isfinite(logdet):
            raise not_definite()
        return BlockDiagonalFactor(inverses, float(logdet))
