"""The effective degrees of freedom of each smooth, and a test of whether it is zero (after Wood 2013).

The curve's values in the rows are tested along the r directions in which they are least certain, since the penalty has
all but removed the others. Here r is the curve's part of tr(2H − H²), for the hat matrix H. The last direction counts
by the fraction of r, and the sum of squares over r is referred to an F distribution.

A curve without an unpenalised part, such as a cyclic one, can shrink to nothing, and is tested as a random effect is.
All directions then count. If the curve is zero, their sum of squares is Σ λχ²₁ for the eigenvalues λ of its part of H,
and is referred to the scaled F distribution of the same mean and variance.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import scipy

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.design.curves import Curve, curves_of
from rmixed.inference.smooths import with_smooths
from rmixed.inference.testing.degrees import method_of
from rmixed.inference.testing.reference import Reference
from rmixed.inference.testing.tested import tested_with_smooths
from rmixed.linalg.triangles import square_root
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import ResultFrame, noted

COLUMNS = ["edf", "max_df", "statistic", "num_df", "den_df", "p_value"]
_NO_EDF = 1e-8
METHODS = ("satterthwaite", "asymptotic")
NOTE = "A smooth's test is of whether it is zero everywhere. It is approximate, since the smoothness counts as known."


def required_curves(fit: Fit, what: str) -> list[Curve]:
    if not (curves := curves_of(fit.schema)):
        raise OptionError(
            f"{what} is about smooths of the population, and {fit.schema.formula} has none. Add one, as in '+ s(x)'."
        )
    return curves


def smooth_table(fit: Fit, ddf: str | None = None) -> pd.DataFrame:
    curves = required_curves(fit, "smooths()")
    if ddf is not None:
        check_option("the ddf of a smooth's test", method_of(fit, ddf), METHODS)
    table = ResultFrame([smooth_test(fit, curve, ddf) for curve in curves], [own.label for own in curves], COLUMNS)
    return noted(table, [NOTE])


def smooth_test(fit: Fit, curve: Curve, ddf: str | None) -> list[float]:
    """The `COLUMNS`. Another `ddf` than the `METHODS` stands for the default."""
    is_usual = ddf is not None and method_of(fit, ddf) in METHODS and fit.component(curve.predictor).is_listed
    estimate = with_smooths(fit, curve.predictor)
    reference = tested_with_smooths(fit, ddf if is_usual else None, curve.predictor).reference
    is_kept = np.isin(columns := estimate.columns_of(curve), estimate.kept)
    remaining, places = estimate.remaining[columns[is_kept]], np.searchsorted(estimate.kept, columns[is_kept])
    edf, rank = len(places) - np.trace(remaining[:, columns[is_kept]]), len(places) - (remaining**2).sum()
    values = np.zeros((len(places), len(estimate.kept)))
    values[:, places] = square_root(curve.columns(fit.design.rows)[:, is_kept].T)
    if len(curve.fixed) or edf < _NO_EDF:
        mean = degrees = max(rank, 1.0)
        weights = np.clip(mean - np.arange(len(places)), 0.0, 1.0)
    else:
        shares = np.eye(len(places)) - remaining[:, columns]
        mean, degrees, weights = edf, edf**2 / (shares**2).sum(), np.ones(len(places))
    squares, below = _squares(values @ estimate.beta, values @ reference.root, weights, reference)
    statistic = squares / mean
    tail = (
        scipy.special.chdtrc(degrees, degrees * statistic)
        if math.isinf(below)
        else scipy.special.fdtrc(degrees, below, statistic)
    )
    return [max(edf, 0.0), len(places), statistic, degrees, below, float(tail)]


def _squares(values: Array, root: Array, weights: Array, reference: Reference) -> tuple[float, float]:
    """The weighted sum of squares along the axes of the values' covariance, and an F test's denominator df."""
    if not (root.size and np.isfinite(root).all()):
        return math.nan, math.nan
    axes, spreads, directions = np.linalg.svd(root, full_matrices=False)
    if not (used := (weights > 1e-6) & (spreads > 1e-8 * spreads[0])).any():
        return 0.0, math.inf
    return float(weights[used] @ (values @ axes[:, used] / spreads[used]) ** 2), reference.joint(directions[used])[0]
