"""Whether a smooth's basis looks too small: its variables then still explain some of the residuals.

The rows are put into several times as many cells as the smooth has columns. Without a pattern, the squared sum of a
cell's residuals over their sum of squares is at most a χ²₁.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from rmixed._typing import Array, Indices
from rmixed.formula.design.curves import Curve, curves_of, inputs_of
from rmixed.formula.variables.values import as_column
from rmixed.mixed.core.fit import Fit

_CELLS_A_COLUMN, _LEVEL = 4, 1e-3
# A pattern with a smaller share of the residual variance is not worth a warning, however many rows show it.
_LEAST_SHARE = 0.005
# So many rows show any such pattern.
_MOST_ROWS = 20_000


def small_bases(fit: Fit) -> list[str]:
    """A sentence for each such curve of the main predictor."""
    curves = [curve for curve in curves_of(fit.schema) if curve.predictor == fit.schema.main]
    if not curves or fit.design.source is None or fit.schema.categories or not fit.estimate.convergence.converged:
        return []
    residuals = np.nan_to_num(fit.residuals("normalized" if fit.residual_model else "pearson"))
    return [
        f"The residuals still have a pattern along {curve.label}, so its k may be too small. Double k in "
        f"{curve.smooth.written.text}, and see whether the curve changes."
        for curve in curves
        if _has_pattern(fit, curve, residuals)
    ]


def _has_pattern(fit: Fit, curve: Curve, residuals: Array) -> bool:
    frame, state = inputs_of(fit.design, curve.smooth), curve.smooth.state
    assert frame is not None
    if len(frame) > (most := _MOST_ROWS * len(curve.smooth.labels)):
        chosen = np.sort(np.random.default_rng(0).choice(len(frame), most, replace=False, shuffle=False))
        frame, residuals = frame.take(chosen), residuals[chosen]
    variables = [as_column(frame.values[node.text]) for node in curve.smooth.arguments.variables]
    cells = _cells(variables, _CELLS_A_COLUMN * (state["fixed"].shape[1] + state["random"].shape[1]))
    multiplier = curve.smooth.multipliers(frame)[curve.place]
    scores = residuals if multiplier is None else residuals * multiplier
    sums, squares = np.bincount(cells, scores), np.bincount(cells, scores * scores)
    statistic, count = (sums[squares > 0] ** 2 / squares[squares > 0]).sum(), np.count_nonzero(squares)
    return bool(
        scipy.special.chdtrc(count, statistic) < _LEVEL and statistic - count > _LEAST_SHARE * np.count_nonzero(scores)
    )


def _cells(variables: list[Array], count: int) -> Indices:
    """Each row's place in a grid of about so many cells, which are cut at quantiles."""
    across, cells = math.ceil(count ** (1 / len(variables))), np.zeros(len(variables[0]), np.intp)
    for values in variables:
        edges = np.quantile(values, np.arange(1, across) / across)
        cells = cells * across + np.searchsorted(edges, values)
    return cells
