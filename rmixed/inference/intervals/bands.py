"""Intervals around predictions.

A linear model's are t intervals, with Satterthwaite's degrees of freedom 2v²/Var(v̂) for the error variance v. A
generalised model's confidence interval is normal on the scale of the link, and its prediction interval is simulated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Rows
from rmixed.inference.distributions import check_level, t_bound
from rmixed.inference.intervals.prediction import CorrelatedErrors, PredictionErrors, blocks
from rmixed.inference.limits import open_ended, unbounded_if_flat
from rmixed.inference.testing.degrees import contrast_degrees, method_of
from rmixed.inference.testing.tested import tested
from rmixed.linalg.kernel_relations import KernelRelation
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.joint_errors import JointErrors
from rmixed.mixed.core.parts import Given

_STEP = 1e-4
_DRAWS = 4000


class Band(NamedTuple):
    std_error: Array
    lower: Array
    upper: Array


def band(
    fit: Fit,
    rows: Rows,
    terms: Sequence[int],
    observed: bool,
    scale: str,
    level: float,
    ddf: str | None,
    given: Given | None = None,
) -> Band:
    """For the means of rows that have all terms or just the chosen `terms`; if `observed`, for new observations."""
    check_level(level)
    _check_scale(fit, observed, scale)
    linear, centre = fit.gaussian is not None, fit.linear_predictor(rows, terms)
    centre = centre if given is None else centre + given.shifts(fit)
    chosen, rows = rows, with_all_terms(fit, rows, terms, observed)
    if (joint := fit.joint_errors(rows, observed)) is not None:
        method_of(fit, ddf)
        return _joint_band(fit, rows, joint, observed, scale, level)
    if thresholds := fit.schema.thresholds:  # they hold some columns, which the scale of the link leaves out
        rows = replace(rows, X=rows.X @ sparse.diags_array(1.0 * thresholds.is_own))
    if linear or scale == "link":
        return _link_band(fit, rows, centre, level, ddf, observed and linear, given)
    # An error of the predictor that the family's parameters offset must not count without them.
    known = fit.with_sides_known(separation_too=observed) if observed or fit.scales[scale] else fit
    link = _link_band(known, rows, centre, level, ddf, False, given)
    if observed:
        return _simulated_band(fit, rows, centre, link.std_error, level)
    if fit.scales[scale]:
        found = _band_with_sides(fit, chosen, terms, scale, link.std_error, level)
    else:
        found = _response_band(partial(fit.predicted, scale, rows), centre, link)
    return Band(found.std_error, *open_ended(fit.predicted(scale, chosen, centre, terms), found.lower, found.upper))


def _check_scale(fit: Fit, observed: bool, scale: str) -> None:
    if observed and scale != "response" and fit.gaussian is None:
        raise OptionError(f"a new observation has no value on the scale of the {scale}. Use type='response'.")


def with_all_terms(fit: Fit, rows: Rows, terms: Sequence[int], observed: bool) -> Rows:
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


def _link_band(
    fit: Fit, rows: Rows, centre: Array, level: float, ddf: str | None, residual: bool, given: Given | None
) -> Band:
    """Around the linear predictor `centre`; with `residual`, for a new observation of a linear model."""
    method = method_of(fit, ddf)
    if not residual and given is None and not any(term.values.any() for term in rows.random):
        reference = tested(fit, ddf, fit.schema.main).reference
        errors, degrees = (_by_block(function, fit, rows) for function in (reference.errors, reference.degrees))
    elif method not in ("satterthwaite", "asymptotic"):
        raise OptionError(
            f"ddf={ddf!r} covers only the fixed effects, so it needs re_form='~0' and interval='confidence'. "
            "Here use 'satterthwaite' or 'asymptotic'."
        )
    else:
        errors, degrees = _errors(fit, rows, residual, method == "satterthwaite", given)
    reach = np.where(errors == 0, 0.0, t_bound(1 - level, degrees) * errors)
    return Band(errors, centre - reach, centre + reach)


def _by_block(function: Callable[[Array], Array], fit: Fit, rows: Rows) -> Array:
    """A function of contrasts, at each row of X."""
    fixed: Any = rows.X[:, fit.main.kept]
    values = np.empty(len(rows.index))
    for block in blocks(len(values), 16 * fixed.shape[1]):
        with np.errstate(invalid="ignore", divide="ignore"):
            values[block] = function(fixed[block].toarray() if sparse.issparse(fixed) else fixed[block])
    return values


def _errors(fit: Fit, rows: Rows, residual: bool, satterthwaite: bool, given: Given | None) -> tuple[Array, Array]:
    errors = CorrelatedErrors(fit, rows, given) if fit.residual_model else PredictionErrors(fit, rows)

    def variances(at: Any) -> Array:
        if not residual:
            return errors.variances(at)
        return errors.variances(at) + (
            at.gaussian.residual_variances(rows) if given is None else given.regression(at)[1]
        )

    estimated = variances(fit)
    # Kriging takes a field's parameters as known, and the variances alone would misstate the degrees of freedom.
    kriged = any(isinstance(own.relation, KernelRelation) and (own.unseen_share < 1).any() for own in rows.random)
    if not satterthwaite or fit.gaussian is None or kriged:
        return np.sqrt(estimated), np.full(len(estimated), math.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        degrees = 2 * estimated**2 / fit.gaussian.sampling_variance(variances)
    # Beside a small variance the approximation falls towards zero, though the groups still count.
    fewest = min((len(term.levels) for term in fit.group_terms), default=fit.estimate.nobs) - 1
    least = np.fmin(_by_block(lambda contrasts: contrast_degrees(fit, contrasts), fit, rows), fewest)
    return np.sqrt(estimated), np.fmax(degrees, least)


def _response_band(mean_at: Callable[[Array], Array], centre: Array, link: Band) -> Band:
    """The same interval for the mean. A link may fall; an end that it gives no mean is the last that has one."""
    with np.errstate(all="ignore"):
        ends = np.sort([_last_mean(mean_at, centre, end) for end in (link.lower, link.upper)], axis=0)
        step = _STEP / 100 * link.std_error
        return Band(np.abs(mean_at(centre + step) - mean_at(centre - step)) * 50 / _STEP, *ends)


def _band_with_sides(fit: Fit, rows: Rows, terms: Sequence[int], scale: str, errors: Array, level: float) -> Band:
    """For a prediction that depends on the family's parameters too: by the delta method, on the scale of its logarithm
    or log-odds. The linear predictor's `errors` are those that it has if those parameters are known."""
    predictor = fit.linear_predictor(rows, terms)
    moves = [
        (moved.predicted(scale, rows, moved.linear_predictor(rows, terms), terms), share)
        for moved, share in fit.side_changes()
    ]
    moves.append((fit.predicted(scale, rows, predictor + _STEP * errors, terms), _STEP))
    return _delta_band(fit, scale, fit.predicted(scale, rows, predictor, terms), moves, level)


def _delta_band(fit: Fit, scale: str, mean: Array, moves: Sequence[tuple[Array, float]], level: float) -> Band:
    """From the predictions after a share of each independent error."""
    is_chance = scale == "zprob" or (
        scale != "disp" and fit.family_name.startswith(("beta", "binomial", "ordered_beta"))
    )
    forth, back = (special.logit, special.expit) if is_chance else (np.log, np.exp)
    with np.errstate(all="ignore"):
        centre = forth(mean)
        variance = sum(((forth(moved) - centre) / share) ** 2 for moved, share in moves)
        error = np.where(np.isinf(centre), 0.0, unbounded_if_flat(np.sqrt(variance)))
        reach = special.ndtri((1 + level) / 2) * error
        return Band(error * mean * (1 - mean * is_chance), back(centre - reach), back(centre + reach))


def _joint_band(fit: Fit, rows: Rows, joint: JointErrors, observed: bool, scale: str, level: float) -> Band:
    """Where random effects enter several predictors."""
    if observed:
        found, rng = np.empty((3, len(joint.errors))), np.random.default_rng(0)
        for block in blocks(len(joint.errors), _DRAWS):
            found[0, block] = (draws := joint.draws(np.arange(block.start, block.stop), _DRAWS, rng)).std(0)
            found[1:, block] = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
        return Band(*found)
    centre, mean = (joint.predicted(own, np.zeros(joint.count)) for own in ("link", scale))
    if joint.has_any_sign:
        rises = [joint.predicted(scale, step) - joint.predicted(scale, -step) for step in _STEP * np.eye(joint.count)]
        reach = special.ndtri((1 + level) / 2) * (errors := np.linalg.norm(rises, axis=0) / (2 * _STEP))
        return Band(errors, mean - reach, mean + reach)
    reach = special.ndtri((1 + level) / 2) * joint.errors
    band = Band(joint.errors, centre - reach, centre + reach)
    if fit.scales[scale]:
        moves = [(joint.predicted(scale, step), _STEP) for step in _STEP * np.eye(joint.count)]
        band = _delta_band(fit, scale, mean, moves, level)
    elif scale != "link":
        band = _response_band(partial(fit.predicted, scale, rows), centre, band)
    return band if scale == "link" else Band(band.std_error, *open_ended(mean, band.lower, band.upper))


def _last_mean(mean_at: Callable[[Array], Array], inside: Array, end: Array) -> Array:
    """By bisection. A mean that grows without bound on the way is infinite."""
    found, centre = mean_at(end), mean_at(inside)
    if not (lost := np.isnan(found) & ~np.isnan(centre + end)).any():
        return found
    for _ in range(100):
        beyond = np.isnan(mean_at(middle := (inside + end) / 2))
        inside, end = np.where(beyond, inside, middle), np.where(beyond, middle, end)
    last = np.select([(last := mean_at(inside)) > 1e12 * centre, last < 1e-12 * centre], [math.inf, 0.0], last)
    return np.where(lost, last, found)


def _simulated_band(fit: Fit, rows: Rows, centre: Array, errors: Array, level: float) -> Band:
    """Quantiles of new responses whose linear predictor is normal around `centre`. The draws are always the same."""
    normal, rng = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None], np.random.default_rng(0)
    found, usable = np.full((3, len(centre)), math.nan), np.flatnonzero(np.isfinite(fit.mean(centre) + errors))
    for block in blocks(len(usable), _DRAWS):
        at = usable[block]
        part = replace(rows.take(at), y=np.ones(len(at)))
        draws = replace(fit, design=replace(fit.design, held_rows=part)).draw(centre[at] + errors[at] * normal, rng)
        found[0, at] = draws.std(0)
        with np.errstate(all="ignore"):  # a draw beyond the end of the link's range counts as the mean at that end
            ends = [_last_mean(fit.mean, centre[at], centre[at] + errors[at] * z) for z in normal[[0, -1]]]
        draws = np.where(np.isnan(draws), np.where(normal < 0, *ends), draws)
        found[1:, at] = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return Band(*found)
