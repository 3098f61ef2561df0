"""Pointwise bands of a smooth, and of the difference between two levels of its ``by``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula import grid_columns
from rmixed.formula.design.curves import Curve
from rmixed.inference.means.specs import chosen_predictor, reference_grid
from rmixed.inference.smooths import with_smooths
from rmixed.inference.testing.tested import tested_with_smooths
from rmixed.inference.testing.wald import separate_tests
from rmixed.mixed.core.fit import Fit


def curve_band(fit: Fit, curve: Curve, points: Array, level: float) -> pd.DataFrame:
    """At these values of its variables. A column that was dropped counts as zero."""
    estimate = with_smooths(fit, curve.predictor)
    matrix = np.zeros((len(points), len(estimate.aliases)))
    matrix[:, estimate.columns_of(curve)] = curve.columns_at(points)
    return _band(fit, curve, matrix, level)


def difference_band(fit: Fit, curve: Curve, pair: Any, count: int, level: float) -> pd.DataFrame:
    """The first level's marginal mean less the second's, at so many values of the column that the smooth reads.

    It includes every term that has the factor, such as its main effect."""
    names = [node.names() for node in curve.smooth.inputs]
    if not curve.smooth.factors or list(map(len, names)) != [1, 1]:
        raise OptionError(
            f"difference= needs a smooth of one column by a factor, as s(x, by = g) is, and not {curve.label}."
        )
    if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise OptionError(f"difference must be two different levels of {names[1][0]}, as a tuple, not {pair!r}.")
    design, ((x,), (factor,)) = chosen_predictor(fit, curve.predictor), names
    values = pd.Series(grid_columns(design)[x].values)
    values = pd.Series([values.min(), values.max()]).quantile(np.linspace(0, 1, count)).tolist()
    grid = reference_grid(design, [factor], [x], {x: values, factor: list(pair)}, "equal", False, None, False)
    matrix = grid.averages()[0]
    return _band(fit, curve, matrix[::2] - matrix[1::2], level).set_axis(pd.Index(values, name=x))


def _band(fit: Fit, curve: Curve, matrix: Array, level: float) -> pd.DataFrame:
    subject = tested_with_smooths(fit, None, curve.predictor)
    return separate_tests(subject, matrix[:, subject.estimate.kept], pd.RangeIndex(len(matrix)), level)
