"""What a planned study states in place of the estimates: its variances, and the true value of a contrast."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.inference.means.estimates import Means
from rmixed.inference.testing.contrasts import read_contrasts
from rmixed.inference.testing.degrees import reference_of
from rmixed.mixed.core.estimate import DISPERSION, RESIDUAL, TermEstimate
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter
from rmixed.mixed.core.structures import structure_of
from rmixed.mixed.core.structures.scaled import Scaled


def contrasts_of(fit: Fit, given: Means | Mapping[str, Any], ddf: str | None) -> dict[str, Array]:
    """Rows over the coefficients by name: from weights as `contest` takes them, or from a table of this fit."""
    if not isinstance(given, Means):
        if not given:
            raise OptionError("term is an empty dict. Name each contrast, as in {'last': {'arm': 1, 'arm:week': 12}}.")
        if all(isinstance(weight, Real) for weight in given.values()):
            given = {"contrast": given}
        return {str(name): read_contrasts(fit.component(None), weights)[0] for name, weights in given.items()}
    if fit.smooth_terms():
        raise OptionError("power() takes no table of a model with smooths. Give the contrast as a dict of weights.")
    if given.noun == "means" or given.offsets.any() or not np.array_equal(given.estimate.beta, fit.estimate.beta):
        raise OptionError(
            "power() takes contrasts or slopes of this model's linear predictor, such as fit.emmeans('arm').pairs()."
        )
    if not (np.isfinite(given.matrix).all() and given.estimate.estimable(given.matrix).all()):
        raise OptionError("some rows of the table are not estimable, so they have no power. Leave those rows out.")
    if given.adjust != "none" and max(map(len, given.families)) > 1:
        raise OptionError("power() tests each row alone. Make the table with adjust='none', and lower alpha= instead.")
    if ddf is None and given.reference.description != reference_of(fit).description:
        raise OptionError("the table was made with ddf= or cluster=. Give power() the same, to test the studies so.")
    names = (", ".join(map(str, row)) if isinstance(row, tuple) else str(row) for row in given.index)
    return {name: row[None] for name, row in zip(names, given.matrix[:, given.estimate.kept], strict=True)}


def coefficients_giving(fit: Fit, contrasts: Sequence[Array], value: float, ratios: bool) -> list[float]:
    """The coefficients nearest to the estimate, as its errors measure distance, at which a contrast has this value."""
    if len(contrasts) > 1 or (len(contrasts[0]) > 1 and value):
        raise OptionError("one number in fixef is the true value of one contrast. Choose one, or name coefficients.")
    if ratios:
        raise OptionError(
            "one number in fixef is on the scale of the linear predictor, and this table shows ratios. Give the table "
            "of type='link', and the ratio's logarithm."
        )
    rows, (beta, root) = contrasts[0], (fit.estimate.beta, fit.estimate.beta_root)
    return (beta + root @ np.linalg.pinv(rows @ root) @ (value - rows @ beta)).tolist()


def with_variances(fit: Fit, varcorr: Any) -> Fit:
    """The model with some standard deviations and correlations replaced. All others keep their values."""
    if varcorr is None:
        return fit
    values, estimate = _values(fit, varcorr), fit.estimate
    blocks, sigma = dict(estimate.blocks), values.get("sigma", estimate.sigma)
    if own := [
        values[parameter.name]
        for parameter in fit.parameters
        if parameter.owner == RESIDUAL and parameter.name in values
    ]:
        blocks[RESIDUAL], sigma = replace(blocks[RESIDUAL], values=np.array(own)), own[0]
    scale = sigma if fit.gaussian else fit.effect_scale
    try:
        terms = tuple(_term(fit, place, values, scale) for place in range(len(estimate.terms)))
        stated = replace(fit, estimate=replace(estimate, sigma=sigma, blocks=blocks, terms=terms))
        if model := stated.residual_model:
            model.whitener()
    except np.linalg.LinAlgError:
        raise OptionError(
            "the correlations in varcorr, with those that keep their estimates, contradict each other: no covariance "
            "matrix has them. State all of that matrix's correlations."
        ) from None
    return stated


def _values(fit: Fit, varcorr: Any) -> dict[str, float]:
    """All that may be stated. A dispersion formula holds the residuals' scale in its own coefficients."""
    if not isinstance(varcorr, Mapping | pd.Series):
        raise OptionError("varcorr must give values by their names in varcorr_se(), as in varcorr={'sigma': 4}.")
    has_own_scale = fit.gaussian is not None and DISPERSION not in fit.estimate.blocks
    table = {
        own.name: own
        for own in fit.parameters
        if own.kind in ("sd", "cor", "rho") or (has_own_scale and own.owner in ("sigma", RESIDUAL))
    }
    for name, value in varcorr.items():
        check_option("a name in varcorr", name, table)
        own = table[name]
        is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if not (is_number and (own.lower < value < own.upper or (own.kind != "other" and value in own[4:6]))):
            raise OptionError(f"{name} must be a number between {own.lower:g} and {own.upper:g}, not {value!r}.")
    return {name: float(np.nan_to_num(varcorr.get(name, own.estimate))) for name, own in table.items()}


def _term(fit: Fit, place: int, values: Mapping[str, float], scale: float) -> TermEstimate:
    old, structure = fit.estimate.terms[place], structure_of(fit.schema.terms[place])
    own = [p for p in fit.parameters if p.kind in ("sd", "cor", "rho") and p.place == place]
    deviations = np.array([values[p.name] for p in own if p.kind == "sd"]) / scale
    if isinstance(structure, Scaled):
        theta = np.append(deviations, [values[p.name] for p in own if p.kind == "rho"])
        factor = structure.from_theta(theta, len(old.whitener))
    elif fit.schema.terms[place].rank:
        factor = deviations[:, None] * _kept_correlations(old.factor, own, values)
    else:
        factor = deviations[:, None] * _correlation_root(own, values, len(deviations))
    axes, lengths, _ = np.linalg.svd(np.linalg.solve(old.whitener, factor))
    return replace(old, whitened=axes * lengths)


def _kept_correlations(factor: Array, parameters: Sequence[Parameter], values: Mapping[str, float]) -> Array:
    """The rows of a factor at length 1."""
    for own in parameters:
        if own.kind == "cor" and values[own.name] != np.nan_to_num(own.estimate):
            raise OptionError(
                f"{own.name} follows from the term's loadings, so it cannot be stated alone. State the standard "
                "deviations, or use an unstructured term."
            )
    return factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-300)


def _correlation_root(parameters: Sequence[Parameter], values: Mapping[str, float], count: int) -> Array:
    matrix = np.eye(count)
    for own in parameters:
        if own.kind == "cor":
            matrix[own.columns] = matrix[own.columns[::-1]] = values[own.name]
    spreads, axes = np.linalg.eigh(matrix)
    if spreads[0] < -1e-8:
        raise np.linalg.LinAlgError
    return axes * np.sqrt(np.maximum(spreads, 0.0))
