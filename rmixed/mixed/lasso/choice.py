"""Choosing a penalty, by an information criterion or by cross-validation, and refitting the model that it selects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaln

from rmixed._typing import Array, Indices
from rmixed.errors import OptionError, check_count, check_option
from rmixed.formula import Design, rebuild
from rmixed.formula.language.formula import write_formula
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.structures import theta_counts
from rmixed.mixed.lasso.path import fit_path
from rmixed.mixed.lasso.record import LassoFit, Path
from rmixed.mixed.lasso.variances import Variances
from rmixed.mixed.linear.fit import fit_linear


def penalty_index(path: Path) -> pd.Index:
    return pd.Index(path.penalties, name="penalty", copy=True)


def path_table(fit: LassoFit) -> pd.DataFrame:
    """EBIC adds twice the logarithm of the number of models with as many penalised columns (Chen and Chen 2008)."""
    path, free = fit.path, list(fit.options.unpenalised)
    npar = path.df + sum(theta_counts(fit.schema)) + 1
    bic = path.criteria + np.log(path.nobs) * npar
    candidates, chosen = path.beta.shape[1] - len(free), np.count_nonzero(np.delete(path.beta, free, axis=1), axis=1)
    models = gammaln(candidates + 1) - gammaln(chosen + 1) - gammaln(candidates - chosen + 1)
    criteria = {"loglik": -path.criteria / 2, "aic": path.criteria + 2 * npar, "bic": bic, "ebic": bic + 2 * models}
    return pd.DataFrame(
        {"df": path.df, **criteria, "sigma": path.sigma, "converged": path.converged}, penalty_index(path)
    )


def fold_of_rows(design: Design, folds: int, group: str | None, entropy: int) -> Indices:
    """Whole levels of a grouping factor are dealt to the folds. By default it is the factor with the fewest levels."""
    check_count("folds", folds)
    terms = {term.group: own for term, own in zip(design.schema.terms, design.rows.random, strict=True)}
    group = min(terms, key=lambda name: terms[name].n_levels) if group is None else group
    check_option("group", group, terms)
    if folds < 2 or (count := terms[group].n_levels) < 3:
        raise OptionError(f"cross-validation needs at least 2 folds, and 3 levels of {group}. Choose by BIC instead.")
    return (np.random.default_rng(entropy).permutation(count) % folds)[terms[group].row_levels("cross-validation")]


def cross_validated(fit: LassoFit, fold: Indices) -> pd.DataFrame:
    """Per row held out: −2 log-likelihood given the other rows, and the squared error of the fixed part alone."""
    design, rows, penalties = fit.design, fit.design.rows, fit.path.penalties
    whole, sizes = Variances(design), np.bincount(fold)
    response = rows.y_less_offset
    root = np.ones(len(fold)) if rows.weights is None else np.sqrt(rows.weights)
    losses = np.full((2, len(sizes), len(penalties)), np.nan)
    for k, size in enumerate(sizes):
        path = fit_path(replace(design, held_rows=rows.take(np.flatnonzero(fold != k))), fit.options, penalties)
        for i, beta in enumerate(path.beta):
            residual = root * (response - rows.X @ beta)
            deviance = whole.deviance(residual, [own[i] for own in path.factors], path.sigma[i]) - path.criteria[i]
            losses[:, k, i] = deviance / size, np.mean(residual[fold == k] ** 2)
    means: Array = np.average(losses, 1, sizes)
    errors = np.sqrt(np.average((losses - means[:, None]) ** 2, 1, sizes) / (len(sizes) - 1))
    columns = {"deviance": means[0], "deviance_se": errors[0], "mse": means[1], "mse_se": errors[1]}
    return pd.DataFrame(columns, penalty_index(fit.path))


def refitted(fit: LassoFit, step: int, reml: bool) -> Fit:
    """Without a penalty, on the same rows, with the terms that are in the model at that step."""
    design, names = fit.design, set(fit.terms_at(step))
    formula = design.schema.recipe.formula
    kept = tuple(term for term, label in zip(formula.fixed.terms, formula.fixed.labels, strict=True) if label in names)
    text = write_formula(formula.response, replace(formula.fixed, terms=kept), formula.offsets, formula.bars)
    return fit_linear(replace(rebuild(design, text, same_rows=True), selected=True), FitOptions(reml=reml))
