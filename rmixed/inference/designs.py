"""Parts of a design: some of its columns, or some of its rows."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.formula.design import Design, Rows


def column_of(rows: Rows, position: int) -> Array:
    column: Any = rows.X[:, [position]]
    return np.ravel(column.toarray() if sparse.issparse(column) else column)


def with_columns(design: Design, columns: Indices) -> Design:
    """With only these columns of X. It can be fitted, but no longer codes new rows."""
    names = tuple(design.schema.fixed_names[j] for j in columns)
    schema = replace(design.schema, fixed_names=names, fixed_terms=())
    return replace(design, schema=schema, rows=replace(design.rows, X=design.rows.X[:, columns]))


def take_rows(rows: Rows, chosen: Any) -> Rows:
    """The rows at these positions."""

    def take(values: Any) -> Any:
        return tuple(map(take, values)) if isinstance(values, tuple) else None if values is None else values[chosen]

    return Rows(**{field.name: take(getattr(rows, field.name)) for field in fields(rows)})


def with_rows(design: Design, chosen: Indices) -> Design:
    """With only these rows, and only the levels that occur in them."""
    rows, terms, codes = take_rows(design.rows, chosen), [], []
    for term, old in zip(design.schema.terms, rows.codes, strict=True):
        present = np.bincount(old, minlength=len(term.levels)) > 0
        terms.append(replace(term, levels=term.levels[present]))
        codes.append((present.cumsum() - 1)[old])
    return replace(design, schema=replace(design.schema, terms=tuple(terms)), rows=replace(rows, codes=tuple(codes)))
