"""How much of the variance a model explains: R² and the intraclass correlation (Nakagawa, Johnson and Schielzeth 2017).

On the scale of the linear predictor, the fixed part has the variance of Xβ over the rows, a random term the mean of
zᵀΣz, and the residual σ², or for other families the variance that their distribution implies on that scale. With
related levels or several members, zᵀΣz is multiplied by wᵀAw, for the row's weights w on the levels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.inference.parameters import separated
from rmixed.linalg.systems import row_variances
from rmixed.linalg.z.random_design import TermColumns
from rmixed.mixed.core.fit import Fit


class Variances(NamedTuple):
    """`random` is by grouping factor."""

    fixed: float
    random: dict[str, float]
    residual: float

    @property
    def conditional(self) -> float:
        """What the fixed effects leave."""
        return sum(self.random.values()) + self.residual

    @property
    def total(self) -> float:
        return self.fixed + self.conditional


def r2(fit: Fit) -> pd.Series:
    parts = variances(fit)
    return pd.Series(
        {"marginal": parts.fixed / parts.total, "conditional": 1 - parts.residual / parts.total}, name="r2"
    )


def icc(fit: Fit, by_group: bool = False) -> pd.Series:
    fit.schema.require_one_response("the ICC", "variance_shares() splits the variance of each.")
    if fit.residual_model:
        raise OptionError(
            "with residual=, the correlation of two rows is no share of the variance, so there is no ICC. See "
            "residual_covariance()."
        )
    parts = variances(fit)
    if by_group:
        return pd.Series(parts.random, name="icc", dtype=float) / parts.conditional
    between = sum(parts.random.values())
    return pd.Series({"adjusted": between / parts.conditional, "unadjusted": between / parts.total}, name="icc")


def variances(fit: Fit) -> Variances:
    """Outside the Gaussian family, independent levels with one row each are overdispersion, and so residual."""
    fit.schema.require_one_response("R²", "variance_shares() splits the variance of each.")
    counts, copies, means, spreads, by_term, are_plain, residuals = map(
        np.array, zip(*fit.over_rows(_sums), strict=True)
    )
    residual = fit.residual_variance() if np.isnan(residuals).any() else float(np.average(residuals, weights=counts))
    random, total, shares = {}, float(max(copies.sum(), counts.sum())), copies / copies.sum()
    parts = (shares @ by_term).tolist()
    for group, terms in fit.groups.items():
        if not (terms := [t for t in terms if fit.schema.main in fit.schema.terms[t].feeds]):
            continue
        variance, n_levels = sum(parts[t] for t in terms), len(fit.schema.terms[terms[0]].levels)
        if fit.gaussian is not None or not are_plain[0, terms[0]] or n_levels < total:
            random[group] = variance
        else:
            residual += variance
    fixed = math.nan if separated(fit) else float(shares @ (spreads + (means - shares @ means) ** 2))
    return Variances(fixed * total / (total - 1), random, residual)


def _sums(fit: Fit) -> tuple[Any, ...]:
    """The numbers of rows and of observations, the fixed part's mean and variance, each term's variance and whether
    it is plain, and the residual variance if that is a mean over the rows."""
    copies, fixed = _copies(fit), _fixed_part(fit)
    by_term = [float((moment * own).sum()) for moment, own in zip(row_moments(fit), fit.covariances, strict=True)]
    moments = np.average(fixed, weights=copies), float(np.cov(fixed, ddof=0, aweights=copies))
    residual = fit.residual_variance() if fit.gaussian is not None and fit.has_scale else math.nan
    return len(copies), copies.sum(), *moments, by_term, [term.is_plain for term in fit.design.rows.random], residual


def _fixed_part(fit: Fit) -> Array:
    """Xβ with the smooths."""
    rows = fit.design.rows
    smooths = (rows.random[t].contribution(fit.estimate.terms[t].modes) for t in fit.smooth_terms())
    return sum(smooths, rows.X @ fit.main.full_beta)


def _copies(fit: Fit) -> Array:
    return np.ones(len(fit.design.rows.index)) if fit.copies is None else fit.copies


def row_moments(fit: Fit, in_rows: bool = True) -> list[Array]:
    """Each term's mean of zzᵀ, or zero for a smooth, which is part of the mean.

    `in_rows`, a row counts by the variance that its levels give a unit effect."""
    terms, shares = [term.feeding() for term in fit.design.rows.random], (copies := _copies(fit)) / copies.sum()
    each = zip(terms, fit.schema.terms, strict=True)
    return [_moment(columns.pieces, shares, in_rows) * (not term.population) for columns, term in each]


def _moment(pieces: Sequence[TermColumns], shares: Array, in_rows: bool) -> Array:
    """Linked factors count together as far as a row's levels of them are related."""
    own = [row_variances(piece) if in_rows or len(pieces) > 1 else 1.0 for piece in pieces]
    total: Any = sum(p.values.T * shares * (v if in_rows else 1.0) @ p.values for p, v in zip(pieces, own, strict=True))
    for (one, a), (other, b) in combinations(zip(pieces, own, strict=True), 2):
        shared = (row_variances(replace(one, membership=one.indicators + other.indicators)) - a - b) / 2
        half = one.values.T * shares * shared / (1.0 if in_rows else np.sqrt(a * b) + (a * b == 0)) @ other.values
        total += half + half.T
    return total
