"""Other designs from the same source: another formula, other options, or one term fewer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_option, collected_findings
from rmixed.formula.coding.contrasts import is_named
from rmixed.formula.coding.responses import response_codes, table_rows
from rmixed.formula.design import Design, Schema
from rmixed.formula.design.array_arguments import carried_arguments
from rmixed.formula.design.build import make_design, read_formulas
from rmixed.formula.design.options import CONTRAST_ARGUMENTS, FIELDS, DesignOptions
from rmixed.formula.design.recipe import Source, recipe_of
from rmixed.formula.language.formula import (
    merge_bars,
    parse_formula,
    read_formula,
    split_parts,
    update_formula,
    write_formula,
)
from rmixed.formula.language.parser import parse
from rmixed.formula.language.residual import split_change
from rmixed.formula.language.syntax import Node
from rmixed.formula.terms import BarTerm
from rmixed.formula.variables.censoring import Censored
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Factor, Matrix


def rebuild_updated(design: Design, formula: str | None, **changed: Any) -> Design:
    """As `rebuild`, for a formula that a user wrote: it may have dots, and a residual structure as in mmrm."""
    schema = design.schema
    if formula is not None and schema.residual and not schema.responses and "residual" not in changed:
        table = source_of(design).table if changed.get("data") is None else as_table(changed["data"], False)

        def is_number(node: Node) -> bool:
            if node.kind != "name":
                return not node.is_call("factor", "as.factor", "ordered", "C")
            return node.value in table.keys and isinstance(table.read(node.value), np.ndarray)

        written = {bar.written.text for bar in recipe_of(schema).bars}
        formula, structure = split_change(formula, schema.residual.term, written, is_number)
        changed |= structure
    return rebuild(design, None if formula is None else update_formula(schema.formula, formula), **changed)


def rebuild(
    design: Design, formula: str | None = None, *, predictor: str | None = None, same_rows: bool = False, **changed: Any
) -> Design:
    """A design from the same data and options, but for ``formula`` and the ``changed`` arguments of `build_design`.

    With ``same_rows`` it has exactly the rows of the old one, as a comparison of the two models needs. The
    ``formula`` is the main predictor's, unless another ``predictor`` is named.
    """
    source = source_of(design)
    if formula is not None and predictor not in (None, *recipe_of(design.schema).shared):
        formula, changed["predictors"] = None, {**source.options.predictors, predictor: formula}
    data = changed.pop("data", None)
    table = source.table if data is None else as_table(data)
    text = recipe_of(design.schema).formula.tree.source if formula is None else formula
    if data is not None:
        changed |= carried_arguments(source, table, changed)
    options = _changed_options(source.options, changed, text, table)
    constants = recipe_of(design.schema).constants if data is None and "functions" not in changed else None
    if same_rows and len(table) != len(source.table):
        raise OptionError("the same rows can only be taken from data of the same length.")
    replaced = design.replaced_response and data is None and _keeps_response(design, text, table)
    read = _with_new_response(table, design) if replaced else table
    if same_rows:
        with collected_findings():  # they were given for these rows already
            used = table_rows(design.rows)[0] if design.schema.responses else slice(None)
            made = make_design(text, read, options, constants, design.rows.positions[used])
        made = replace(made, n_missing=design.n_missing, n_zero_weight=design.n_zero_weight + made.n_zero_weight)
    else:
        made = make_design(text, read, options, constants)
    made = replace(made, selected=design.selected and data is None)
    if not replaced:
        return made
    y = (
        np.asarray(made.rows.y)
        if made.schema.categories or made.schema.responses
        else _carried(design, made.rows.positions)
    )
    return replace(made, source=replace(made.source, table=table)).with_response(y)


def _changed_options(old: DesignOptions, changed: dict[str, Any], text: str, table: Table) -> DesignOptions:
    """In a predictor's new formula a dot stands for its old one. Contrasts of factors that are gone are dropped."""
    for name, value in changed.items():
        if name not in FIELDS and not isinstance(value, str | None):
            check_option("the argument to change", name, ["data", *FIELDS, *old.predictors])
        if name not in FIELDS and isinstance(value, str) and "~" in value and "." in parse_formula(value).names():
            changed[name] = update_formula(old.predictors.get(name, "~ 1"), value)
    options = old.changed(**changed)
    for name in CONTRAST_ARGUMENTS:
        if isinstance(contrasts := getattr(old, name), Mapping) and name not in changed:
            new = read_formulas(text, table, options)
            variables = new.main.fixed.variables if name == "contrasts" else new.effect_variables
            if options.curve and name == "contrasts":
                variables = tuple(node for own in new.written.values() for node in own.fixed.variables)
            options = options.changed(**{name: _still_used(contrasts, variables)})
    return options


def _keeps_response(design: Design, text: str, table: Table) -> bool:
    """Whether the left side is the one whose values were replaced. A function of it cannot be computed."""
    old, new = recipe_of(design.schema).formula.response, read_formula(text, table.keys).response
    if old is None or new is None:
        return old is new
    if new.text != old.text and set(new.names()) & set(old.names()):
        raise OptionError(
            f"this model was refitted to new values of {old.text}, which are not in its data, so its left side cannot "
            f"become {new.text}. Refit to the transformed values, or pass data= that hold the new ones."
        )
    return new.text == old.text


def _with_new_response(table: Table, design: Design) -> Table:
    """Rows that got no new value have a gap."""
    node, rows = recipe_of(design.schema).formula.response, design.rows
    if node is None:
        return table
    y, trials = np.full((2, len(table)), np.nan)
    y[rows.positions], trials[rows.positions] = rows.y, rows.trials
    value: Any = y if rows.trials is None else Matrix(np.column_stack([y * trials, trials - y * trials]), ("1", "2"))
    if rows.bounds is not None:
        bounds = np.full((len(table), 2), np.nan)
        bounds[rows.positions] = rows.bounds
        value = Censored.of(bounds[:, 0], bounds[:, 1], np.isnan(y))
    if responses := design.schema.responses:
        value = Matrix(np.full((len(table), len(responses.names)), np.nan), responses.names)
        value.values[rows.positions, response_codes(rows)] = rows.y
    if categories := design.schema.categories:
        value = Factor(
            np.nan_to_num(y).astype(np.intp) - 1, design.schema.recipe.response_levels, bool(categories.ordered)
        )
    return replace(table, evaluated={**table.evaluated, node.text: value})


def _carried(design: Design, positions: Indices) -> Array:
    """The design's response in the rows at those positions."""
    y, old = np.asarray(design.rows.y), pd.Index(design.rows.positions)
    if np.array_equal(old, positions):
        return y
    if not old.is_unique or (found := old.get_indexer(positions)).min() < 0:
        raise OptionError("this model was refitted to a new response, which does not fit other rows. Pass data=.")
    return y[found]


def source_of(design: Design) -> Source:
    if design.source is None:
        raise OptionError(
            "this method needs the model's data, which it does not hold. Fit the model again from a table in memory."
        )
    return design.source


def _still_used(contrasts: Mapping[str, Any], variables: tuple[Node, ...]) -> dict[str, Any]:
    return {
        name: choice
        for name, choice in contrasts.items()
        if any(is_named(node, str(name)) or node.names() == [name] for node in variables)
    }


def without_fixed_term(schema: Schema, name: str, predictor: str | None = None) -> str:
    """A predictor's formula, by default the main one's, without the fixed term of that name."""
    formula = read_formula(schema.predictors[predictor or schema.main].formula)
    check_option("the term", name, formula.fixed.labels)
    kept = tuple(term for term, label in zip(formula.fixed.terms, formula.fixed.labels, strict=True) if label != name)
    return write_formula(formula.response, replace(formula.fixed, terms=kept), formula.offsets, formula.bars)


def with_random_term(schema: Schema, position: int, replacement: str | None = None) -> str:
    """The formula in which ``schema.terms[position]`` is replaced by a term such as ``"(1 | g)"``, or by nothing.

    It is the formula of the predictor that the term feeds.
    """
    recipe = recipe_of(schema)
    piece = recipe.pieces[position][0]
    if recipe.is_linked(position):
        raise OptionError(f"{schema.terms[position].text} is one term, so change its formulas with update().")
    if piece.builder.written.text in recipe.codings_of(piece.predictor):
        raise OptionError(
            f"{piece.builder.written.text} has fixed columns too, so it cannot be dropped as a random term."
        )
    formula, old = recipe.by_predictor(recipe.model.written)[piece.predictor], piece.builder.bar
    new = merge_bars((), split_parts(parse(replacement)).random) if replacement else ()
    if not isinstance(piece.builder, BarTerm):
        return replace(formula.setting_aside([old.written.text]), aside=()).written_with([*formula.bars, *new])
    return formula.written_with([kept for bar in formula.bars for kept in (new if bar is old else [bar])])
