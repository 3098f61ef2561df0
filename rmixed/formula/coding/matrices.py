"""Model matrices, with R's columns in R's order.

The columns of a term are the products of its variables' columns, the first variable varying fastest. Factors coded
by indicators only choose the column in which a row's product goes, so they cost one pass however many levels they have.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.design import FixedTerm
from rmixed.formula.language.terms import Terms
from rmixed.formula.limits import check_memory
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

    @property
    def is_indicator(self) -> bool:
        return self.coding.levels is not None and (self.full or self.coding.matrix is None)

    def names(self) -> list[str]:
        endings = labels(self.coding.levels) if self.full and self.coding.levels is not None else self.coding.endings
        return [self.variable + ending for ending in endings]


@dataclass(frozen=True, eq=False)
class ColumnPlan:
    """Which columns a list of terms has. ``starts`` has each term's first column, and then the number of columns."""

    terms: Terms
    parts: list[list[_Part]]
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
        all_parts.append(parts)
        starts.append(starts[-1] + math.prod(part.width for part in parts))
    return ColumnPlan(terms, all_parts, starts)


def dense_matrix(layout: ColumnPlan, values: Mapping[str, Value], n_rows: int) -> Array:
    """The matrix in Fortran order. Factors among ``values`` have the levels of their codings."""
    check_memory(f"a model matrix of {n_rows:,} rows and {layout.width:,} columns", n_rows * layout.width)
    matrix = np.zeros((n_rows, layout.width), order="F")
    for rows, columns, entries in _entries(layout, values):
        if rows is None:
            matrix[:, columns] = entries
        else:
            matrix.T.reshape(-1)[columns * n_rows + rows] = entries
    return matrix


def model_matrix(layout: ColumnPlan, values: Mapping[str, Value], n_rows: int) -> Array | csc_array:
    """The matrix, sparse if it is large and mostly zeros."""
    if layout.width < _SPARSE_COLUMNS or n_rows * layout.width < _SPARSE_CELLS:
        return dense_matrix(layout, values, n_rows)
    filled = layout.terms.intercept + sum(math.prod(map(_filled, parts)) for parts in layout.parts)
    if filled > _SPARSE_FILL * layout.width:
        return dense_matrix(layout, values, n_rows)
    check_memory(f"a sparse model matrix of {n_rows:,} rows", int(4 * filled * n_rows))
    triplets = []
    for rows, columns, entries in _entries(layout, values):
        rows, columns, entries = np.broadcast_arrays(np.arange(n_rows) if rows is None else rows, columns, entries)
        kept = entries != 0
        triplets.append((rows[kept], columns[kept], entries[kept]))
    rows, columns, entries = map(np.concatenate, zip(*triplets, strict=True))
    return csc_array((entries, (rows, columns)), shape=(n_rows, layout.width), dtype=np.float64)


def _filled(part: _Part) -> float:
    """About how many of a variable's columns are not zero in a row."""
    if part.is_indicator:
        return 1
    matrix = part.coding.matrix
    return part.width if matrix is None else np.count_nonzero(matrix) / len(matrix)


def _entries(layout: ColumnPlan, values: Mapping[str, Value]) -> Iterator[tuple[Any, Any, Any]]:
    """Rows, their columns and their entries. Rows of None are all rows, and then they share one column."""
    if layout.terms.intercept:
        yield None, 0, 1.0
    for start, parts in zip(layout.starts, layout.parts, strict=False):
        strides = itertools.accumulate((part.width for part in parts), int.__mul__, initial=1)
        placed = list(zip(parts, strides, strict=False))
        rows, first = _indicated([(part, stride) for part, stride in placed if part.is_indicator], values)
        others = [(part, stride) for part, stride in placed if not part.is_indicator]
        for choice in itertools.product(*(range(part.width) for part, _ in others)):
            column, entries = start, None
            for j, (part, stride) in zip(choice, others, strict=True):
                factor = _column(part, values[part.variable], j, rows)
                column, entries = column + j * stride, factor if entries is None else entries * factor
            yield rows, first + column, 1.0 if entries is None else entries


def _indicated(placed: list[tuple[_Part, int]], values: Mapping[str, Value]) -> tuple[Any, Any]:
    """The rows in which no indicator factor is at its base level, and the column that the factors choose for each."""
    if not placed:
        return None, 0
    columns: Any = 0
    for part, stride in placed:
        offsets = np.arange(part.width) * stride
        if not part.full:  # so far below zero that the sum over any number of factors stays there
            offsets = np.concatenate([offsets[: part.coding.base], [-(1 << 40)], offsets[part.coding.base :]])
        columns = columns + offsets.take(values[part.variable].codes)
    rows = np.flatnonzero(columns >= 0)
    return rows, columns[rows]


def _column(part: _Part, value: Value, j: int, rows: Any) -> Array:
    if part.coding.matrix is not None:
        return part.coding.matrix[:, j].take(value.codes if rows is None else value.codes[rows])
    column = value.values[:, j] if isinstance(value, Matrix) else value
    return (column if rows is None else column[rows]).astype(np.float64, copy=False)
