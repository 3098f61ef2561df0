"""How much each row, or each level of a grouping factor, moves the fit.

A row's leverage h is the slope of its fitted value by its own response, at fixed variance parameters, and equals its
weight times the variance of the fitted value's error. With Pearson residuals r and p coefficients, Cook's distance is
(r / (1 − h))² h / (σ² p), as in lme4. A level's is dᵀ Var(β̂)⁻¹ d / p, for the change d of β̂ when the model is fitted
without its rows.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import ConvergenceWarning, OptionError, check_option, listing, warn
from rmixed.inference.designs import with_rows
from rmixed.inference.intervals.prediction import PredictionErrors
from rmixed.inference.parameters import separated
from rmixed.inference.resampling.bootstrap import failures_of
from rmixed.inference.resampling.lacking import errors_in, lacks_a_category, values_in, with_simulated
from rmixed.inference.resampling.simulation import attempt, map_chunks
from rmixed.mixed.core.fit import Fit
from rmixed.typeset.frames import ResultFrame


def row_influence(fit: Fit) -> pd.DataFrame:
    if fit.residual_model:
        raise OptionError(
            "a row has no leverage of its own where residual= ties it to its subject's other rows. "
            "Use residuals('normalized') to find outliers, or influence(group) to delete whole subjects."
        )
    rows, precisions = fit.design.rows, fit.expected_precisions
    joint = fit.joint_errors(rows, observed=False)
    variances = (PredictionErrors(fit, rows).variances(fit) if joint is None else joint.errors**2) / fit.effect_scale**2
    leverage = np.minimum(variances if precisions is None else variances * precisions, 1.0)
    # A row that is fitted exactly has a residual of zero whatever its response.
    rest = np.where(leverage < 1 - 1e-9, 1 - leverage, math.nan)
    scaled = fit.residuals("pearson") / (rest * fit.estimate.sigma)
    distance = scaled**2 * leverage / (len(fit.estimate.beta) or math.nan)
    return ResultFrame({"leverage": leverage, "cooks_distance": distance}, rows.index)


def group_influence(fit: Fit, group: str, n_jobs: int = 1, progress: bool | None = None) -> pd.DataFrame:
    (codes, labels), parameters, count = _units(fit, group), fit.parameters, len(fit.names)
    used, sizes = np.unique(codes, return_counts=True)
    levels, deletions = labels[used], partial(_deletions, codes, used)
    outcomes = map_chunks(deletions, [fit], len(levels), f"Deleting {group}", n_jobs, progress, False)
    failures_of(outcomes, levels)
    missing = [math.nan] * (len(parameters) + count)
    values = np.array([missing if isinstance(outcome, str) else outcome for outcome in outcomes])
    estimates, errors = values[:, : len(parameters)], values[:, len(parameters) :]
    changes = estimates[:, len(parameters) - count :] - fit.estimate.beta
    _warn_of_lost(levels[np.isnan(changes).any(axis=1) & ~np.isnan(values).all(axis=1)])
    # Rows of equal length keep the triangle well conditioned whatever the coefficients' units.
    lengths = np.linalg.norm(fit.estimate.beta_root, axis=1)
    whitened = (changes / lengths) @ np.linalg.inv(np.linalg.qr(fit.estimate.beta_root.T / lengths, mode="r"))
    changes[:, [name in separated(fit) for name in fit.names]] = math.nan
    parts = [
        ResultFrame({"n": sizes, "cooks_distance": (whitened**2).sum(1) / (count or math.nan)}),
        ResultFrame(changes, columns=fit.names).add_prefix("dfbeta_"),
        ResultFrame(changes / errors, columns=fit.names).add_prefix("dfbetas_"),
        ResultFrame(estimates, columns=[parameter.name for parameter in parameters]).iloc[:, : len(parameters) - count],
    ]
    return pd.concat(parts, axis=1).set_axis(levels)


def _units(fit: Fit, group: str) -> tuple[Any, pd.Index]:
    """Each row's level of a grouping factor, or its block of correlated residuals, and the levels' labels."""
    model, rows = fit.residual_model, fit.design.rows
    check_option("group", group, [*fit.groups, *([model.unit] if model else ())])
    if model and group not in fit.groups:
        if len((blocks := model.blocks())[1]) < 2:
            raise OptionError(f"all the rows are one {group}, so none would be left without it.")
        return blocks
    term = fit.groups[group][0]
    return rows.random[term].row_levels("the influence of a group"), fit.schema.terms[term].labels


def _deletions(codes: Any, used: Any, fit: Fit, chunk: range) -> list[Any]:
    """For each level that has rows, all parameters without it, and then the coefficients' standard errors."""
    options, outcomes = replace(fit.options, verbose=False), list[Any]()
    for level in used[chunk]:
        design = with_rows(fit.design, np.flatnonzero(codes != level))
        if any(len(each.levels) < 2 and not each.population for each in design.schema.terms):
            outcomes.append("A grouping factor is left with one level.")
            continue
        if lacks_a_category(design, y := np.asarray(design.rows.y)):
            design = with_simulated(design, y)
        refit = attempt(fit.with_design, design, options, fit.relative_factors)
        outcomes.append(refit if isinstance(refit, str) else _estimates(fit, refit))
    return outcomes


def _estimates(fit: Fit, refit: Fit) -> list[float]:
    """Missing where the deletion leaves a parameter without a finite estimate."""
    lost = set(separated(refit)) - set(separated(fit))
    pairs = zip(fit.parameters, values_in(fit, refit, fit.parameters), strict=True)
    values = [value if math.isfinite(value) and own.name not in lost else math.nan for own, value in pairs]
    return [*values, *errors_in(fit, refit)]


def _warn_of_lost(levels: pd.Index) -> None:
    if len(levels):
        warn(
            f"Some coefficient cannot be estimated without the rows of {listing(levels)}. Its change and Cook's "
            "distance are missing there, although such a level has all the influence on that coefficient.",
            ConvergenceWarning,
        )
