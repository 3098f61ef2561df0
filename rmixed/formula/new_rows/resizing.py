"""A study of another size, made by repeating or thinning the groups of a design, or the rows within them.

Units are chosen evenly from an order that puts units with the same predictors together. So a treatment that is given
to whole groups keeps its share of them, however the table was sorted.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_option, collected_findings
from rmixed.formula.coding.groups import group_factor
from rmixed.formula.design import Design
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.new_rows.unseen import design_of_new_rows
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import Factor, take, to_pandas


def with_group_count(design: Design, table: Table, group: str, count: int) -> Design:
    """The design's rows of `table`, with so many levels of `group`. Factors that are nested in it grow with it."""
    recipe = recipe_of(design.schema)
    factors = _grouping_factors(design, table)
    levels = _levels("along", group, factors)
    sizes = np.bincount(levels)
    shares = sparse.csr_array((1 / sizes[levels], (levels, np.arange(len(levels)))))
    chosen = _pattern_order(shares @ design.rows.X)[_evenly(len(sizes), count)]
    members = np.split(np.argsort(levels, kind="stable"), sizes.cumsum()[:-1])
    rows, copy = np.concatenate([members[level] for level in chosen]), np.repeat(np.arange(count), sizes[chosen])
    predictors = {node.text for node in recipe.inputs(range(len(recipe.bars)), others=True)}
    if group in predictors:
        raise OptionError(f"{group} is also a predictor, so new levels of it would have no coefficients.")
    nested = {text: codes for text, codes in factors.items() if text not in predictors and _is_nested(codes, levels)}
    renamed = {text: _new_levels(copy * (codes.max() + 1) + codes[rows]) for text, codes in nested.items()}
    return _taken(design, table, rows, renamed)


def with_group_size(design: Design, table: Table, group: str, count: int) -> Design:
    """The design's rows of `table`, with so many rows in each level of `group`."""
    levels, order = _levels("within", group, _grouping_factors(design, table)), _pattern_order(design.rows.X)
    members = np.split(order[np.argsort(levels[order], kind="stable")], np.bincount(levels).cumsum()[:-1])
    rows = np.concatenate([own[_evenly(len(own), count)] for own in members])
    return _taken(design, table, rows, {})


def _grouping_factors(design: Design, table: Table) -> dict[str, Indices]:
    """Each variable that stands after a bar, as numbers from 0 for the design's rows."""
    design.schema.require_one_response("a study of another size", "Pass each planned study as newdata= instead.")
    recipe = recipe_of(design.schema)
    scope = Scope(table, recipe.functions, recipe.constants, recipe.columns)
    with collected_findings():  # they were given when the design was made
        found = {node.text: group_factor(node, scope.variable(node)) for node in recipe.grouping_factors}
    return {text: np.unique(f.codes[design.rows.positions], return_inverse=True)[1] for text, f in found.items()}


def _levels(option: str, group: str, factors: dict[str, Indices]) -> Indices:
    if not factors or (group.startswith("mm(") and group not in factors):
        raise OptionError(
            f"{option}= needs a grouping factor with one level a row, and in this model {group} is not such a factor. "
            "Pass each planned study as newdata= instead."
        )
    check_option(option, group, [text.strip("`") for text in factors])
    return factors[group if group in factors else f"`{group}`"]


def _pattern_order(columns: Any) -> Indices:
    """Sorted first by the columns that have the fewest values, which are those of factors."""
    dense: Array = columns.toarray() if sparse.issparse(columns) else columns
    # Means of equal values can differ in their last digits.
    keys = sorted(dense.T.astype(np.float32), key=lambda column: -len(np.unique(column)))
    return np.lexsort([np.arange(len(dense)), *keys])


def _evenly(available: int, wanted: int) -> Indices:
    """So many places among those available, of which none is taken twice more than another."""
    return (2 * np.arange(wanted) + 1) * available // (2 * wanted)


def _is_nested(inner: Indices, outer: Indices) -> bool:
    return len(np.unique(inner * (outer.max() + 1) + outer)) == inner.max() + 1


def _new_levels(numbers: Indices) -> Factor:
    distinct, codes = np.unique(numbers, return_inverse=True)
    return Factor(codes, np.array([f"new level {i + 1}" for i in range(len(distinct))], dtype=object))


def _taken(design: Design, table: Table, chosen: Indices, renamed: dict[str, Factor]) -> Design:
    """The design of the chosen rows. Their offsets and weights, which may have come as arrays, stay as they were."""
    rows = design.rows.take(chosen)
    columns = {name: to_pandas(take(table.read(name), rows.positions)) for name in _columns(design, table)}
    evaluated = {text: take(value, rows.positions) for text, value in table.evaluated.items()}
    # The numbers give the table its length, should it have evaluated variables and no columns.
    new = replace(as_table({"": chosen} | columns, snapshot=False), evaluated=evaluated | renamed)
    with collected_findings():  # they were given when the design was made
        made = design_of_new_rows(design, new, offset=0.0, weights=1.0)
    kept = {name: getattr(rows, name) for name in ("offset", "weights", "trials", "bounds", "positions")}
    return replace(made, held_rows=replace(made.rows, **kept))


def _columns(design: Design, table: Table) -> list[str]:
    return [name for name in recipe_of(design.schema).columns if name in table.keys]
