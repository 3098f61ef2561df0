"""What the package maketables asks of a model, in its own names."""

from __future__ import annotations

import itertools
import math
import re
from typing import Any

import pandas as pd

from rmixed.inference.distributions import t_bound
from rmixed.inference.testing.coefficients import coefficient_table
from rmixed.mixed.core.components import INTERCEPT, Component
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import shown_parameters
from rmixed.report.statistics import explained
from rmixed.report.varcorr import spread_parameters

LABELS = {"r2_marginal": "R² marginal", "r2_conditional": "R² conditional", "icc": "ICC", "method": "Method"}
_COLUMNS = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}


def coefficients(fit: Fit) -> pd.DataFrame:
    """Of every predictor, under the names that statsmodels and pyfixest give them, so that their models share rows."""
    tables = [coefficient_table(fit, None).rename(index=_patsy_names(fit, fit.component()))]
    for part in fit.further:  # maketables would read a colon after the title as an interaction
        own = coefficient_table(fit, None, part.name).rename(index=_patsy_names(fit, part))
        tables.append(own.add_prefix(f"{part.title}, ", axis=0))
    table = pd.DataFrame(pd.concat(tables)).rename(columns=_COLUMNS)
    for percent in (90, 95):
        margin = table["se"] * t_bound(1 - percent / 100, table["df"].to_numpy())
        table[f"ci{percent}l"], table[f"ci{percent}u"] = table["b"] - margin, table["b"] + margin
    return table if len(table) else table.astype(object)  # maketables cannot format an empty column of numbers


def _patsy_names(fit: Fit, component: Component) -> dict[str, str]:
    """By R's names. A model that does not know how its columns were made can rename only its intercept."""
    found: dict[str, str] = {}
    for part in component.parts:
        plan = fit.schema.recipe and fit.schema.recipe.plans[part.name]
        names = ["Intercept"] * (part.columns[:1] == (INTERCEPT,))
        for variables in plan.parts if plan else ():
            names += [":".join(row[::-1]) for row in itertools.product(*map(_patsy_columns, variables[::-1]))]
        label = str if component.name else part.label
        found |= {
            label(old): label(new) for old, new in zip(part.columns, names, strict=False) if label(old) != part.name
        }
    return found


def _patsy_columns(variable: Any) -> list[str]:
    """Of one variable of a term. Contrasts other than indicators keep their names, as no other model has the same."""
    if variable.coding.levels is None or not (variable.full or variable.coding.matrix is None):
        return variable.names()
    stem, mark = re.sub(r"^(as\.)?factor\(", "C(", variable.variable), "" if variable.full else "T."
    levels = [name.removeprefix(variable.variable) for name in variable.names()]
    return [f"{stem}[{mark}{level.title() if level in ('FALSE', 'TRUE') else level}]" for level in levels]


def usual_statistics(fit: Fit) -> dict[str, Any]:
    """Those that a table shows unless it is told otherwise. A fit that cannot be trusted says so among them."""
    deviations, correlations = spread_parameters(fit.shown_terms, fit.covariances)
    groups = {f"Groups: {term.group}": len(term.levels) for term in fit.group_terms}
    flags = {"Converged": "no"} if not fit.estimate.convergence.converged else {}
    flags |= {"Singular": "yes"} if fit.is_singular else {}
    return {
        **deviations,
        **correlations,
        **shown_parameters(fit),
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
    if key.startswith("Residual ") and isinstance(value, float) and 0.001 <= abs(value) < 1:
        return f"{value:.3f}"  # maketables drops a fraction's last zeros, so that 0.7996 would read as a rough 0.8
    return None if isinstance(value, float) and math.isnan(value) else value
