"""Parts of a design: some of its columns, or some of its rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.formula.design import Design, Rows
from rmixed.linalg.z.random_design import RandomDesign


def column_of(rows: Rows, position: int) -> Array:
    column: Any = rows.X[:, [position]]
    return np.ravel(column.toarray() if sparse.issparse(column) else column)


def with_columns(design: Design, columns: Indices) -> Design:
    """With only these columns of X. It can be fitted, but no longer codes new rows."""
    names = tuple(design.schema.fixed_names[j] for j in columns)
    schema = replace(design.schema, fixed_names=names, fixed_terms=())
    return replace(design, schema=schema, held_rows=replace(design.rows, X=design.rows.X[:, columns]))


def with_rows(design: Design, chosen: Indices) -> Design:
    """With only these rows, and only the levels that occur in them."""
    rows = design.rows.take(chosen)
    found = [term.without_empty_levels() for term in rows.random]
    terms = [
        replace(t, levels=t.levels[kept], times=None) for t, (_, kept) in zip(design.schema.terms, found, strict=True)
    ]
    rows = replace(rows, random=RandomDesign([columns for columns, _ in found], len(rows.index)))
    return replace(design, schema=replace(design.schema, terms=tuple(terms)), held_rows=rows)
