"""Meta-analysis: linear models whose rows are estimates with known sampling variances v.

Cochran's Q is the least Σ (y − xᵀβ)² / v. With τ² the variance of a row's true effect and s² the typical sampling
variance, I² = τ² / (τ² + s²) and H² = 1 + τ² / s² (Higgins and Thompson 2002). Without random terms, H² is Q / df.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Rows
from rmixed.inference.distributions import check_level, t_bound
from rmixed.inference.explained import variances
from rmixed.inference.testing.clusters import whitener_of
from rmixed.inference.testing.degrees import reference_of
from rmixed.inference.testing.knapp_hartung import sampling_variances
from rmixed.linalg.systems import row_variances
from rmixed.mixed.core.fit import Fit


def _dense_columns(fit: Fit, rows: Rows) -> Array:
    fixed: Any = rows.X[:, fit.estimate.kept]
    return fixed.toarray() if sparse.issparse(fixed) else fixed


def heterogeneity(fit: Fit) -> pd.Series:
    sampling_variances(fit, "heterogeneity()")
    q, df = fit.misfit()
    if df < 1:
        raise OptionError("heterogeneity() needs more estimates than coefficients.")
    parts = variances(fit)
    tau2 = sum(parts.random.values())
    h2 = 1 + tau2 / parts.residual if fit.schema.terms else q / df
    found = {"Q": q, "df": df, "p_value": special.chdtrc(df, q), "tau2": tau2, "I2": 1 - 1 / max(h2, 1.0), "H2": h2}
    return pd.Series(found, name="heterogeneity", dtype=float)


def study_weights(fit: Fit) -> Array:
    """V⁻¹1 / 1ᵀV⁻¹1, for the covariance V of the rows."""
    ones, whitener = np.ones(len(sampling_variances(fit, "study_weights()"))), whitener_of(fit)
    white = whitener @ ones
    if fit.gaussian is not None and fit.schema.terms:
        equations = fit.gaussian.equations()
        white -= equations.random.expand(equations.factored.solve(equations.random.project(white[None]))[0])[0]
    return whitener.T @ white / (white @ (whitener @ ones))


def has_moderators(fit: Fit) -> bool:
    """Whether the rows' true effects differ in their mean or in their variance."""
    rows = fit.design.rows
    parts = [_dense_columns(fit, rows), fit.linear_predictor(rows, []), *(term.values for term in rows.random)]
    return any(np.ptp(part, axis=0).any() for part in parts)


def true_effects(fit: Fit, rows: Rows, level: float, ddf: str | None) -> pd.DataFrame:
    """At rows that have all terms: the mean true effect, and the range of a new study's (Riley et al. 2011)."""
    check_level(level)
    reference, contrasts = reference_of(fit, ddf), _dense_columns(fit, rows)
    centre, errors, degrees = fit.linear_predictor(rows, []), reference.errors(contrasts), reference.degrees(contrasts)
    spread = errors**2
    for new, old, covariance in zip(rows.random, fit.design.rows.random, fit.covariances, strict=True):
        spread = spread + (new.values @ covariance * new.values).sum(axis=1) * row_variances(old).mean()
    bound = t_bound(1 - level, np.where(errors == 0, math.inf, degrees))
    columns = {"estimate": centre, "std_error": errors, "df": degrees}
    for prefix, reach in (("", bound * errors), ("prediction_", bound * np.sqrt(spread))):
        columns |= {f"{prefix}lower": centre - reach, f"{prefix}upper": centre + reach}
    return pd.DataFrame(columns, rows.index)
