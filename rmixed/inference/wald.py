"""Wald intervals: the estimate ± z standard errors, on a scale that has no bounds.

That scale is the coefficient itself, the logarithm of a standard deviation, and Fisher's z of a correlation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmixed.inference.measures import measure_of, sampling_root
from rmixed.inference.parameters import Parameter, cutoff, free_point, interval_table, values_of
from rmixed.mixed.fit import Fit


def wald_intervals(fit: Fit, parameters: Sequence[Parameter], level: float) -> pd.DataFrame:
    """NaN for the parameters of a singular term, and for all but the coefficients under a prior."""
    signs, errors = cutoff(level) * np.array([-1.0, 1.0]), np.linalg.norm(fit.estimate.beta_root, axis=1)
    needed = fit.options.prior is None and any(parameter.kind != "beta" for parameter in parameters)
    point = free_point(fit) if needed else None
    root = None if point is None else sampling_root(point)
    limits = []
    for parameter, value in zip(parameters, values_of(fit, parameters), strict=True):
        if parameter.kind == "beta":
            limits.append(value + signs * errors[parameter.place])
        elif point is None or _on_boundary(fit, parameter, value):
            limits.append(signs * math.nan)
        else:
            error = np.linalg.norm(measure_of(fit, point, parameter).gradient(point) @ root)
            limits.append(_limits(parameter, value, signs * error))
    return interval_table([parameter.name for parameter in parameters], limits)


def _on_boundary(fit: Fit, parameter: Parameter, value: float) -> bool:
    if parameter.kind == "other":
        return False
    independent = fit.schema.terms[parameter.place].structure == "diag"
    return value == 0 if independent else fit.estimate.terms[parameter.place].is_singular


def _limits(parameter: Parameter, value: float, reach: np.ndarray) -> np.ndarray:
    """`reach` is in the units of the parameter's measure."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        if parameter.kind == "other":
            return value * np.exp(reach) if parameter.lower == 0 else value + reach
        if parameter.kind == "sd":
            return value * np.exp(reach / (2 * value**2))
        half = (parameter.upper - parameter.lower) / 2
        centred = (value - parameter.lower) / half - 1
        return parameter.lower + half * (1 + np.tanh(np.arctanh(centred) + reach / (half * (1 - centred**2))))
