"""A model's structure, and the matrices of its rows. These are stored as they are, and never computed again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from rmixed.formula import (
    MEAN,
    Design,
    FixedTerm,
    PredictorRows,
    RandomTerm,
    Rows,
    Schema,
    schema_from_dict,
    schema_to_dict,
)
from rmixed.formula.variables.functions.registry import Function
from rmixed.io.lme4.design import StoredSchema
from rmixed.io.saved.archive import added
from rmixed.io.saved.labels import read_labels, write_labels
from rmixed.io.saved.record import Record
from rmixed.io.saved.related import (
    read_related,
    read_sparse,
    read_term_rows,
    write_related,
    write_sparse,
    write_term_rows,
)
from rmixed.io.saved.source import read_source, write_source
from rmixed.linalg.z.random_design import RandomDesign

_ABSENT = "it was saved without them. Fit it again from the data, or load a copy that was saved with its rows."


def write_design(design: Design, rows: bool, all_columns: bool) -> dict[str, Any]:
    schema = design.schema
    return {
        "structure": _write_structure(schema),
        "coding": None if schema.recipe is None else schema_to_dict(schema),
        **write_related(schema),
        "counts": {"given": design.n_given, "missing": design.n_missing, "zero_weight": design.n_zero_weight},
        "response_replaced": bool(design.replaced_response),
        **added(selected=design.selected),
        "rows": _write_rows(design.rows) if rows else None,
        "data": write_source(design.source, all_columns) if rows and design.source is not None else None,
    }


def read_design(saved: Record, functions: Mapping[str, Function], used: int) -> Design:
    schema, counts, source = _read_schema(saved, functions), saved.part("counts"), None
    given = counts.count("given")
    rows = _read_rows(saved.part("rows"), schema, used, given) if saved.has("rows") else None
    if saved.has("data"):
        saved.require(saved.has("rows") and saved.has("coding"), "data")
        source = read_source(saved.part("data"), schema.recipe, given, functions)
    return Design(
        schema=schema,
        held_rows=rows,
        n_missing=counts.count("missing"),
        n_zero_weight=counts.count("zero_weight"),
        source=source,
        n_given=given,
        replaced_response=saved.flag("response_replaced"),
        absence=_ABSENT,
        selected=saved.is_added("selected"),
    )


def _write_structure(schema: Schema) -> dict[str, Any]:
    return {
        "formula": schema.formula,
        "response": schema.response,
        "coefficients": schema.fixed_names,
        "fixed_terms": [{"name": t.name, "variables": t.variables, "columns": t.columns} for t in schema.fixed_terms],
        "random_terms": [_write_term(term) for term in schema.terms],
        "from_lme4": {"obstacle": schema.obstacle} if isinstance(schema, StoredSchema) else None,
    }


def _write_term(term: RandomTerm) -> dict[str, Any]:
    return {
        "name": term.name,
        "text": term.text,
        "group": term.group,
        "effects": term.columns,
        "levels": write_labels(term.levels),
        **({} if term.times is None else {"times": write_labels(term.times)}),
        "covariance": term.structure,
        "homogeneous": bool(term.homogeneous),
        "rank": term.rank,
        "positions": term.positions,
        "feeds": term.feeds,
        "population": term.population,
    }


def _read_schema(saved: Record, functions: Mapping[str, Function]) -> Schema:
    own = saved.part("structure")
    coded = schema_from_dict(saved.get("coding"), functions, read_related(saved)) if saved.has("coding") else None
    names = own.items("coefficients", str)
    fields: dict[str, Any] = {
        "formula": own.text("formula"),
        "response": own.get("response", str if coded is None or coded.response else str | None),
        "fixed_names": names,
        "fixed_terms": tuple(_read_fixed_term(part, len(names)) for part in own.parts("fixed_terms")),
        "terms": tuple(map(_read_term, own.parts("random_terms"))),
        "recipe": coded.recipe if coded else None,
        "others": coded.others if coded else (),
        "main": coded.main if coded else MEAN,
    }
    own.require(fields["terms"] or saved.is_added("no_random_term"), "random_terms", "is empty")
    if own.has("from_lme4"):
        schema: Schema = StoredSchema(**fields, obstacle=own.part("from_lme4").text("obstacle"))
    else:
        schema = Schema(**fields)
    # If the formula came to mean other columns or another order, predictions would be wrong without a sign.
    saved.require(coded is None or _outline(coded) == _outline(schema), "coding", "does not give its structure")
    own.require(all(set(term.feeds) <= schema.predictors.keys() for term in schema.terms), "random_terms")
    return schema


def _outline(schema: Schema) -> Any:
    terms = [(t.columns, t.feeds, t.structure, t.homogeneous, t.rank, t.levels.tolist()) for t in schema.terms]
    return schema.fixed_names, terms


def _read_fixed_term(saved: Record, width: int) -> FixedTerm:
    columns = saved.items("columns", int)
    saved.require(all(0 <= column < width for column in columns), "columns", "is out of range")
    return FixedTerm(saved.text("name"), saved.items("variables", str), columns)


def _read_term(saved: Record) -> RandomTerm:
    saved.require(saved.part("levels").text("kind") != "range", "levels", "are not listed")
    saved.require(saved.items("effects", str), "effects", "is empty")
    saved.require(len(saved.items("feeds", str)) == len(saved.items("effects", str)), "feeds")
    levels = read_labels(saved.part("levels"))
    return RandomTerm(
        name=saved.text("name"),
        group=saved.text("group"),
        columns=saved.items("effects", str),
        levels=levels,
        structure=saved.text("covariance"),
        homogeneous=saved.flag("homogeneous"),
        text=saved.text("text"),
        times=read_labels(saved.part("times"), len(levels)) if "times" in saved.fields else None,
        feeds=saved.items("feeds", str),
        rank=saved.count("rank") if saved.has("rank") else None,
        positions=saved.items("positions", float | int) if saved.has("positions") else None,
        population=saved.flag("population"),
    )


def _write_rows(rows: Rows) -> dict[str, Any]:
    X: Any = rows.X
    return {
        "labels": write_labels(rows.index),
        "positions": rows.positions,
        "response": rows.y,
        "fixed": {"values": X.data, "rows": X.indices, "column_starts": X.indptr} if sparse.issparse(X) else X,
        "random": list(map(write_term_rows, rows.random)),
        "weights": rows.weights,
        "offset": rows.offset,
        "trials": rows.trials,
        "others": [{"fixed": own.X, "offset": own.offset} for own in rows.others.values()],
        **({} if rows.correlations is None else {"correlations": write_sparse(rows.correlations)}),
        **added(visits=rows.visits, bounds=rows.bounds, inputs=rows.inputs),
    }


def _read_rows(saved: Record, schema: Schema, count: int, given: int) -> Rows:
    terms = enumerate(saved.parts("random", len(schema.terms)))
    others = {
        own.name: PredictorRows(part.finite("fixed", count, len(own.columns)), part.finite_or_none("offset", count))
        for own, part in zip(schema.others, saved.parts("others", len(schema.others)), strict=True)
    }
    rows = Rows(
        y=None if schema.response is None else saved.finite("response", count),
        X=_read_fixed(saved, count, len(schema.fixed_names)),
        random=RandomDesign([read_term_rows(part, schema, t, count) for t, part in terms], count),
        weights=saved.finite_or_none("weights", count),
        offset=saved.finite_or_none("offset", count),
        index=read_labels(saved.part("labels"), count),
        positions=saved.indices("positions", count, given or count),
        others=others,
        main=schema.main,
        trials=saved.finite_or_none("trials", count),
        visits=saved.finite("visits", count, 2 + len(schema.residual.term.times)) if schema.residual else None,
        inputs=saved.finite("inputs", count, len(schema.curve.inputs)) if schema.curve else None,
        correlations=read_sparse(saved.part("correlations"), count, count) if schema.has_known_covariance else None,
        bounds=saved.floats("bounds", count, 2) if saved.is_added("bounds") else None,
    )
    saved.require(rows.bounds is None or (rows.bounds[:, 0] <= rows.bounds[:, 1]).all(), "bounds", "are not in order")
    saved.require(rows.weights is None or (rows.weights > 0).all(), "weights", "are not all positive")
    return rows


def _read_fixed(saved: Record, count: int, width: int) -> Any:
    if not isinstance(saved.get("fixed"), dict):
        return saved.finite("fixed", count, width)
    own = saved.part("fixed")
    values = own.finite("values", None)
    rows, starts = own.indices("rows", len(values), count), own.indices("column_starts", width + 1, len(values) + 1)
    own.require((np.diff(starts) >= 0).all(), "column_starts", "do not rise")
    return sparse.csc_array((values, rows, starts), (count, width))
