"""Knapp and Hartung's (2003) tests for a meta-analysis of k estimates with p coefficients.

They take the rows' covariance V as known only up to a factor, which they estimate by rᵀV⁻¹r / (k − p). The statistics
are then t and F on k − p degrees of freedom, as in weighted least squares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataWarning, OptionError, warn
from rmixed.inference.testing.clusters import whitener_of
from rmixed.inference.testing.reference import Reference
from rmixed.mixed.core.fit import Fit


def sampling_variances(fit: Fit, what: str) -> Array:
    """Of the rows of a meta-analysis. `what` is refused for any other model."""
    if fit.gaussian is None or fit.has_scale:
        raise OptionError(
            f"{what} is for a meta-analysis, whose rows are estimates with known sampling variances. Fit one as "
            'in lmer("yi ~ 1 + (1 | study)", data, weights="1 / vi", sigma=1), or with their covariance as residual=.'
        )
    if any(len(term.pieces) > 1 for term in fit.design.rows.random):
        raise OptionError(f"{what} does not cover factors that a label links. Use predict() and variance_shares().")
    if fit.smooth_terms():
        raise OptionError(f"{what} does not cover smooths. Use predict(), or give the moderator a basis such as ns().")
    return fit.gaussian.residual_variances(fit.design.rows)


@dataclass(frozen=True, eq=False)
class KnappHartung(Reference):
    df: int

    description = "Knapp and Hartung's standard errors and degrees of freedom"

    def single(self, directions: Array) -> Array:
        return np.full(directions.shape[:-1], float(self.df))

    def joint(self, directions: Array) -> tuple[float, float]:
        return float(self.df), 1.0


def knapp_hartung(fit: Fit) -> KnappHartung:
    """V⁻¹r is the conditional residuals times the inverse of their sampling covariance."""
    variances, rows = sampling_variances(fit, "ddf='knapp-hartung'"), fit.design.rows
    if (df := len(variances) - len(fit.estimate.beta)) < 1:
        raise OptionError("ddf='knapp-hartung' needs more estimates than coefficients. Use ddf='asymptotic'.")
    whitener = whitener_of(fit)
    marginal, conditional = np.asarray(rows.y) - [fit.linear_predictor(rows, []), fit.linear_predictor(rows)]
    shared = [f"the levels of {term.group}" for term in fit.schema.terms if len(term.levels) < len(variances)]
    if shared := shared + ["their sampling errors"] * fit.schema.has_known_covariance:
        warn(
            f"ddf='knapp-hartung' counts each row as a study, but rows share {shared[0]}, so its degrees "
            "of freedom are too many. Use ddf='satterthwaite', 'kenward-roger' or 'cr2'.",
            DataWarning,
        )
    factor = max(float((whitener @ marginal) @ (whitener @ conditional)), 0.0) / df
    return KnappHartung(fit.estimate.beta_root, factor * np.eye(fit.estimate.beta_root.shape[1]), df)
