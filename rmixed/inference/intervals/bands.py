"""Intervals around predictions.

A linear model's are t intervals, with Satterthwaite's degrees of freedom 2v²/Var(v̂) for the error variance v. A
generalised model's confidence interval is normal on the scale of the link, and its prediction interval is simulated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse, special

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Rows
from rmixed.inference.distributions import check_level, t_bound
from rmixed.inference.intervals.prediction import PredictionErrors, blocks
from rmixed.inference.testing.degrees import contrast_degrees, method_of, reference_of
from rmixed.inference.uncertainty import full_point, parameter_root
from rmixed.linalg.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.criterion import LinearValue
from rmixed.mixed.linear.fit import LinearFit, estimate_at
from rmixed.mixed.priors.criterion import unpenalised

_STEP = 1e-4
_DRAWS = 4000


class Band(NamedTuple):
    std_error: Array
    lower: Array
    upper: Array


def band(
    fit: Fit, rows: Rows, terms: Sequence[int], observed: bool, response: bool, level: float, ddf: str | None
) -> Band:
    """For the means of rows that have all terms or just the chosen `terms`; if `observed`, for new observations."""
    check_level(level)
    linear = fit.reference_distribution == "t"
    if observed and not (linear or response):
        raise OptionError("a new observation has no value on the scale of the link. Use type='response'.")
    centre = fit.linear_predictor(rows, terms)
    rows = _with_all_terms(fit, rows, terms, observed)
    link = _link_band(fit, rows, centre, level, ddf, observed and linear)
    if linear or not response:
        return link
    return _simulated_band(fit, rows, centre, link.std_error, level) if observed else _response_band(fit, centre, link)


def _with_all_terms(fit: Fit, rows: Rows, terms: Sequence[int], observed: bool) -> Rows:
    """A term that is left out has a new level in a new observation, and otherwise no effect."""
    count, columns = len(rows.index), []
    for t, term in enumerate(fit.schema.terms):
        if t in terms:
            columns.append(rows.random[terms.index(t) if len(rows.random) == len(terms) else t])
        elif observed:
            columns.append(rows.random[t].at_unseen_levels())
        else:
            columns.append(TermColumns(np.zeros((count, len(term.columns))), np.full(count, -1), len(term.levels)))
    return replace(rows, random=RandomDesign(columns, count))


def _link_band(fit: Fit, rows: Rows, centre: Array, level: float, ddf: str | None, residual: bool) -> Band:
    """Around the linear predictor `centre`; with `residual`, for a new observation of a linear model."""
    method = method_of(fit, ddf)
    if not residual and not any(term.values.any() for term in rows.random):
        reference = reference_of(fit, method)
        errors, degrees = (_by_block(function, fit, rows) for function in (reference.errors, reference.degrees))
    elif method not in ("satterthwaite", "asymptotic"):
        raise OptionError(
            f"ddf={ddf!r} covers only the fixed effects, so it needs re_form='~0' and interval='confidence'. "
            "Here use 'satterthwaite' or 'asymptotic'."
        )
    else:
        errors, degrees = _errors(fit, rows, residual, method == "satterthwaite")
    reach = np.where(errors == 0, 0.0, t_bound(1 - level, degrees) * errors)
    return Band(errors, centre - reach, centre + reach)


def _by_block(function: Callable[[Array], Array], fit: Fit, rows: Rows) -> Array:
    """A function of contrasts, at each row of X."""
    fixed: Any = rows.X[:, fit.estimate.kept]
    values = np.empty(len(rows.index))
    for block in blocks(len(values), 16 * fixed.shape[1]):
        with np.errstate(invalid="ignore", divide="ignore"):
            values[block] = function(fixed[block].toarray() if sparse.issparse(fixed) else fixed[block])
    return values


def _errors(fit: Fit, rows: Rows, residual: bool, satterthwaite: bool) -> tuple[Array, Array]:
    errors = PredictionErrors(fit, rows)

    def variances(at: Any) -> Array:
        return errors.variances(at) + (at.residual_variances(rows) if residual else 0.0)

    estimated = variances(fit)
    if not satterthwaite:
        return np.sqrt(estimated), np.full(len(estimated), math.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        degrees = 2 * estimated**2 / _sampling_variance(cast(LinearFit, fit), variances)
    # Beside a small variance the approximation falls towards zero, though the groups still count.
    fewest = min((len(term.levels) for term in fit.schema.terms), default=fit.estimate.nobs) - 1
    least = np.fmin(_by_block(lambda contrasts: contrast_degrees(fit, contrasts), fit, rows), fewest)
    return np.sqrt(estimated), np.fmax(degrees, least)


def _sampling_variance(fit: LinearFit, function: Callable[[Fit], Array]) -> Any:
    """Of a function of the variance parameters, by the delta method with central differences."""
    point = full_point(fit)
    total: Any = 0.0

    def moved(step: Array) -> Array:
        plain = cast(LinearValue, unpenalised(point.criterion.evaluate(point.space.retract(step)))[0])
        return function(replace(fit, estimate=estimate_at(plain, fit.estimate.convergence)))

    for change in parameter_root(point).T:
        # Along a coordinate that has no effect at all, such as a correlation without variances, only rounding shows.
        if (length := float(np.linalg.norm(change))) < 1e10:
            share = _STEP / length
            total += ((moved(share * change) - moved(-share * change)) / (2 * share)) ** 2
    return total


def _response_band(fit: Fit, centre: Array, link: Band) -> Band:
    """The same interval for the mean. A link may fall, and may leave the means that exist."""
    with np.errstate(all="ignore"):
        ends = np.array([fit.mean(link.lower), fit.mean(link.upper)])
    ends = np.sort(np.where(np.isnan(ends) & ~np.isnan(fit.mean(centre) + link.std_error), math.inf, ends), axis=0)
    return Band(link.std_error * np.abs(fit.mean_slope(centre)), *ends)


def _simulated_band(fit: Fit, rows: Rows, centre: Array, errors: Array, level: float) -> Band:
    """Quantiles of new responses whose linear predictor is normal around `centre`. The draws are always the same."""
    normal, rng = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None], np.random.default_rng(0)
    found, usable = np.full((3, len(centre)), math.nan), np.flatnonzero(np.isfinite(fit.mean(centre) + errors))
    for block in blocks(len(usable), _DRAWS):
        at = usable[block]
        part = replace(rows.take(at), y=np.ones(len(at)))
        draws = replace(fit, design=replace(fit.design, rows=part)).draw(centre[at] + errors[at] * normal, rng)
        found[0, at] = draws.std(0)
        draws[np.isnan(draws)] = math.inf  # beyond the pole of the inverse link
        found[1:, at] = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return Band(*found)
