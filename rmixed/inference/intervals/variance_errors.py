"""The variance components with their standard errors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rmixed.inference.intervals.delta import standard_errors
from rmixed.inference.parameters import parameters_of, values_of
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import noted


def variance_table(fit: Fit) -> pd.DataFrame:
    """By the parameters of `confint`. Standard deviations are also given as variances."""
    parameters = [parameter for parameter in parameters_of(fit) if parameter.kind != "beta"]
    values, errors = np.array(values_of(fit, parameters)), standard_errors(fit, parameters)
    roots = np.where([p.kind == "sd" or p.name.split("|")[0] == "sigma" for p in parameters], values, np.nan)
    columns = {"estimate": values, "std_error": errors, "variance": roots**2, "variance_se": 2 * roots * errors}
    notes = ["From the observed information. These estimates are skewed, so take intervals from confint()."]
    if fit.estimate.is_singular:
        notes.append("The fit is singular, and a term on the boundary has no standard errors.")
    return noted(pd.DataFrame(columns, [parameter.name for parameter in parameters]), notes)
