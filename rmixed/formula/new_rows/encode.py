"""Applies a schema to rows: those of the fit, new ones to predict, or one partition of a large table."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from rmixed.errors import DataError, did_you_mean, listing
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.coding.groups import Placement, group_factor, place_members
from rmixed.formula.design import Rows, Schema
from rmixed.formula.design.assemble import assemble
from rmixed.formula.design.recipe import Recipe, recipe_of
from rmixed.formula.language.bars import Group
from rmixed.formula.language.formula import distinct
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.arguments import read_subset
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import NO_OFFSETS, OFFSET, Frame, evaluate_frame, weightless
from rmixed.formula.variables.levels import label, labels
from rmixed.formula.variables.response import read_response, trials_of
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Factor, Matrix, Members, Value, as_factor, as_numbers, describe_factor


def encode(
    schema: Schema,
    newdata: Any,
    *,
    terms: Iterable[int] | None = None,
    allow_new_levels: bool = False,
    offset: Any = None,
    response: bool = False,
    weights: Any = None,
    subset: Any = None,
    others: bool | None = None,
    unknown: Collection[int] = (),
) -> Rows:
    """The matrices of new rows, coded as those of the fit were. The package's docstring describes the arguments."""
    recipe = recipe_of(schema)
    chosen = range(len(recipe.bars)) if terms is None else tuple(terms)
    groups = {j: [own for own in recipe.groups_of(j) if j not in unknown or own.has_members] for j in chosen}
    others = response if others is None else others
    outcome = recipe.formula.response if response else None
    table = as_table(newdata, snapshot=False)
    offsets = _offsets(recipe, others, table)
    needed = [*recipe.inputs(chosen, others), *offsets]
    needed += recipe.model.variables if response and others and terms is None else ()
    needed += [outcome] if outcome else []
    needed += recipe.row_inputs if others else ()
    factors = [node for own in groups.values() for group in own for node in group.factors]

    scope = Scope(table, recipe.functions, recipe.constants, recipe.columns)
    weights = _argument("weights", weights, recipe.weights) if response else weights
    frame = evaluate_frame(distinct(needed + factors), scope, weights, _argument("offset", offset, recipe.offset))
    frame = frame.take(read_subset(subset, scope))
    # As in lme4, a missing group counts as a new one where those are allowed.
    optional = {node.text for node in factors} - {node.text for node in needed} if allow_new_levels else ()
    frame = frame.without(mask for text, mask in frame.gaps().items() if text not in optional)
    trials = trials_of(frame.values[outcome.text]) if outcome and recipe.response == "binomial" else None
    empty = weightless(frame, trials, weights)
    frame = frame.without(empty if response else ())
    # A new row may have no exposure, so that its offset is −∞ and its mean zero.
    frame.check_finite(() if response else (OFFSET, *(node.text for node in offsets)))

    values = {node.text: _coded(recipe, node, frame) for node in recipe.coded_variables(chosen, others)}
    place = cache(partial(_placed, recipe, frame, allow_new_levels))
    nowhere = Placement(np.full(len(frame), -1))
    placements = {
        j: {own.text: place(own, j in unknown) if own in groups[j] else nowhere for own in recipe.groups_of(j)}
        for j in chosen
    }
    y = read_response(outcome, frame.values[outcome.text], recipe.response, recipe.response_levels) if outcome else None
    return assemble(recipe, frame, values, placements, y, others, unknown)


def _offsets(recipe: Recipe, others: bool, table: Table) -> list[Node]:
    main, *rest = (recipe.formulas[name].offsets for name in recipe.names(others))
    return [*([parse(NO_OFFSETS)] if NO_OFFSETS in table.evaluated else main), *(node for own in rest for node in own)]


def _coded(recipe: Recipe, node: Node, frame: Frame) -> Value:
    if node.text in recipe.built:
        return recipe.built[node.text].fixed_columns(frame)
    return _as_coded(node, frame.values[node.text], recipe.codings.get(node.text) or recipe.random_codings[node.text])


def _argument(name: str, given: Any, fitted: str | bool) -> Any:
    if given is None and fitted is True:
        raise DataError(
            f"the model was fitted with an array as {name}=, which says nothing about new rows. Pass {name}= for the "
            "new rows too, or fit with the name of a column."
        )
    return fitted or None if given is None else given


def _as_coded(node: Node, value: Value, coding: Coding) -> Value:
    """A variable of the kind that it had in the fit."""
    if coding.levels is None:
        if isinstance(value, Factor):
            if len(value.codes):
                raise DataError(f"{node.text} was numeric in the fit, but is {describe_factor(value)} in the new data.")
            return np.empty(0)
        if (width := len(value.names) if isinstance(value, Matrix) else 1) != len(coding.endings):
            raise DataError(
                f"{node.text} had {len(coding.endings)} columns in the fit, but has {width} in the new data."
            )
        return value if isinstance(value, Matrix) else as_numbers(value)
    factor = as_factor(value)
    matched = factor.with_levels(coding.levels)
    if (unseen := matched.codes < 0).any():
        new = factor.levels[np.unique(factor.codes[unseen])]
        advice = did_you_mean(label(new[0]), labels(coding.levels)) or f" Its levels are {listing(coding.levels)}."
        raise DataError(
            f"{node.text} has a level that the fit has not seen, and has no estimate for: {listing(new)}.{advice}"
        )
    return matched


def _placed(recipe: Recipe, frame: Frame, allow_new_levels: bool, group: Group, unknown: bool) -> Placement:
    """Only a term of several members is ever `unknown` here, since its weights count even at new levels."""
    if not group.factors:
        return Placement(np.zeros(len(frame), np.intp))
    grouping, value = recipe.groupings[group.text], frame.values[group.factors[0].text]
    factors = [group_factor(node, frame.values[node.text]) for node in group.factors]
    codes = grouping.codes(factors)
    unseen = (codes < 0) & (factors[0].codes >= 0)
    if not (allow_new_levels or unknown) and unseen.any():
        parts = [np.array(labels(factor.levels), dtype=object)[factor.codes[unseen]] for factor in factors]
        new = dict.fromkeys(map(":".join, zip(*parts, strict=True)))
        raise DataError(
            f"the grouping factor {group.name} has new levels that {grouping.lacking}: {listing(new)}. "
            "Pass allow_new_levels=True to predict for them at the population level."
        )
    return place_members(value, grouping.levels[0], unknown) if isinstance(value, Members) else Placement(codes)
