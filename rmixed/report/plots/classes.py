"""The trajectories of a mixture's classes, over those of its subjects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula import encode, grid_columns
from rmixed.formula.design.variants import source_of
from rmixed.formula.variables.values import to_pandas
from rmixed.mixed.classes.estimate import ClassFit
from rmixed.mixed.classes.posterior import class_means
from rmixed.report.plots.canvas import PALETTE, figure_of, label, panels, tick_whole_numbers

_MOST_SUBJECTS, _MOST_POINTS, _ROWS_AVERAGED = 300, 40, 500


def trajectories(fit: ClassFit, x: str | None, ax: Any) -> Figure:
    rows, source = fit.design.rows, source_of(fit.design)
    table = pd.DataFrame({name: to_pandas(source.table.read(name)) for name in source.columns}).iloc[rows.positions]
    codes, posterior = rows.random[0].membership, fit.estimate.posterior
    x = _time(table[list(grid_columns(fit.design))], codes, x)
    is_number = pd.api.types.is_numeric_dtype(table[x])
    places, values = pd.factorize(table[x], sort=True)
    along = table[x].to_numpy(float) if is_number else places
    grid = np.linspace(along.min(), along.max(), _MOST_POINTS) if is_number and len(values) > _MOST_POINTS else values
    (axes,) = panels(ax)
    shown = np.unique(np.linspace(0, len(posterior) - 1, _MOST_SUBJECTS).astype(int))
    order = np.lexsort((along, codes))
    lines = np.split(np.column_stack([along, np.asarray(rows.y)])[order], np.flatnonzero(np.diff(codes[order])) + 1)
    colours = [PALETTE[k % len(PALETTE)] for k in posterior.argmax(1)[shown]]
    alpha = min(0.6, 3.5 / len(shown) ** 0.5)
    axes.add_collection(LineCollection([lines[i] for i in shown], colors=colours, linewidths=0.6, alpha=alpha))
    for k, (curve, share) in enumerate(zip(_averaged(fit, table, x, grid).T, posterior.mean(0), strict=True)):
        style: dict[str, Any] = {
            "color": PALETTE[k % len(PALETTE)],
            "linewidth": 3,
            "label": f"Class {k + 1} ({share:.0%})",
        }
        axes.plot(grid if is_number else range(len(grid)), curve, **style)
    if is_number:
        tick_whole_numbers(axes, along)
    else:
        axes.set_xticks(range(len(grid)), [str(value) for value in grid], parse_math=False)
    axes.legend(framealpha=0.9)
    label(axes, "Classes, and subjects in their likeliest class", x, str(fit.schema.response))
    return figure_of(axes)


def _time(table: pd.DataFrame, codes: Any, x: str | None) -> str:
    """By default, the first predictor that changes within subjects."""
    if x is not None:
        check_option("x", x, table.columns)
        return x
    for name in table.columns:
        if table[name].groupby(codes).nunique().max() > 1:
            return str(name)
    raise OptionError(
        "no predictor changes within subjects, so there is no trajectory to draw. Name a predictor as x=."
    )


def _averaged(fit: ClassFit, table: pd.DataFrame, x: str, grid: Any) -> Array:
    """Each class's mean at each value of x, averaged over the other predictors as they are in the data."""
    chosen = np.random.default_rng(0).permutation(len(table))[:_ROWS_AVERAGED]
    offset, sample = fit.design.source.options.offset, table.iloc[chosen]
    offset = None if offset is None or isinstance(offset, str) else offset[fit.design.rows.positions[chosen]]
    each = (encode(fit.schema, sample.assign(**{x: value}), offset=offset) for value in grid)
    return np.array([class_means(fit, rows).mean(1) for rows in each])
