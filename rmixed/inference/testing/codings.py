"""Other codings of the fixed terms as combinations of the columns of X, found without any rows.

A factor's columns are combinations of the constant and the indicators of its levels after the first. So a term's
columns are combinations of monomials: products of one such indicator, or one numeric column, for each of some
variables. Two codings are compared through their coefficients on the monomials.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg

from rmixed._typing import Array
from rmixed.formula.coding.matrices import ColumnPlan

Monomial = frozenset[tuple[str, int]]
# A variable's monomials, and its columns' coefficients on them.
Expansion = tuple[list[Monomial], Array]


def recodings(plan: ColumnPlan) -> tuple[Array, Array]:
    """X times these has treatment contrasts throughout, and an indicator for every cell of every term."""
    rows: dict[Monomial, int] = {frozenset(): 0}
    blocks = [_blocks(plan, expand, rows) for expand in (_own, _treatment, _cells)]
    own, treatment, cells = (_joined(each, len(rows)) for each in blocks)
    solved = linalg.lstsq(own, np.hstack([treatment, cells]), cond=1e-11, lapack_driver="gelsy")[0]
    solved[np.abs(solved) < 1e-12 * np.abs(solved).max(0)] = 0.0
    return solved[:, : own.shape[1]], solved[:, own.shape[1] :]


def _blocks(plan: ColumnPlan, expand: Callable[[Any], Expansion], rows: dict[Monomial, int]) -> list[tuple[Any, Array]]:
    """For each term, the places of its monomials among `rows`, which grow, and its coefficients."""
    blocks: list[tuple[Any, Array]] = [([0], np.ones((1, 1)))] if plan.terms.intercept else []
    for parts in plan.parts:
        monomials, matrices = zip(*map(expand, parts[::-1]), strict=True)
        places = [rows.setdefault(frozenset().union(*each), len(rows)) for each in itertools.product(*monomials)]
        blocks.append((places, reduce(lambda left, right: np.kron(left, right).astype(float), matrices)))
    return blocks


def _joined(blocks: list[tuple[Any, Array]], count: int) -> Array:
    matrix, start = np.zeros((count, sum(block.shape[1] for _, block in blocks))), 0
    for places, block in blocks:
        matrix[places, start : (start := start + block.shape[1])] = block
    return matrix


def _own(part: Any) -> Expansion:
    coding = part.coding
    if coding.matrix is None or part.full:
        return _indicators(part, () if part.full else coding.base)
    return _by_level(part, coding.matrix) if _is_factor(part) else _numeric(part)


def _treatment(part: Any) -> Expansion:
    return _indicators(part, () if part.full else 0)


def _cells(part: Any) -> Expansion:
    return _indicators(part, ())


def _is_factor(part: Any) -> bool:
    """Too few contrasts to tell all levels apart are scores, and stay as they are."""
    return part.coding.levels is not None and part.width >= len(part.coding.levels) - 1


def _indicators(part: Any, without: Any) -> Expansion:
    if not _is_factor(part):
        return _numeric(part)
    return _by_level(part, np.delete(np.eye(len(part.coding.levels)), without, axis=1))


def _by_level(part: Any, values: Array) -> Expansion:
    monomials = [frozenset(), *(frozenset({(part.variable, level)}) for level in range(1, len(values)))]
    return monomials, np.vstack([values[:1], values[1:] - values[0]])


def _numeric(part: Any) -> Expansion:
    return [frozenset({(part.variable, -1 - j)}) for j in range(part.width)], np.eye(part.width)
