"""The raw columns behind the fixed part, from which a reference grid for marginal means is made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmixed.formula.design import Design
from rmixed.formula.encode import recipe_of
from rmixed.formula.variables.values import TRUTH_LEVELS, Factor, Logical, Matrix, Times, Value, take, to_pandas
from rmixed.formula.variants import source_of


@dataclass(frozen=True, eq=False)
class Predictor:
    """A column in the rows used, with its ``levels`` if the model treats it as a factor, and else its ``mean``."""

    values: Any
    levels: tuple[Any, ...] | None
    mean: Any


def fixed_predictors(design: Design) -> dict[str, Predictor]:
    """The columns that the fixed terms and the formula's offsets read. `encode` accepts their levels and means.

    As in emmeans, numbers that the formula turns into a factor have levels, and those in a comparison have a mean.
    """
    recipe, table = recipe_of(design.schema), source_of(design).table
    variables = recipe.formula.fixed.variables
    levels = {node: recipe.codings[node.text].levels for node in variables}
    factors = [node for node, own in levels.items() if own is not None and not np.array_equal(own, TRUTH_LEVELS)]
    discrete = {name for node in factors for name in node.names()}
    names = dict.fromkeys(name for node in (*variables, *recipe.formula.offsets) for name in node.names())
    return {
        name: _predictor(take(table.read(name), design.rows.positions), name in discrete)
        for name in names
        if name in recipe.columns
    }


def _predictor(value: Value, discrete: bool) -> Predictor:
    values = to_pandas(value)
    if isinstance(value, Factor):
        return Predictor(values, tuple(value.without_unused().levels.tolist()), None)
    if discrete or isinstance(value, Logical):
        return Predictor(values, tuple(pd.Index(values).dropna().unique().sort_values().tolist()), None)
    if isinstance(value, Times):
        return Predictor(values, None, values.mean())
    return Predictor(values, None, values.mean(axis=0) if isinstance(value, Matrix) else float(np.nanmean(values)))
