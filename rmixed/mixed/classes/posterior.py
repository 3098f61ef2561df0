"""What a fitted mixture says of subjects: their classes, their random effects, and new responses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.formula import Rows, as_table, encode
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import evaluate_frame
from rmixed.formula.variables.levels import label
from rmixed.formula.variables.values import to_pandas
from rmixed.mixed.classes.estimate import ClassFit
from rmixed.mixed.classes.likelihood import normalised
from rmixed.mixed.classes.problem import Arrays
from rmixed.mixed.classes.subjects import summarise


class Beliefs(NamedTuple):
    """By class and subject: the `posterior` probability, and the random `effects` given the class."""

    posterior: Array
    effects: Array


def evidence(arrays: Arrays, y: Array, count: int, beta: Array, factors: Array, sigma: Array) -> tuple[Array, Array]:
    """By class and subject: the log-density, up to what no class changes, and the conditional mean of the effects."""
    densities, effects = [], []
    for coefficients, factor, scale in zip(beta, factors, sigma, strict=True):
        root = arrays.root_weights / scale
        residual = (y - arrays.offset - arrays.fixed @ coefficients) * root
        own = summarise(residual[None], (arrays.effects @ factor).T * root, arrays.codes, count)
        roots, between = own.root.transpose(2, 0, 1), own.between[0].T[..., None]
        covariance = np.eye(len(factor)) + roots @ roots
        solved = np.linalg.solve(covariance, between)
        misfit = (between * solved).sum((1, 2)) + own.within[0, 0] + np.linalg.slogdet(covariance)[1]
        densities.append(-0.5 * misfit - (own.spare + len(factor)) * np.log(scale))
        effects.append((roots @ solved)[..., 0] @ factor.T)
    return np.array(densities), np.array(effects)


def beliefs(fit: ClassFit, rows: Rows, codes: Indices | None = None) -> Beliefs:
    """From rows with a response. `codes` number their subjects, if those are not the fit's own."""
    estimate, arrays = fit.estimate, Arrays.of(rows, fit.options)
    arrays = arrays if codes is None else arrays._replace(codes=codes)
    count = int(arrays.codes.max()) + 1
    assert rows.y is not None
    densities, effects = evidence(arrays, rows.y, count, estimate.beta, estimate.factors, estimate.sigma)
    return Beliefs(normalised(densities + estimate.alpha @ arrays.by_subject(fit.schema, count).T)[0], effects)


def new_subjects(fit: ClassFit, newdata: Any, weights: Any, offset: Any) -> tuple[pd.Index, Array]:
    """The labels of a table's subjects, and their posterior. Rows with gaps are left out."""
    recipe, table = fit.schema.recipe, as_table(newdata, snapshot=False)
    rows = encode(fit.schema, table, allow_new_levels=True, response=True, weights=weights, offset=offset)
    nodes = recipe.bars[0].group.factors
    frame = evaluate_frame(nodes, Scope(table, recipe.functions, recipe.constants, recipe.columns), None, None)
    parts = [pd.Series(to_pandas(frame.values[node.text])).astype(object).iloc[rows.positions] for node in nodes]
    names = parts[0] if len(parts) == 1 else parts[0].map(label).str.cat([own.map(label) for own in parts[1:]], ":")
    codes, labels = pd.factorize(names.where(np.all([own.notna() for own in parts], axis=0)))
    if not len(labels):
        raise DataError("the new data have no row with a subject, a response and all the predictors.")
    known = np.flatnonzero(codes >= 0)
    index = pd.Index(labels.tolist(), name=fit.schema.terms[0].group)
    return index, beliefs(fit, rows.take(known), codes[known]).posterior


def class_means(fit: ClassFit, rows: Rows) -> Array:
    """Each class's trajectory, as (classes, rows)."""
    arrays = Arrays.of(rows, fit.options)
    return fit.estimate.beta @ arrays.fixed.T + arrays.offset


def predictions(fit: ClassFit, rows: Rows, conditional: bool) -> Array:
    """The mean over the classes. If `conditional`, a subject of the fit has its posterior and its random effects."""
    arrays, means = Arrays.of(rows, fit.options), class_means(fit, rows)
    chances = normalised(fit.estimate.alpha @ arrays.predictors.T)[0]
    if conditional and (seen := arrays.codes >= 0).any():
        known, codes = beliefs(fit, fit.design.rows), arrays.codes[seen]
        chances[:, seen] = known.posterior[:, codes]
        means[:, seen] += np.einsum("knq,nq->kn", known.effects[:, codes], arrays.effects[seen])
    return (chances * means).sum(0)


def simulated(fit: ClassFit, rng: np.random.Generator) -> Array:
    """A response in which every subject has a new class and new random effects."""
    estimate, rows, count = fit.estimate, fit.design.rows, len(fit.estimate.posterior)
    arrays = Arrays.of(rows, fit.options)
    odds = estimate.alpha @ arrays.by_subject(fit.schema, count).T
    classes = (odds + rng.gumbel(size=odds.shape)).argmax(0)
    effects = np.einsum("mab,mb->ma", estimate.factors[classes], rng.normal(size=(count, arrays.effects.shape[1])))
    own = classes[arrays.codes]
    mean = arrays.offset + (arrays.fixed * estimate.beta[own]).sum(1) + (arrays.effects * effects[arrays.codes]).sum(1)
    return mean + estimate.sigma[own] * rng.normal(size=len(own)) / arrays.root_weights
