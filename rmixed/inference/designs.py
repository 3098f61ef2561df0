"""Parts of a design: some of its columns, or some of its rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.formula.design import Design, PredictorRows, Rows
from rmixed.linalg.z.random_design import RandomDesign


def column_of(rows: Rows, predictor: str, position: int) -> Array:
    column: Any = rows.predictors[predictor].X[:, [position]]
    return np.ravel(column.toarray() if sparse.issparse(column) else column)


def with_columns(design: Design, columns: Mapping[str, Indices]) -> Design:
    """With only these columns of some predictors' X. It can be fitted, but no longer codes new rows."""
    schema, rows = design.schema, design.rows
    for name, kept in columns.items():
        names, (X, offset) = tuple(schema.columns_of(name)[j] for j in kept), rows.predictors[name]
        rows = rows.with_predictor(name, PredictorRows(X[:, kept], offset))
        others = tuple(replace(own, columns=names, terms=()) if own.name == name else own for own in schema.others)
        main: dict[str, Any] = {"fixed_names": names, "fixed_terms": ()} if name == schema.main else {}
        schema = replace(schema, others=others, **main)
    return replace(design, schema=schema, held_rows=rows)


def with_offset(design: Design, predictor: str, added: Array) -> Design:
    X, offset = design.rows.predictors[predictor]
    own = PredictorRows(X, added if offset is None else offset + added)
    return replace(design, held_rows=design.rows.with_predictor(predictor, own))


def without_term(design: Design, position: int) -> Design:
    """Without one random term. It can be fitted, but no longer codes new rows."""
    kept, rows = [t for t in range(len(design.schema.terms)) if t != position], design.rows
    schema = replace(design.schema, terms=tuple(design.schema.terms[t] for t in kept))
    random = RandomDesign([rows.random[t] for t in kept], len(rows.index))
    return replace(design, schema=schema, held_rows=replace(rows, random=random))


def with_rows(design: Design, chosen: Indices) -> Design:
    """With only these rows, and only the levels that occur in them."""
    rows = design.rows.take(chosen)
    found = [term.without_empty_levels() for term in rows.random]
    terms = [
        replace(t, levels=t.levels[kept], times=None) for t, (_, kept) in zip(design.schema.terms, found, strict=True)
    ]
    rows = replace(rows, random=RandomDesign([columns for columns, _ in found], len(rows.index)))
    return replace(design, schema=replace(design.schema, terms=tuple(terms)), held_rows=rows)
