"""The fitted line of each group along one column of the data.

A point of a group's line is the mean prediction for the group's own rows, with the column set to that value and all
else as it is. The population's line is the mean over all rows, with the random effects at zero. Only values that occur
are used, by their rank, so that factors, dates and whatever the formula does to the column need no care. Only
the curve of a nonlinear model is drawn between them too.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.formula import encode
from rmixed.formula.design.variants import source_of
from rmixed.formula.new_rows.grid_columns import used_columns
from rmixed.mixed.core.fit import Fit

_MOST_STEPS = 25


@dataclass(frozen=True)
class Lines:
    """`values` are the column's distinct ones in order, and `observed` has each row's rank among them. The lines are
    ranks and heights: (groups, steps) for the groups, NaN at a level that a group lacks, and (steps,) for all."""

    values: pd.Index
    observed: Indices
    ranks: Indices
    heights: Array
    population_ranks: Indices
    population: Array


def predictor_names(fit: Fit, group: str) -> list[str]:
    """The columns behind the effects: this group's slopes, then those that vary within it, numbers before factors."""
    recipe = fit.schema.recipe
    if recipe is None or fit.design.source is None:
        return []
    frame = pd.DataFrame({name: column for name, column in used_columns(fit.design).items() if column.ndim == 1})
    codes = fit.design.rows.random[fit.groups[group][0]].row_levels("a plot by group")

    def place(name: str) -> tuple[bool, bool]:
        return frame[name].groupby(codes).nunique().max() == 1, not is_continuous(frame[name])

    def behind(variables: Any) -> list[str]:
        names = [name for node in variables for name in node.names() if name in frame and frame[name].notna().all()]
        return sorted(names, key=place)

    slopes = [node for t in fit.groups[group] for node in recipe.bars[t].effects.variables]
    others = (*recipe.formula.fixed.variables, *recipe.formula.effect_variables)
    return list(dict.fromkeys(behind(recipe.curve.inputs if recipe.curve else ()) + behind(slopes) + behind(others)))


def is_continuous(values: Any) -> bool:
    return values.dtype.kind in "iufM"


def group_lines(fit: Fit, codes: Indices, x: str) -> Lines:
    columns = used_columns(fit.design)
    observed, values = pd.factorize(pd.Series(columns[x]), sort=True)
    steps = _MOST_STEPS
    if fit.curve and values.dtype.kind in "iuf":  # a curve bends between the values that occur
        between = np.append(np.linspace(values[0], values[-1], steps), np.quantile(values, np.linspace(0, 1, steps)))
        values, steps = pd.Index(np.union1d(values, between)), 4 * steps
        observed = values.get_indexer(np.asarray(columns[x], float))
    by_group, counts = pd.Series(observed).groupby(codes), np.bincount(codes)
    low, high = by_group.min().to_numpy()[:, None], by_group.max().to_numpy()[:, None]
    if len(values) <= steps:
        whole = np.arange(len(values))
        ranks = np.clip(whole, low, high)
    else:
        shares = np.linspace(0, 1, steps)
        whole, ranks = ((a + shares * (b - a)).round().astype(int) for a, b in ((0, len(values) - 1), (low, high)))

    def predicted(at: Indices, terms: list[int] | None) -> Array:
        return _predict(fit, columns | {x: values.array.take(at)}, terms)

    heights = np.column_stack([np.bincount(codes, predicted(step[codes], None)) / counts for step in ranks.T])
    if not is_continuous(values):
        present = np.isin(np.arange(len(counts))[:, None] * len(values) + ranks, codes * len(values) + observed)
        heights[~present] = np.nan
    population = np.array([predicted(np.full(len(codes), rank), fit.smooth_terms()).mean() for rank in whole])
    return Lines(values, observed, ranks, heights, whole, population)


def _predict(fit: Fit, columns: dict[str, Any], terms: list[int] | None) -> Array:
    """NaN where the new value makes a term undefined."""
    given = source_of(fit.design).options.offset
    offset = None if given is None or isinstance(given, str) else np.asarray(given)[fit.design.rows.positions]
    rows = encode(fit.schema, columns, terms=terms, allow_new_levels=True, offset=offset, others=fit.scales["response"])
    values = np.full(fit.estimate.nobs, np.nan)
    values[rows.positions] = fit.expected(rows, fit.linear_predictor(rows, terms), terms)
    return values
