"""Tests of single terms, fixed or random, by leaving each out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmixed._progress import Progress
from rmixed.errors import OptionError, check_option
from rmixed.formula import rebuild, with_random_term, without_fixed_term
from rmixed.formula.design import Design, FixedTerm, Schema
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.language.terms import Terms
from rmixed.inference.designs import without_term
from rmixed.inference.testing.hypotheses import deletion_hypotheses, droppable, term_label
from rmixed.inference.testing.ratio import checked, chi_square_tail, plain_fit, refit_notes, warn_if_imprecise
from rmixed.inference.testing.wald import term_table
from rmixed.mixed.core.estimate import information_criteria
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.core.related import n_relation_parameters
from rmixed.mixed.core.structures import is_smooth
from rmixed.mixed.search.starts import carried_over
from rmixed.typeset.frames import noted

# From a design to a smaller one. None is the model without random terms.
Deletion = Callable[[Design], Design] | None


def fixed_scope(fit: Fit, scope: Any, component: str | None = None) -> dict[str, tuple[str, FixedTerm]]:
    """The terms named, or all that can be dropped. Each has its label, and the first predictor that has it."""
    terms: dict[str, tuple[str, FixedTerm]] = {}
    margins = []
    for part in fit.component(component).parts:
        free = droppable(part.predictor)
        for term in part.predictor.terms:
            margins.append(label := term.name if component else term_label(part, term.name))
            if term in free:
                terms.setdefault(label, (part.predictor.name, term))
    if scope is None:
        return terms
    names = list(scope) if pd.api.types.is_list_like(scope) else [scope]
    for name in names:
        if name not in list(terms) and name in margins:
            raise OptionError(
                f"{name} is part of an interaction, so it cannot be dropped. These terms can be dropped: {list(terms)}."
            )
        check_option("A term of scope", name, terms)
    return {name: terms[name] for name in names}


def wald_deletions(fit: Fit, scope: Any, ddf: str | None, component: str | None) -> pd.DataFrame:
    labels, hypotheses = fixed_scope(fit, scope, component), deletion_hypotheses(fit, component)
    chosen = {own: hypotheses[own] for own in labels}
    return term_table(fit, chosen, "Single-term deletions", ddf, component, every=scope is None)


def ratio_deletions(fit: Fit, scope: Any, component: str | None) -> pd.DataFrame:
    if component in fit.listed_predictors and len(fit.listed_predictors) > 1 and fit.shares_terms:
        raise OptionError(
            f"{component} shares its formula with other predictors, so no term can be left out of it alone. Use "
            "test='F', or leave component= out."
        )
    deletions = {
        label: _to_formula(predictor, without_fixed_term(fit.schema, term.name, predictor))
        for label, (predictor, term) in fixed_scope(fit, scope, component).items()
    }
    return noted(_ratio_table(plain_fit(fit), deletions), ["Likelihood-ratio tests.", *refit_notes([fit])])


def random_deletions(fit: Fit, reduce_terms: bool) -> pd.DataFrame:
    if not fit.schema.terms:
        fit.require_terms("ranova")
    deletions = {}
    for position, term in enumerate(fit.schema.terms):
        for effect, replacement in _reductions(fit.schema, position) if reduce_terms else [(None, None)]:
            label = term.text if effect is None else f"{effect} in {term.text}"
            deletions[fit.with_owner(label, term)] = _random_deletion(fit.schema, position, replacement)
    notes = [
        f"Likelihood-ratio tests, by {'REML' if fit.options.reml else 'maximum likelihood'}. A variance of zero is on "
        "the boundary, so these p-values tend to be too large: about twice, for a single variance.",
        *["A smooth is tested against its unpenalised part, such as a line."] * bool(fit.smooth_terms()),
        *refit_notes([fit], reml=True),
    ]
    return noted(_ratio_table(plain_fit(fit, reml=True), deletions), notes)


def _to_formula(predictor: str, formula: str) -> Deletion:
    return partial(rebuild, formula=formula, predictor=predictor, same_rows=True, require_random=False)


def _random_deletion(schema: Schema, position: int, replacement: str | None) -> Deletion:
    if not replacement and len(schema.terms) == 1:
        return None
    if recipe_of(schema).is_linked(position) or is_smooth(schema.terms[position]):
        return partial(without_term, position=position)
    return _to_formula(schema.terms[position].feeds[0], with_random_term(schema, position, replacement))


def _reductions(schema: Schema, position: int) -> Iterator[tuple[str | None, str | None]]:
    """Each effect that can be taken out of a term, with the term that remains. None is all, and nothing."""
    recipe = recipe_of(schema)
    bar, effects = recipe.bars[position], recipe.bars[position].effects
    if not effects.terms or bar.homogeneous or bar.rank or not recipe.is_one_bar(position):
        yield None, None
    elif len(effects.terms) == 1 and not effects.intercept:
        # An intercept is a special case only of a factor's correlated effects.
        factors = all(recipe.random_codings[variable.text].levels is not None for variable in effects.terms[0])
        common = replace(bar, effects=Terms(True), structure="us")
        beside = recipe.formulas[schema.terms[position].feeds[0]].bars
        nested = factors and bar.structure != "diag" and all(common.meaning != other.meaning for other in beside)
        yield (effects.labels[0], common.text) if nested else (None, None)
    else:
        sets = [{variable.text for variable in term} for term in effects.terms]
        for i in (i for i, own in enumerate(sets) if not any(own < other for other in sets)):
            rest = replace(effects, terms=effects.terms[:i] + effects.terms[i + 1 :])
            yield effects.labels[i], replace(bar, effects=rest).text


def _ratio_table(fit: Fit, deletions: dict[str, Deletion]) -> pd.DataFrame:
    """The fit against each smaller model."""
    rows = {"<none>": _outcome(fit)}
    with Progress("Refitting", len(deletions)) as progress:
        for label, deletion in deletions.items():
            rows[label] = _smaller(fit, deletion)
            progress.update()
    counts, criteria, errors = map(np.array, zip(*rows.values(), strict=True))
    gains, degrees = np.maximum(criteria - criteria[0], 0.0), (counts[0] - counts).astype(float)
    gains[0] = degrees[0] = np.nan
    warn_if_imprecise(list(rows), gains, degrees, np.hypot(errors, errors[0]))
    found = information_criteria(criteria, counts, fit.estimate.nobs)
    columns = {"npar": counts, "loglik": found["loglik"], "aic": found["aic"], "chisq": gains, "df": degrees}
    return pd.DataFrame({**columns, "p_value": chi_square_tail(gains, degrees)}, list(rows))


def _outcome(fit: Fit) -> tuple[int, float, float]:
    return fit.n_parameters, fit.estimate.criterion, fit.estimate.convergence.criterion_error


def _smaller(fit: Fit, deletion: Deletion) -> tuple[int, float, float]:
    if deletion is None:
        return (
            len(fit.estimate.beta) + fit.n_other_parameters - n_relation_parameters(fit.schema),
            fit.criterion_without_terms(),
            0.0,
        )
    design = deletion(fit.design)
    start = carried_over(design.schema, fit.schema, fit.relative_factors)
    smaller = checked(fit.with_design(design, replace(fit.options, verbose=False), start))
    return _outcome(smaller)
