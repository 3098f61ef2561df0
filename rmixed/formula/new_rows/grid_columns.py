"""The raw columns behind the fixed part, from which a reference grid for marginal means is made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError
from rmixed.formula.coding.naming import make_unique
from rmixed.formula.coding.responses import response_codes
from rmixed.formula.design import Design
from rmixed.formula.design.curves import population_pieces
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.design.variants import source_of
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.values import TRUTH_LEVELS, Factor, Logical, Matrix, Times, Value, take, to_pandas

_INVERSES: dict[str, Any] = {
    "log": np.exp,
    "log2": np.exp2,
    "log10": partial(np.power, 10.0),
    "log1p": np.expm1,
    "sqrt": np.square,
}


@dataclass(frozen=True, eq=False)
class GridColumn:
    """A column in the rows used: a factor with its ``levels``, or a covariate with its ``mean``.

    A numeric column with two values has both, since it may stand for a factor.
    """

    values: Any
    levels: tuple[Any, ...] | None
    mean: Any

    def has_levels(self, chosen: Sequence[Any]) -> bool:
        """Whether all these values are levels, whose rows can be counted."""
        return self.levels is not None and all(value in self.levels for value in chosen)

    def codes(self, levels: Sequence[Any]) -> Indices:
        """Each row's place among these levels, or −1."""
        return pd.Index(levels).get_indexer(self.values)


@dataclass(frozen=True, eq=False)
class CondensedDesign(Design):
    """Its rows stand for many, whose covariates have the `known_means`. Only a reference grid may read them."""

    known_means: Mapping[str, Any] = field(default_factory=dict)


def grid_columns(design: Design, predictors: Sequence[str] | None = None) -> dict[str, GridColumn]:
    """The columns that the fixed terms and offsets of some predictors read, by default those of the main one.

    `encode` accepts their levels and means.
    As in emmeans, numbers that the formula turns into a factor have levels, and those in a comparison have a mean.
    """
    recipe, table = recipe_of(design.schema), source_of(design).table
    chosen = [recipe.formulas[name] for name in predictors or [recipe.main]]
    variables = [node for formula in chosen for node in formula.fixed.variables]
    builders = [piece.builder for piece in population_pieces(recipe, predictors or [recipe.main]).values()]
    nodes = [
        *variables,
        *(node for own in builders for node in own.inputs),
        *(node for formula in chosen for node in formula.offsets),
        *(recipe.curve.inputs if recipe.curve and predictors else ()),
    ]
    columns = dict(filter(None, (_column_behind(node, table.evaluated.get(node.text)) for node in nodes)))
    names = dict.fromkeys(name for node in nodes for name in node.names())
    columns |= {name: table.read(name) for name in names if name in recipe.columns}
    for node in nodes:
        if node.text in table.evaluated and node.names() and not set(node.names()) & columns.keys():
            raise OptionError(
                f"marginal means need the columns behind {node.text}, and this model holds only its values. "
                "Fit the model to the original data."
            )
    codings = recipe.random_codings | recipe.codings
    levels = {node: codings[node.text].levels for node in variables}
    factors = [node for node, own in levels.items() if own is not None and not np.array_equal(own, TRUTH_LEVELS)]
    factors += [node for own in builders for node in own.factors]
    discrete = {name for node in factors for name in node.names()}
    used = design.rows.positions
    found = {name: _predictor(take(columns[name], used), name in discrete) for name in names if name in columns}
    if isinstance(design, CondensedDesign):
        found |= {name: replace(found[name], mean=mean) for name, mean in design.known_means.items() if name in found}
    if responses := design.schema.responses:
        found[response_name(design)] = GridColumn(
            np.array(responses.names)[response_codes(design.rows)], responses.names, None
        )
    return found


def response_name(design: Design) -> str:
    """Of the factor of the grid whose levels are several responses."""
    return make_unique([*recipe_of(design.schema).columns, "response"])[-1]


def _column_behind(node: Node, value: Value | None) -> tuple[str, Value] | None:
    """A fit from R holds ``log(x)`` or ``factor(x)`` without x, but such values still tell it."""
    call = node.args[0] if node.is_call("offset") and node.args else node
    if value is None or call.kind != "call" or [argument.kind for argument in call.args] != ["name"]:
        return None
    if call.is_call("factor", "as.factor", "ordered"):
        return call.args[0].value, value
    if call.value in _INVERSES and isinstance(value, np.ndarray):
        # Twelve digits undo the rounding, so that a dose of 5 is 5 again.
        return call.args[0].value, np.char.mod("%.12g", _INVERSES[call.value](value)).astype(float)
    return None


def used_columns(design: Design) -> dict[str, Any]:
    """All the raw columns that the model read, in the rows used. Some may be matrices, which no DataFrame holds."""
    source, positions = source_of(design), design.rows.positions
    return {name: to_pandas(take(source.table.read(name), positions)) for name in source.columns}


def _predictor(value: Value, discrete: bool) -> GridColumn:
    values = to_pandas(value)
    if isinstance(value, Factor):
        return GridColumn(values, tuple(value.without_unused().levels.tolist()), None)
    if discrete or isinstance(value, Logical):
        return GridColumn(values, tuple(pd.Index(values).dropna().unique().sort_values().tolist()), None)
    if isinstance(value, Times):
        return GridColumn(values, None, values.mean())
    if isinstance(value, Matrix):
        return GridColumn(values, None, values.mean(axis=0))
    return GridColumn(values, _two_values(np.asarray(values)), float(np.nanmean(values)))


def _two_values(values: Array) -> tuple[float, ...] | None:
    ends = float(np.nanmin(values)), float(np.nanmax(values))
    if ends[0] == ends[1] or ((values > ends[0]) & (values < ends[1])).any():
        return None
    return tuple(map(int, ends)) if all(end.is_integer() and abs(end) < 2**53 for end in ends) else ends
