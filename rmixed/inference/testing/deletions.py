"""Tests of single terms, fixed or random, by leaving each out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed._progress import Progress
from rmixed.errors import OptionError, check_option
from rmixed.formula import rebuild, with_random_term, without_fixed_term
from rmixed.formula.design import FixedTerm, Schema
from rmixed.formula.language.terms import Terms
from rmixed.formula.new_rows.encode import recipe_of
from rmixed.inference.testing.hypotheses import deletion_hypothesis, droppable
from rmixed.inference.testing.ratio import checked, chi_square_tail, plain_fit, refit_notes, warn_if_imprecise
from rmixed.inference.testing.wald import joint_table
from rmixed.mixed.core.estimate import information_criteria
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.search.starts import carried_over
from rmixed.typeset.frames import noted


def fixed_scope(schema: Schema, scope: Any) -> list[FixedTerm]:
    """The terms named, or all that can be dropped."""
    terms = {term.name: term for term in droppable(schema)}
    if scope is None:
        return list(terms.values())
    names = list(scope) if pd.api.types.is_list_like(scope) else [scope]
    for name in names:
        if name not in list(terms) and any(name == term.name for term in schema.fixed_terms):
            raise OptionError(
                f"{name} is part of an interaction, so it cannot be dropped. These terms can be dropped: {list(terms)}."
            )
        check_option("A term of scope", name, terms)
    return [terms[name] for name in names]


def wald_deletions(fit: Fit, terms: Sequence[FixedTerm], ddf: str | None) -> pd.DataFrame:
    return joint_table(fit, {term.name: deletion_hypothesis(fit, term) for term in terms}, ddf, "Single-term deletions")


def ratio_deletions(fit: Fit, terms: Sequence[FixedTerm]) -> pd.DataFrame:
    formulas = {term.name: without_fixed_term(fit.schema, term.name) for term in terms}
    return noted(_ratio_table(plain_fit(fit), formulas), ["Likelihood-ratio tests.", *refit_notes([fit])])


def random_deletions(fit: Fit, reduce_terms: bool) -> pd.DataFrame:
    fit.require_terms("ranova")
    formulas: dict[str, str | None] = {}
    for position, term in enumerate(fit.schema.terms):
        for effect, replacement in _reductions(fit.schema, position) if reduce_terms else [(None, None)]:
            remains = replacement or len(fit.schema.terms) > 1
            label = term.text if effect is None else f"{effect} in {term.text}"
            formulas[label] = with_random_term(fit.schema, position, replacement) if remains else None
    notes = [
        f"Likelihood-ratio tests, by {'REML' if fit.options.reml else 'maximum likelihood'}. A variance of zero is on "
        "the boundary, so these p-values tend to be too large: about twice, for a single variance.",
        *refit_notes([fit], reml=True),
    ]
    return noted(_ratio_table(plain_fit(fit, reml=True), formulas), notes)


def _reductions(schema: Schema, position: int) -> Iterator[tuple[str | None, str | None]]:
    """Each effect that can be taken out of a term, with the term that remains. None is all, and nothing."""
    recipe = recipe_of(schema)
    bar, effects = recipe.bars[position], recipe.bars[position].effects
    if not effects.terms or bar.homogeneous:
        yield None, None
    elif len(effects.terms) == 1 and not effects.intercept:
        # An intercept is a special case only of a factor's correlated effects.
        factors = all(recipe.random_codings[variable.text].levels is not None for variable in effects.terms[0])
        common = replace(bar, effects=Terms(True), structure="us")
        nested = factors and bar.structure != "diag" and all(common.meaning != other.meaning for other in recipe.bars)
        yield (effects.labels[0], common.text) if nested else (None, None)
    else:
        sets = [{variable.text for variable in term} for term in effects.terms]
        for i in (i for i, own in enumerate(sets) if not any(own < other for other in sets)):
            rest = replace(effects, terms=effects.terms[:i] + effects.terms[i + 1 :])
            yield effects.labels[i], replace(bar, effects=rest).text


def _ratio_table(fit: Fit, formulas: dict[str, Any]) -> pd.DataFrame:
    """The fit against each smaller model. A formula of None is the model without random terms."""
    rows = {"<none>": _outcome(fit)}
    with Progress("Refitting", len(formulas)) as progress:
        for label, formula in formulas.items():
            rows[label] = _smaller(fit, formula)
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


def _smaller(fit: Fit, formula: str | None) -> tuple[int, float, float]:
    if formula is None:
        return len(fit.estimate.beta) + fit.n_other_parameters, fit.criterion_without_terms(), 0.0
    design = rebuild(fit.design, formula, same_rows=True)
    start = carried_over(design.schema, fit.schema, fit.relative_factors)
    smaller = checked(fit.with_design(design, replace(fit.options, verbose=False), start))
    return _outcome(smaller)
