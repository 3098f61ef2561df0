"""Standard errors by the delta method, and Wald intervals: the estimate ± z of them, on a scale that has no bounds.

That scale is the coefficient itself, the logarithm of a standard deviation, and Fisher's z of a correlation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.inference.intervals.measures import measure_of
from rmixed.inference.limits import carried_away, is_on_plateau, open_ended
from rmixed.inference.parameters import cutoff, interval_table
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, values_of
from rmixed.mixed.core.uncertainty import parameter_root
from rmixed.mixed.priors.criterion import penalised
from rmixed.typeset.frames import noted


def standard_errors(fit: Fit, parameters: Sequence[Parameter]) -> Array:
    """From the observed information. NaN on the boundary, where they have no meaning, and infinite on a plateau."""
    errors, coefficients = np.full(len(parameters), math.nan), np.linalg.norm(fit.estimate.beta_root, axis=1)
    lost = carried_away(fit)
    if any(parameter.kind != "beta" for parameter in parameters):
        point = fit.free_point()
        point = penalised(point.criterion, fit.options.prior).evaluate(point.space) if fit.options.prior else point
        root = parameter_root(point)
    for i, (parameter, value) in enumerate(zip(parameters, values_of(fit, parameters), strict=True)):
        if parameter.kind == "beta":
            errors[i] = math.inf if parameter.name in lost else coefficients[parameter.place]
        elif not parameter.is_at_limit:
            slope = 0.5 / value if parameter.kind == "sd" else value if parameter.is_scale else 1.0
            gradient = measure_of(fit, point, parameter).gradient(point)
            is_flat = parameter.kind == "other" and is_on_plateau(gradient, root)
            errors[i] = math.inf if is_flat else slope * np.linalg.norm(gradient @ root)
    return errors


def wald_intervals(fit: Fit, parameters: Sequence[Parameter], level: float) -> pd.DataFrame:
    reaches = cutoff(level) * np.outer(standard_errors(fit, parameters), [-1.0, 1.0])
    limits = list(map(_limits, parameters, values_of(fit, parameters), reaches))
    return interval_table([parameter.name for parameter in parameters], limits)


def _limits(parameter: Parameter, value: float, reach: Array) -> Any:
    with np.errstate(all="ignore"):
        if math.isinf(parameter.upper):
            return open_ended(value, *value * np.exp(reach / value)) if parameter.lower == 0 else value + reach
        half = (parameter.upper - parameter.lower) / 2
        centred = (value - parameter.lower) / half - 1
        return parameter.lower + half * (1 + np.tanh(np.arctanh(centred) + reach / (half * (1 - centred**2))))


def variance_table(fit: Fit) -> pd.DataFrame:
    """By the parameters of `confint`. Standard deviations are also given as variances."""
    parameters = [parameter for parameter in fit.parameters if parameter.kind != "beta"]
    values, errors = np.array([p.estimate for p in parameters]), standard_errors(fit, parameters)
    roots = np.where([p.is_deviation for p in parameters], values, np.nan)
    columns = {"estimate": values, "std_error": errors, "variance": roots**2, "variance_se": 2 * roots * errors}
    notes = ["From the observed information. These estimates are skewed, so take intervals from confint()."]
    if fit.singular_terms:
        notes.append("The fit is singular, and a term on the boundary has no standard errors.")
    return noted(pd.DataFrame(columns, [parameter.name for parameter in parameters]), notes)
