"""Shares of the variance where a term's columns belong to several responses, or to several factors under one label.

Each response has its own total, and each factor its own part. The covariance of linked factors adds to the total, as
far as their levels are related in a row: a dam's effect and her calf's own have half their covariance (Willham 1972).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.design.recipe import recipe_of
from rmixed.inference.explained import row_moments
from rmixed.inference.intervals.shares import COLUMNS, RESIDUAL
from rmixed.inference.parameters import cutoff
from rmixed.inference.resampling.bootstrap import bootstrap
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.identification import suspected_confoundings

COVARIANCE = "Covariance"


class _Columns(NamedTuple):
    """Of one term: its mean of zzᵀ, the response of each column, and the part that each entry adds to."""

    moment: Array
    responses: Any
    parts: Any


def has_split_terms(fit: Fit) -> bool:
    recipe = fit.schema.recipe
    return recipe is not None and bool(recipe.responses or any(map(recipe.has_several_groups, range(len(recipe.bars)))))


def _columns(fit: Fit, in_rows: bool) -> list[_Columns]:
    recipe, found = recipe_of(fit.schema), []
    count = len(fit.schema.responses.names) if fit.schema.responses else 1
    for moment, pieces, term in zip(row_moments(fit, in_rows), recipe.pieces, fit.schema.terms, strict=True):
        factors = np.array([piece.term.group for piece in pieces for _ in piece.term.columns], dtype=object)
        parts = np.where(factors[:, None] == factors, factors, COVARIANCE)
        if not term.population:
            found.append(_Columns(moment, np.repeat(np.arange(count), len(factors) // count), parts))
    return found


def _shares(columns: Sequence[_Columns], wanted: Sequence[list[str]], rows: Array, weight: float, fit: Fit) -> Array:
    """By response, and then by share. `rows` is the share of the stacked rows that each response has."""
    covariances = [own for own, term in zip(fit.covariances, fit.schema.terms, strict=True) if not term.population]
    residuals = np.diag(fit.require_residual_model().covariances()[""]) if len(rows) > 1 else [fit.residual_variance()]
    found = []
    for k, residual in enumerate(residuals):
        parts = {RESIDUAL: residual / weight}
        for (moment, responses, names), covariance in zip(columns, covariances, strict=True):
            added = moment * covariance * np.outer(responses == k, responses == k) / rows[k]
            parts |= {name: parts.get(name, 0.0) + added[names == name].sum() for name in set(names.ravel())}
        found += [sum(parts[name] for name in own) / sum(parts.values()) for own in wanted]
    return np.array(found)


def _read(wanted: Any, known: list[str]) -> dict[str, list[str]]:
    def listed(names: Any) -> list[Any]:
        return list(dict.fromkeys(names)) if isinstance(names, list | tuple) else [names]

    named = wanted if isinstance(wanted, Mapping) else {n: n for n in listed(known if wanted is None else wanted)}
    for name in (name for names in named.values() for name in listed(names)):
        check_option("A part of the variance", name, known)
    return {label: listed(names) for label, names in named.items()}


def split_share_table(
    fit: Fit, parts: Any, in_rows: bool, weight: float, level: float, method: str, **resampling: Any
) -> pd.DataFrame:
    if method == "profile" or (method == "wald" and fit.gaussian is None):
        ways = "method='wald' or method='bootstrap'" if fit.gaussian else "method='bootstrap'"
        raise OptionError(
            f"the shares of several responses or of linked factors have no {method} interval. Use {ways}."
        )
    columns, responses = _columns(fit, in_rows), fit.schema.responses
    wanted = _read(parts, [*dict.fromkeys(name for own in columns for name in own.parts.ravel()), RESIDUAL])
    rows = np.unique(np.asarray(fit.design.rows.visits)[:, -1], return_counts=True)[1] if responses else np.ones(1)
    shares = partial(_shares, columns, list(wanted.values()), rows / rows.sum(), weight)
    if method == "bootstrap":
        table = bootstrap(fit, statistic=shares, **resampling).summary(level)[list(COLUMNS)].to_numpy()
    else:
        assert fit.gaussian is not None
        is_signed = [COVARIANCE in own for _ in rows for own in wanted.values()]
        errors = np.sqrt(fit.gaussian.sampling_variance(shares)) * (np.nan if fit.is_singular else 1.0)
        table = _wald(shares(fit), errors, cutoff(level), is_signed)
    index = (
        pd.MultiIndex.from_product([responses.names, wanted], names=["response", "part"]) if responses else [*wanted]
    )
    return pd.DataFrame(table * (np.nan if suspected_confoundings(fit) else 1.0), index, COLUMNS)


def _wald(estimates: Array, errors: Array, bound: float, is_signed: Sequence[bool]) -> Array:
    """Symmetric on the logit scale, for a share that lies between 0 and 1."""
    reach = bound * np.outer([-1, 1], errors)
    with np.errstate(all="ignore"):
        bent = expit(logit(estimates) + reach / (estimates * (1 - estimates)))
    return np.column_stack([estimates, errors, *np.where(is_signed | np.isnan(bent), estimates + reach, bent)])
