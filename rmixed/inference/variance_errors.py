"""Standard errors of the variance components, from the observed information by the delta method.

Along a coordinate that changes the whitened Ψ by ξ, a term's covariance Σ = σ²TΨTᵀ changes by σ²TξTᵀ, and along
η = log σ² by Σ. On the boundary, at a variance of zero or a correlation of ±1, an estimate is far from normal and has no
standard error here.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.formula.design import RandomTerm
from rmixed.inference.noted import noted
from rmixed.inference.uncertainty import full_point, parameter_root
from rmixed.mixed.fit import Fit
from rmixed.mixed.linear_fit import LinearFit
from rmixed.mixed.penalty import penalised

# A name, an estimate, and its changes along independent parameters of unit variance.
Row = tuple[str, float, Array]


def variance_table(fit: Fit, scale: str) -> pd.DataFrame:
    """Standard deviations and correlations if `scale` is "sd", and else variances and covariances."""
    rows = list(_rows(fit, scale))
    errors = [np.linalg.norm(changes) for _, _, changes in rows]
    table = pd.DataFrame({"estimate": [row[1] for row in rows], "std_error": errors}, [row[0] for row in rows])
    notes = ["From the observed information. These estimates are skewed, so take intervals from confint()."]
    if fit.estimate.is_singular:
        notes.append("The fit is singular: what lies on the boundary has no standard error, and counts as known.")
    return noted(table, notes)


def _rows(fit: Fit, scale: str) -> Iterator[Row]:
    point = full_point(fit) if isinstance(fit, LinearFit) else fit.free_point()
    if not isinstance(fit, LinearFit):
        point = penalised(point.criterion, fit.options.prior).evaluate(point.space)
    covariances, root = point.covariances, parameter_root(point)
    *by_term, others = np.split(root, np.cumsum([len(basis) for basis in point.bases]))
    log_variance = others[0] if isinstance(fit, LinearFit) else np.zeros(len(root))
    pieces = covariances.in_schema_order(list(zip(by_term, point.bases, covariances.whiteners, strict=True)))
    for term, covariance, (shares, basis, whitener) in zip(fit.schema.terms, fit.covariances, pieces, strict=True):
        changes = fit.effect_scale**2 * np.tensordot(whitener @ basis @ whitener.T, shares, (0, 0))
        yield from _term_rows(term, covariance, changes + covariance[..., None] * log_variance, scale)
    for name, (value, weights, logarithmic) in fit.other_parameters().items():
        if name == "sigma" and scale == "variance":
            yield "sigma^2", value**2, 2 * value**2 * weights @ others
        else:
            yield name, value, (value if logarithmic else 1.0) * weights @ others


def _term_rows(term: RandomTerm, covariance: Array, changes: Array, scale: str) -> Iterator[Row]:
    """In lme4's order: each column's variance, then its covariances with the later ones."""
    deviations = np.sqrt(covariance.diagonal())
    positive = np.where(deviations > 0, deviations, np.nan)
    growth = changes.diagonal().T / (2 * positive[:, None] ** 2)
    for a, b in zip(*np.triu_indices(len(covariance)), strict=True):
        if a == b:
            name, value = f"{term.columns[a]}|{term.group}", deviations[a]
            sd, variance = (f"sd_{name}", value, value * growth[a]), (f"var_{name}", value**2, 2 * value**2 * growth[a])
            yield sd if scale == "sd" else variance
        elif term.structure != "diag":
            name, product = f"{term.columns[b]}.{term.columns[a]}|{term.group}", positive[a] * positive[b]
            rho = covariance[a, b] / product
            moves = changes[a, b] / product - rho * (growth[a] + growth[b])
            correlation = f"cor_{name}", np.clip(rho, -1, 1), moves * (1.0 if abs(rho) < 1 - 1e-12 else np.nan)
            yield correlation if scale == "sd" else (f"cov_{name}", covariance[a, b], changes[a, b] + 0 * product)
