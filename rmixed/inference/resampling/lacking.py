"""Simulated or reduced data that lack something which the model's own had: a rare category, or any count in a level.

Such a replicate is fitted as real data would be, without what it lacks. Its coefficients are then not the model's, and
the functions here say what it still tells of those.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from rmixed._typing import Array
from rmixed.formula.design import Design
from rmixed.formula.thresholds import FLEXIBLE
from rmixed.mixed.core.components import INTERCEPT
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.parameters import Parameter, values_of


def lacks_a_category(design: Design, response: Array) -> bool:
    """Whether it must be fitted with fewer thresholds. Spaced ones can do without a category, and an unordered
    category that has no row is separated. A response with a single category is left to be refused as constant."""
    if (thresholds := design.schema.thresholds) is None or thresholds.spacing != FLEXIBLE:
        return False
    return 1 < len(np.unique(response)) <= len(thresholds.cuts)


def with_simulated(design: Design, response: Array) -> Design:
    """With this response, and only those ordered categories that it has."""
    if not lacks_a_category(design, response):
        return design.with_response(response)
    (present, codes), recipe = np.unique(response, return_inverse=True), design.schema.recipe
    recipe = replace(recipe, response_levels=recipe.response_levels[present.astype(np.intp) - 1])
    return replace(design, schema=replace(design.schema, recipe=recipe)).with_response(codes.astype(float) + 1)


def has_same_parameters(model: Fit, refit: Fit) -> bool:
    ours, theirs = model.estimate, refit.estimate
    same_blocks = all(block.estimated == theirs.blocks[name].estimated for name, block in ours.blocks.items())
    return same_blocks and np.array_equal(ours.kept, theirs.kept) and len(ours.aliases) == len(theirs.aliases)


def values_in(model: Fit, refit: Fit, parameters: Sequence[Parameter]) -> list[float]:
    """The refit's estimates of the model's parameters: missing if it has none. The two thresholds around a category
    that it lacks coincide, and one beyond all its categories is infinite."""
    if has_same_parameters(model, refit):
        lost = _of_absent_categories(refit)
        pairs = zip(parameters, values_of(refit, parameters), strict=True)
        return [math.nan if parameter.name in lost else value for parameter, value in pairs]
    found = {parameter.name: parameter.estimate for parameter in refit.parameters}
    for name in (None, *(part.name for part in model.further)):
        rows, theirs = _coefficients(model, refit, name), refit.component(name).estimate
        own = [
            p.name for p in model.parameters if (p.owner == name and p.kind == "other" if name else p.kind == "beta")
        ]
        known = theirs.estimable(rows) & rows.any(axis=1)
        found |= dict(zip(own, np.where(known, rows @ theirs.full_beta, math.nan), strict=True))
    for name, below in zip(model.thresholds, _categories_below(model, refit), strict=False):
        if not 0 < below <= len(refit.schema.recipe.cuts):
            found[name] = math.inf if below else -math.inf
    return [float(found.get(parameter.name, math.nan)) for parameter in parameters]


def errors_in(model: Fit, refit: Fit) -> Array:
    """The refit's standard errors of those of the model's listed coefficients that it can estimate."""
    rows = _coefficients(model, refit, None)
    return np.linalg.norm(rows[:, refit.estimate.kept] @ refit.estimate.beta_root, axis=1)


def _of_absent_categories(fit: Fit) -> set[str]:
    """The parameters that describe an unordered category that has no row, but for its intercept, which is infinite.
    If that category is the reference, they all do."""
    if fit.has_mean or len(fit.listed_predictors) < 2:
        return set()
    reference, *others = np.isin(np.arange(1, len(fit.listed_predictors) + 2), np.asarray(fit.design.rows.y))
    absent = {name for name, seen in zip(fit.listed_predictors, others, strict=True) if not (seen and reference)}

    def is_lost(own: Parameter) -> bool:
        if own.kind == "beta":
            return any(own.name == part.label(c) for part in parts for c in part.columns if c != INTERCEPT)
        return own.kind in ("sd", "cor") and any(fit.schema.terms[own.place].feeds[j] in absent for j in own.columns)

    parts = list(map(fit.component, absent))
    return {own.name for own in fit.parameters if is_lost(own)} if absent else set()


def hypothesis_in(model: Fit, refit: Fit, rows: Array) -> Array:
    """The part of a hypothesis on the model's coefficients that the refit can test, over the refit's own."""
    rows, theirs = rows @ _coefficients(model, refit, None), refit.estimate
    if not theirs.estimable(rows).all():
        rows = null_space((rows @ theirs.aliases).T, rcond=1e-8).T @ rows
    return rows[rows.any(axis=1)][:, theirs.kept]


def _coefficients(model: Fit, refit: Fit, component: str | None) -> Array:
    """Each of the model's coefficients as a combination of all the refit's columns. A coefficient also stands for its
    share of the columns that the model dropped."""
    ours = model.component(component).estimate
    rows = np.eye(len(ours.aliases))[ours.kept]
    if len(dropped := np.delete(np.arange(len(ours.aliases)), ours.kept)):
        rows[:, dropped] = -ours.aliases[ours.kept] @ np.linalg.pinv(ours.aliases[dropped])
    if component or not (count := len(model.thresholds)):
        return rows
    below, cuts = _categories_below(model, refit), np.arange(1, len(refit.schema.recipe.cuts) + 1)
    if len(cuts) == len(below):
        return rows
    same = np.kron(np.eye(count // len(below)), below[:, None] == cuts)
    return np.hstack([rows[:, :count] @ same, rows[:, count:]])


def _categories_below(model: Fit, refit: Fit) -> Array:
    """For each of the model's thresholds, how many of the refit's categories lie below it."""
    if not model.thresholds:
        return np.zeros(0)
    ours, theirs = (fit.schema.recipe.response_levels for fit in (model, refit))
    return np.isin(ours, theirs).cumsum()[:-1]
