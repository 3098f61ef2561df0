"""Rows that the model was not fitted to: those to predict, and whole designs to simulate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, DataWarning, OptionError, collected_findings, warn
from rmixed.formula.coding.groups import combine, group_factor
from rmixed.formula.design import Design, Rows, Schema
from rmixed.formula.design.recipe import Recipe, recipe_of
from rmixed.formula.new_rows.encode import encode
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import NO_OFFSETS
from rmixed.formula.variables.response import read_response
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor, Members, gaps
from rmixed.linalg.z.random_design import RandomDesign


def with_offset_given(table: Table, schema: Schema, offset: Any) -> Table:
    """The table to encode with this ``offset=``, which stands for the fit's own ``offset=``.

    If the fit had none, it stands for the main formula's ``offset()``, which then needs no columns.
    """
    recipe = recipe_of(schema)
    if offset is None or not (nodes := recipe.formula.offsets):
        return table
    if not recipe.offset:
        return replace(table, evaluated={**table.evaluated, NO_OFFSETS: np.zeros(len(table))})
    if isinstance(offset, Real):
        warn(
            f"The model has two offsets. offset={offset} stands for the offset= of the fit, and the formula's "
            f"{nodes[0].text} is still added. To change the formula's offset, change its column in newdata.",
            DataWarning,
        )
    return table


def with_subjects_of_their_own(table: Table, schema: Schema, terms: Sequence[int]) -> Table:
    """If only the correlated residuals would read the subject and the table lacks it, each row is a new subject."""
    recipe = recipe_of(schema)
    if recipe.residual is None or (recipe.residual.term.by_order and not recipe.residual.term.homogeneous):
        return table
    term, groups = recipe.residual.term, [node for t in terms for node in recipe.bars[t].group.factors]
    read = (*recipe.inputs(range(len(schema.terms)), others=True), *groups, *term.times, *filter(None, [term.group]))
    idle = {node.text for node in term.subject if not table.keys.keys() & node.names()} - {node.text for node in read}
    if not idle:
        return table
    subjects = Factor(np.arange(len(table)), np.array([f"new subject {i}" for i in range(len(table))], dtype=object))
    return replace(table, evaluated={**dict.fromkeys(idle, subjects), **table.evaluated})


def has_counts(design: Design) -> bool:
    """Whether the response is ``cbind(successes, failures)``, which gives each row its trials."""
    recipe = recipe_of(design.schema)
    if design.source is not None:
        return design.rows.trials is not None
    node = recipe.formula.response
    return recipe.response == "binomial" and node is not None and node.is_call("cbind")


def new_weights(design: Design, weights: Any, purpose: str) -> Any:
    """The ``weights=`` to encode new rows with: those given, or else the column that the fit used."""
    fitted = recipe_of(design.schema).weights
    if weights is None and (fitted is True or has_counts(design)):
        raise OptionError(
            f"{purpose} depends on each new row's weight, or its number of binomial trials. "
            "Pass weights= with a column's name, an array, or one number."
        )
    return fitted or None if weights is None else weights


def responses_of(schema: Schema, table: Table) -> Array:
    """The numeric response in each row of a table: NaN where it is missing, and throughout if it has no such column."""
    recipe = recipe_of(schema)
    node = recipe.formula.response
    if node is None or not set(node.names()) & set(recipe.columns) <= table.keys.keys():
        return np.full(len(table), np.nan)
    value = Scope(table, recipe.functions, recipe.constants, recipe.columns).variable(node)
    if (missing := gaps(value)) is not None and missing.all():
        return np.full(len(table), np.nan)
    return read_response(node, value, "numeric").y


def design_of_new_rows(design: Design, table: Table, offset: Any, weights: Any, closed: Sequence[int] = ()) -> Design:
    """The table's complete rows, coded as the fit's were, with a response of ones.

    Each term has the fit's levels, and after them those that only these rows have, which the `closed` terms refuse.
    Binomial trials are `weights`, or else those of the table's own response.
    """
    schema, recipe, counts = design.schema, recipe_of(design.schema), has_counts(design)
    if schema.has_known_covariance:
        raise OptionError("the matrix in residual= says nothing about other rows, so only the fit's can be simulated.")
    options: dict[str, Any] = {"allow_new_levels": True, "offset": offset, "others": True}
    table = with_offset_given(table, schema, offset)
    scope = Scope(table, recipe.functions, recipe.constants, recipe.columns)
    with collected_findings():  # encoding gives them
        groups = [_group_numbers(recipe, t, scope) for t in range(len(schema.terms))]
    options["subset"] = np.flatnonzero(np.min([np.zeros(len(table)), *groups], axis=0) == 0)
    if closed:
        with collected_findings():
            encode(schema, table, terms=closed, offset=offset)
    outcome = recipe.formula.response
    if counts and weights is None and outcome and set(outcome.names()) <= table.keys.keys():
        rows = encode(schema, table, response=True, **options)
    else:
        rows = encode(schema, table, weights=new_weights(design, weights, "a simulation"), **options)
        rows = rows if rows.weights is None else rows.take(np.flatnonzero(rows.weights))
        rows = replace(rows, trials=rows.weights if counts else None)
    if not len(rows.index):
        raise DataError("newdata has no row to simulate: each has a missing value or a weight of zero.")
    if schema.residual and schema.residual.has_forbidden_repeats(rows.visits):
        raise DataError(
            f"{schema.residual.term.text} takes one row for each visit of a subject, but the rows to simulate repeat "
            "a visit. Give each subject its own label, and each of its rows its own visit."
        )
    rows = replace(rows, y=np.ones(len(rows.index)), bounds=_borrowed_bounds(design, len(rows.index)))
    schema, rows = _with_new_levels(schema, rows, groups)
    return Design(schema, rows, len(table) - len(rows.index), n_given=len(table))


def _borrowed_bounds(design: Design, count: int) -> Array | None:
    """New rows are censored as the fit's own were."""
    bounds = None if design.held_rows is None else design.rows.bounds
    return None if bounds is None else bounds[np.arange(count) * len(bounds) // count]


def _with_new_levels(schema: Schema, rows: Rows, groups: Sequence[Indices]) -> tuple[Schema, Rows]:
    terms, columns = list(schema.terms), list(rows.random)
    for t, own in enumerate(rows.random):
        if own.unseen_share.any():
            levels = own.clusters("a simulation of new levels").copy()
            added, numbers = np.unique(groups[t][rows.positions][levels < 0], return_inverse=True)
            levels[levels < 0] = own.n_levels + numbers
            columns[t] = replace(own, membership=levels, n_levels=own.n_levels + len(added))
            terms[t] = replace(terms[t], levels=pd.RangeIndex(columns[t].n_levels), times=None)
    return replace(schema, terms=tuple(terms)), replace(rows, random=RandomDesign(columns, len(rows.index)))


def _group_numbers(recipe: Recipe, term: int, scope: Scope) -> Indices:
    """A number for each row's group, whether the fit has seen it or not; −1 for a gap. Several members count as 0."""
    values = {node: scope.variable(node) for node in recipe.bars[term].group.factors}
    if not values:
        return np.zeros(scope.n_rows, np.intp)
    if isinstance(first := next(iter(values.values())), Members):
        return np.where(np.isnan(first.values.sum(axis=1)), -1, 0)
    return combine([group_factor(node, values[node]) for node in values])[0]
