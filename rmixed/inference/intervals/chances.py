"""Confidence intervals for the predicted chance of each category: by the delta method, on the scale of its log-odds.

With random effects the error has two independent parts. One comes from the family's parameters, such as the gaps
between thresholds, with the coefficients and the modes following them. The other is that of η if those are known.
Unordered categories have no such parameters, and the joint errors of several predictors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.formula.design import Rows
from rmixed.inference.distributions import check_level
from rmixed.inference.intervals.bands import Band, with_all_terms
from rmixed.inference.intervals.prediction import PredictionErrors
from rmixed.inference.tangents import tangent
from rmixed.inference.testing.degrees import method_of
from rmixed.mixed.core.fit import Fit

_STEP = 1e-4


def chance_band(
    fit: Fit, rows: Rows, terms: Sequence[int], observed: bool, scale: str, level: float, ddf: str | None
) -> Band:
    """With a column for each category, or on the scale of the link for each linear predictor."""
    check_level(level)
    if observed:
        raise OptionError(
            "a new observation is a category, which has no interval='prediction'. The predicted chances describe it, "
            "and interval='confidence' gives their errors."
        )

    def at(moved: Fit) -> Array:
        return moved.predicted(scale, rows, moved.linear_predictor(rows, terms), terms)

    chances = at(fit)
    if not terms:
        found = tangent(fit, at, ddf)
        errors = found.reference.errors(found.slopes)
    elif method_of(fit, ddf) != "asymptotic" or any(
        part.name in t.feeds for part in fit.further for t in fit.schema.terms
    ):
        raise OptionError(
            "with ddf=, or with random effects in dispersion=, the chances of categories have intervals only "
            "for the population. Add re_form='~0', or call bootstrap() with a statistic that returns the predictions."
        )
    elif (joint := fit.joint_errors(with_all_terms(fit, rows, terms, False), False)) is not None:
        ends = [(joint.predicted(scale, step), joint.predicted(scale, -step)) for step in _STEP * np.eye(joint.count)]
        errors = np.sqrt(sum((high - low) ** 2 for high, low in ends)) / (2 * _STEP)
    else:
        errors = _errors_with_effects(fit, rows, terms, chances)
    if scale == "link":
        return Band(errors, *(chances + sign * special.ndtri((1 + level) / 2) * errors for sign in (-1, 1)))
    with np.errstate(all="ignore"):
        reach = special.ndtri((1 + level) / 2) * errors / (chances * (1 - chances))
        ends = [special.expit(special.logit(chances) + sign * reach) for sign in (-1, 1)]
    return Band(errors, *(np.where(np.isin(chances, (0, 1)), chances, end) for end in ends))


def _chances(fit: Fit, rows: Rows, terms: Sequence[int], shift: Array | float = 0.0) -> Array:
    return fit.predicted("response", rows, fit.linear_predictor(rows, terms) + shift, terms)


def _errors_with_effects(fit: Fit, rows: Rows, terms: Sequence[int], chances: Array) -> Array:
    variances, rest = np.zeros(chances.shape), fit.estimate.vcov
    for moved, share in fit.side_changes():
        variances += ((_chances(moved, rows, terms) - chances) / share) ** 2
        rest = rest - np.outer(move := (moved.estimate.beta - fit.estimate.beta) / share, move)
    # In units of the standard errors, so that rounding spares the coefficients of small columns.
    units = np.linalg.norm(fit.estimate.beta_root, axis=1)
    values, axes = np.linalg.eigh(np.nan_to_num(rest / np.outer(units, units)))
    known = replace(fit, estimate=replace(fit.estimate, beta_root=units[:, None] * axes * np.sqrt(values.clip(0.0))))
    errors = np.sqrt(PredictionErrors(known, with_all_terms(fit, rows, terms, False)).variances(known))
    return np.sqrt(variances + ((_chances(fit, rows, terms, _STEP * errors) - chances) / _STEP) ** 2)
