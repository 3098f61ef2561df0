"""The hypothesis Lβ = 0 that stands for each term in an analysis of variance, over the kept coefficients.

Type 1 tests a term after those before it, and type 2 after all that do not contain it. Both are rows of the triangular
factor of X with its columns in that order. Type 3 takes a term's estimable functions in the model with an indicator for
every cell, and makes them orthogonal to those of the terms that contain it.

Satterthwaite's joint degrees of freedom depend on the rows of L, not only on their span, so the rows are lmerTest's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from rmixed._typing import Array, Indices
from rmixed.formula.design import MEAN, FixedTerm, Predictor
from rmixed.formula.new_rows.encode import recipe_of
from rmixed.inference.testing.codings import recodings
from rmixed.linalg.triangles import independent_columns, square_root
from rmixed.mixed.core.components import Component
from rmixed.mixed.core.estimate import Coefficients
from rmixed.mixed.core.fit import Fit

# A column that keeps less than this share of what it was summed from is a combination of the others.
_DEPENDENT = 1e-9


def term_hypotheses(fit: Fit, kind: int, component: str | None = None) -> dict[str, Array]:
    """Over the kept coefficients of one predictor, or by default of all that the fit lists."""
    return _gathered(fit, component, lambda part: _of_type(fit, part, kind))


def deletion_hypotheses(fit: Fit, component: str | None = None) -> dict[str, Array]:
    """For each term that can be dropped, rows whose vanishing leaves the span of the other terms' columns."""
    return _gathered(fit, component, lambda part: {t.name: _deletion(fit, part, t) for t in droppable(part.predictor)})


def term_columns(fit: Fit) -> dict[str, dict[str, Sequence[int]]]:
    """For each term of the listed predictors, its columns of X in those that have it."""
    found: dict[str, dict[str, Sequence[int]]] = {}
    for part in fit.component().parts:
        for term in part.predictor.terms:
            found.setdefault(term_label(part, term.name), {})[part.predictor.name] = term.columns
    return found


def term_label(part: Component, term: str) -> str:
    """Among the terms of all the listed predictors."""
    return term if part.fit.shares_terms else part.label(term)


def _gathered(fit: Fit, component: str | None, of_part: Callable[[Component], dict[str, Array]]) -> dict[str, Array]:
    """A term that several listed predictors share is tested in all of them at once."""
    whole = fit.component(component)
    if component is not None and whole.parts == [whole]:
        return of_part(whole)
    found: dict[str, list[Array]] = {}
    for part in whole.parts:
        for term, rows in of_part(part).items():
            found.setdefault(term_label(part, term), []).append(part.over_listed(rows))
    return {term: whole.from_listed(np.vstack(rows).T).T for term, rows in found.items()}


def _of_type(fit: Fit, part: Component, kind: int) -> dict[str, Array]:
    terms = part.predictor.terms
    if not terms or not len(part.estimate.kept):
        return {term.name: np.zeros((0, 0)) for term in terms}
    if kind == 3:
        return _marginal(fit, part)
    root, places = _design_root(fit, part), _places(part.estimate.kept, terms)
    if kind == 1 or len(terms) == 1:
        rows = _sequential(root)
        return {term.name: rows[at] for term, at in places.items()}
    # car's rule, the usual one for generalised models, lets x:f contain f.
    containing = _containing(terms, _covariates(fit, part) if _is_linear(fit, part) else set())
    return {t.name: _after_rest(root, places[t], [j for c in containing[t] for j in places[c]]) for t in terms}


def _deletion(fit: Fit, part: Component, term: FixedTerm) -> Array:
    if not (estimate := part.estimate).aliases.size:
        alone = len(part.predictor.terms) == 1
        return _of_type(fit, part, 1)[term.name] if alone else np.eye(len(estimate.kept))[list(term.columns)]
    others = np.delete(_in_kept(estimate), term.columns, axis=1)
    spanning = others[:, _independent(estimate, others, np.abs(others))]
    return np.linalg.qr(spanning, mode="complete")[0][:, spanning.shape[1] :].T


def droppable(predictor: Predictor) -> list[FixedTerm]:
    """The terms that are no margin of another."""
    return [term for term, others in _containing(predictor.terms, set()).items() if not others]


def _is_linear(fit: Fit, part: Component) -> bool:
    """Whether it is the mean of a linear model, whose hypotheses are lmerTest's."""
    return part.name == MEAN and fit.gaussian is not None


def _containing(terms: Sequence[FixedTerm], covariates: set[str]) -> dict[FixedTerm, list[FixedTerm]]:
    """For each term, those with all its variables and more, of which none is among the `covariates`."""
    sets = {term: set(term.variables) for term in terms}
    return {t: [u for u in sets if sets[t] < sets[u] and not (sets[u] - sets[t]) & covariates] for t in sets}


def _covariates(fit: Fit, part: Component) -> set[str]:
    """The plain numbers. What is a matrix in R does not count as one in lmerTest."""
    codings = recipe_of(fit.schema).codings_of(part.predictor.name).items()
    numbers = {name for name, coding in codings if coding.levels is None and len(coding.endings) == 1}
    return {name for name in numbers if not name.startswith(("scale(", "poly("))}


def _places(kept: Indices, terms: Sequence[FixedTerm]) -> dict[FixedTerm, list[int]]:
    return {term: np.flatnonzero(np.isin(kept, term.columns)).tolist() for term in terms}


def _design_root(fit: Fit, part: Component) -> Array:
    """R with RᵀR = XᵀX. Without the rows only XᵀWX is known, and a generalised model uses its information, as
    does a regression in R."""
    # A lone term's hypothesis has the same span for any R, so a model saved without its sums can do without them.
    lone = len(part.predictor.terms) == 1 and not fit.has_cross_products
    if lone or not fit.schema.terms or part.name != MEAN or fit.gaussian is None:
        return _information_root(part.estimate)
    return fit.gaussian.design_root()


def _information_root(estimate: Coefficients) -> Array:
    """The triangular R whose RᵀR is the inverse of the coefficients' covariance."""
    return linalg.solve_triangular(linalg.rq(estimate.beta_root, mode="economic")[0], np.eye(len(estimate.kept)))


def _sequential(columns: Array) -> Array:
    """The rows of the triangular factor, with a unit diagonal."""
    root = linalg.qr(columns, mode="r")[0]
    return root / root.diagonal()[:, None]


def _after_rest(root: Array, own: list[int], ignored: list[int]) -> Array:
    """The hypothesis on the `own` columns, after all others but the `ignored`."""
    if not ignored:
        return np.eye(len(root))[own]
    first = np.setdiff1d(np.arange(len(root)), own + ignored).tolist()
    order = first + own + ignored
    return _sequential(root[:, order])[len(first) : len(first) + len(own), np.argsort(order)]


def _in_kept(estimate: Coefficients) -> Array:
    """Every column of X as a combination of the kept ones."""
    kept, aliases = estimate.kept, estimate.aliases
    columns = np.eye(len(aliases))[kept]
    columns[:, np.setdiff1d(np.arange(len(aliases)), kept)] = -aliases[kept]
    return columns


def _independent(estimate: Coefficients, columns: Array, sizes: Array) -> Indices:
    """Of some combinations of the kept columns, whose rounding is relative to `sizes`."""
    if not estimate.aliases.size:
        return np.arange(columns.shape[1])
    root = _information_root(estimate)
    negligible = _DEPENDENT * (np.linalg.norm(root, axis=0) @ sizes)
    return independent_columns(square_root((root @ columns).T), negligible).kept


def _marginal(fit: Fit, part: Component) -> dict[str, Array]:
    """Type 3, found for treatment contrasts and mapped to the fit's own."""
    terms, columns = part.predictor.terms, _in_kept(part.estimate)
    treatment, cells = recodings(recipe_of(fit.schema).plans[part.predictor.name])
    if responses := fit.schema.responses:
        treatment, cells = (linalg.block_diag(*[own] * len(responses.names)) for own in (treatment, cells))
    kept = _independent(part.estimate, columns @ treatment, np.abs(columns) @ np.abs(treatment))
    change, places = columns @ treatment[:, kept], _places(kept, terms)
    to_treatment = np.asarray(np.linalg.inv(change), float) if len(change) == len(kept) else linalg.pinv(change)
    if len(terms) == 1:  # lmerTest's rows are then those of type 1
        rows = _sequential(_design_root(fit, part) @ change) @ to_treatment
        return {term.name: rows[at] for term, at in places.items()}
    functions, containing = to_treatment @ columns @ cells, _containing(terms, _covariates(fit, part))
    for term in sorted(places, key=lambda term: -len(term.variables)):
        if above := [j for other in containing[term] for j in places[other]]:
            shares = np.linalg.lstsq(functions[above].T, functions[places[term]].T, rcond=None)[0].T
            functions[places[term]] -= shares @ functions[above]
            to_treatment[places[term]] -= shares @ to_treatment[above]
    return {term.name: to_treatment[at] for term, at in places.items()}
