"""What the package maketables asks of a model, in its own names."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from rmixed.inference.distributions import t_bound
from rmixed.inference.testing.coefficients import coefficient_table
from rmixed.mixed.core.fit import Fit
from rmixed.report.statistics import explained
from rmixed.report.varcorr import spread_parameters

LABELS = {"r2_marginal": "R² marginal", "r2_conditional": "R² conditional", "icc": "ICC", "method": "Method"}
_COLUMNS = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}


def coefficients(fit: Fit) -> pd.DataFrame:
    """The intercept has the name that statsmodels and pyfixest give it, so that their models share its row."""
    table = pd.DataFrame(coefficient_table(fit, None)).rename(columns=_COLUMNS, index={"(Intercept)": "Intercept"})
    for percent in (90, 95):
        margin = table["se"] * t_bound(1 - percent / 100, table["df"].to_numpy())
        table[f"ci{percent}l"], table[f"ci{percent}u"] = table["b"] - margin, table["b"] + margin
    return table if len(table) else table.astype(object)  # maketables cannot format an empty column of numbers


def usual_statistics(fit: Fit) -> dict[str, Any]:
    """Those that a table shows unless it is told otherwise. A fit that cannot be trusted says so among them."""
    deviations, correlations = spread_parameters(fit.schema, fit.covariances)
    residual = {"sd(Residual)": fit.estimate.sigma} if fit.has_scale else {}
    groups = {f"Groups: {term.group}": len(term.levels) for term in fit.schema.terms}
    flags = {"Converged": "no"} if not fit.estimate.convergence.converged else {}
    flags |= {"Singular": "yes"} if fit.estimate.is_singular else {}
    return {
        **deviations,
        **correlations,
        **residual,
        **fit.family_parameters,
        "N": fit.estimate.nobs,
        **groups,
        **flags,
    }


def statistic(fit: Fit, key: str) -> Any:
    """None for one that this model lacks."""
    known = usual_statistics(fit) | fit.information | {"ll": fit.information["loglik"], "se_type": "model-based"}
    known |= {"method": "REML" if fit.options.reml else "ML"}
    value = explained(fit).get(key) if key in LABELS and key not in known else known.get(key)
    return None if isinstance(value, float) and math.isnan(value) else value
