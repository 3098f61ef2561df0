"""Which columns a model matrix has, by R's rule and in R's order, and the sparse form of a wide one.

The columns of a term are the products of its variables' columns, the first variable varying fastest.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, hstack

from rmixed.errors import DataError
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.language.terms import Terms
from rmixed.formula.limits import check_memory
from rmixed.formula.records import FixedTerm
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.values import Matrix, Value

# A matrix is sparse when it has at least this many cells and columns, and at most this share of them is filled.
_SPARSE_CELLS, _SPARSE_COLUMNS, _SPARSE_FILL = 4_000_000, 50, 0.1


class _Part(NamedTuple):
    """A variable within a term. A ``full`` factor has a column for every level."""

    variable: str
    coding: Coding
    full: bool

    @property
    def width(self) -> int:
        return len(self.coding.levels if self.full and self.coding.levels is not None else self.coding.endings)

    def names(self) -> list[str]:
        endings = labels(self.coding.levels) if self.full and self.coding.levels is not None else self.coding.endings
        return [self.variable + ending for ending in endings]

    def columns(self, value: Value) -> Any:
        """Its columns, as the rows of an array."""
        if self.coding.levels is not None:
            return self.coding.by_level(self.full).T.take(value.codes, axis=1)
        return value.values.T if isinstance(value, Matrix) else value.astype(np.float64, copy=False)[None]


@dataclass(frozen=True, eq=False)
class ColumnPlan:
    """Which columns a list of terms has. ``starts`` has each term's first column, and then the number of columns."""

    terms: Terms
    parts: list[tuple[_Part, ...]]
    starts: list[int]

    @property
    def width(self) -> int:
        return self.starts[-1]

    def names(self) -> tuple[str, ...]:
        names = ["(Intercept)"] if self.terms.intercept else []
        for parts in self.parts:
            names += [":".join(row[::-1]) for row in itertools.product(*(part.names() for part in parts[::-1]))]
        return tuple(names)

    def fixed_terms(self) -> tuple[FixedTerm, ...]:
        spans = zip(self.terms.labels, self.parts, itertools.pairwise(self.starts), strict=True)
        return tuple(
            FixedTerm(name, tuple(p.variable for p in parts), tuple(range(*span))) for name, parts, span in spans
        )

    def check_width(self, what: str, limit: int, advice: str) -> None:
        if self.width > limit:
            widest = max(zip(np.diff(np.array(self.starts, dtype=object)), self.terms.labels, strict=True))
            raise DataError(
                f"{what} would have {self.width:,} columns, {widest[0]:,} of them from {widest[1]}, "
                f"and the limit is {limit:,}. {advice}"
            )


def lay_out(terms: Terms, codings: Mapping[str, Coding]) -> ColumnPlan:
    """Without an intercept, the first factor that would have had contrasts gets all its levels instead."""
    spans_intercept = terms.intercept
    all_parts, starts = [], [int(terms.intercept)]
    for term, margins in zip(terms.terms, terms.has_margin, strict=True):
        parts = []
        for variable, has_margin in zip(term, margins, strict=True):
            coding = codings[variable.text]
            full = coding.levels is not None and not (has_margin and spans_intercept)
            spans_intercept |= coding.levels is not None
            parts.append(_Part(variable.text, coding, full))
        all_parts.append(tuple(parts))
        starts.append(starts[-1] + math.prod(part.width for part in parts))
    return ColumnPlan(terms, all_parts, starts)


def sparse_matrix(plan: ColumnPlan, values: Mapping[str, Value], n_rows: int) -> csc_array | None:
    """The matrix, if it is large and mostly zeros. formulaic would make a sparse matrix for each of its columns."""
    if plan.width < _SPARSE_COLUMNS or n_rows * plan.width < _SPARSE_CELLS:
        return None
    filled = plan.terms.intercept + sum(math.prod(map(_filled, parts)) for parts in plan.parts)
    if filled > _SPARSE_FILL * plan.width:
        return None
    check_memory(f"a sparse model matrix of {n_rows:,} rows", int(4 * filled * n_rows))
    return csc_array(hstack([_sparse_term(own, values, n_rows) for own in [()] * plan.terms.intercept + plan.parts]))


def _filled(part: _Part) -> float:
    """About how many of a variable's columns are not zero in a row."""
    levels = part.coding.levels
    return part.width if levels is None else np.count_nonzero(part.coding.by_level(part.full)) / len(levels)


def _sparse_term(parts: tuple[_Part, ...], values: Mapping[str, Value], n_rows: int) -> csc_array:
    rows, columns, entries, width = np.arange(n_rows), np.zeros(n_rows, np.intp), np.ones(n_rows), 1
    for part in parts:
        value, is_factor = values[part.variable], part.coding.levels is not None
        own = coo_array(
            csr_array(part.coding.by_level(part.full))[value.codes[rows]] if is_factor else part.columns(value).T[rows]
        )
        rows, columns, entries = rows[own.row], columns[own.row] + width * own.col, entries[own.row] * own.data
        width *= part.width
    return csc_array((entries, (rows, columns)), shape=(n_rows, width))
