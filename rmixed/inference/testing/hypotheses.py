"""The hypothesis Lβ = 0 that stands for each term in an analysis of variance, over the kept coefficients.

Type 1 tests a term after those before it, and type 2 after all that do not contain it. Both are rows of the triangular
factor of X with its columns in that order. Type 3 takes a term's estimable functions in the model with an indicator for
every cell, and makes them orthogonal to those of the terms that contain it.

Satterthwaite's joint degrees of freedom depend on the rows of L, not only on their span, so the rows are lmerTest's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import linalg

from rmixed._typing import Array, Indices
from rmixed.formula.design import FixedTerm, Schema
from rmixed.formula.new_rows.encode import recipe_of
from rmixed.inference.testing.codings import recodings
from rmixed.linalg.triangles import independent_columns, square_root
from rmixed.mixed.core.fit import Fit
from rmixed.mixed.linear.fit import LinearFit

# A column that keeps less than this share of what it was summed from is a combination of the others.
_DEPENDENT = 1e-9


def term_hypotheses(fit: Fit, kind: int) -> dict[str, Array]:
    terms = fit.schema.fixed_terms
    if not terms or not len(fit.estimate.kept):
        return {term.name: np.zeros((0, 0)) for term in terms}
    if kind == 3:
        return _marginal(fit)
    root, places = _design_root(fit), _places(fit.estimate.kept, terms)
    if kind == 1 or len(terms) == 1:
        rows = _sequential(root)
        return {term.name: rows[at] for term, at in places.items()}
    # car's rule, the usual one for generalised models, lets x:f contain f.
    containing = _containing(fit.schema, _covariates(fit.schema) if fit.reference_distribution == "t" else set())
    return {t.name: _after_rest(root, places[t], [j for c in containing[t] for j in places[c]]) for t in terms}


def deletion_hypothesis(fit: Fit, term: FixedTerm) -> Array:
    """Rows whose vanishing leaves the span of the other terms' columns."""
    if not fit.estimate.aliases.size:
        alone = len(fit.schema.fixed_terms) == 1
        return term_hypotheses(fit, 1)[term.name] if alone else np.eye(len(fit.names))[list(term.columns)]
    others = np.delete(_in_kept(fit), term.columns, axis=1)
    spanning = others[:, _independent(fit, others, np.abs(others))]
    return np.linalg.qr(spanning, mode="complete")[0][:, spanning.shape[1] :].T


def droppable(schema: Schema) -> list[FixedTerm]:
    """The terms that are no margin of another."""
    return [term for term, others in _containing(schema, set()).items() if not others]


def _containing(schema: Schema, covariates: set[str]) -> dict[FixedTerm, list[FixedTerm]]:
    """For each term, those with all its variables and more, of which none is among the `covariates`."""
    sets = {term: set(term.variables) for term in schema.fixed_terms}
    return {t: [u for u in sets if sets[t] < sets[u] and not (sets[u] - sets[t]) & covariates] for t in sets}


def _covariates(schema: Schema) -> set[str]:
    """The plain numbers. What is a matrix in R does not count as one in lmerTest."""
    codings = recipe_of(schema).codings.items()
    numbers = {name for name, coding in codings if coding.levels is None and len(coding.endings) == 1}
    return {name for name in numbers if not name.startswith(("scale(", "poly("))}


def _places(kept: Indices, terms: Sequence[FixedTerm]) -> dict[FixedTerm, list[int]]:
    return {term: np.flatnonzero(np.isin(kept, term.columns)).tolist() for term in terms}


def _design_root(fit: Fit) -> Array:
    """R with RᵀR = XᵀX. Without the rows only XᵀWX is known, and a generalised model uses its information, as
    does a regression in R."""
    # A lone term's hypothesis has the same span for any R, so a model saved without its sums can do without them.
    lone = len(fit.schema.fixed_terms) == 1 and not fit.has_cross_products
    if lone or not fit.schema.terms or fit.reference_distribution != "t":
        return _information_root(fit)
    if fit.has_rows and fit.precisions is not None:
        return square_root(fit.design.rows.X[:, fit.estimate.kept].T)
    return linalg.solve_triangular(cast(LinearFit, fit).model.conditioning.to_beta, np.eye(len(fit.estimate.kept)))


def _information_root(fit: Fit) -> Array:
    """The triangular R whose RᵀR is the inverse of the coefficients' covariance."""
    return linalg.solve_triangular(linalg.rq(fit.estimate.beta_root, mode="economic")[0], np.eye(len(fit.names)))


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


def _in_kept(fit: Fit) -> Array:
    """Every column of X as a combination of the kept ones."""
    kept, aliases = fit.estimate.kept, fit.estimate.aliases
    columns = np.eye(len(aliases))[kept]
    columns[:, np.setdiff1d(np.arange(len(aliases)), kept)] = -aliases[kept]
    return columns


def _independent(fit: Fit, columns: Array, sizes: Array) -> Indices:
    """Of some combinations of the kept columns, whose rounding is relative to `sizes`."""
    if not fit.estimate.aliases.size:
        return np.arange(columns.shape[1])
    root = _information_root(fit)
    negligible = _DEPENDENT * (np.linalg.norm(root, axis=0) @ sizes)
    return independent_columns(square_root((root @ columns).T), negligible).kept


def _marginal(fit: Fit) -> dict[str, Array]:
    """Type 3, found for treatment contrasts and mapped to the fit's own."""
    schema, columns = fit.schema, _in_kept(fit)
    treatment, cells = recodings(recipe_of(schema), schema.n_thresholds)
    kept = _independent(fit, columns @ treatment, np.abs(columns) @ np.abs(treatment))
    change, places = columns @ treatment[:, kept], _places(kept, schema.fixed_terms)
    to_treatment = np.asarray(np.linalg.inv(change), float) if len(change) == len(kept) else linalg.pinv(change)
    if len(schema.fixed_terms) == 1:  # lmerTest's rows are then those of type 1
        rows = _sequential(_design_root(fit) @ change) @ to_treatment
        return {term.name: rows[at] for term, at in places.items()}
    functions, containing = to_treatment @ columns @ cells, _containing(schema, _covariates(schema))
    for term in sorted(places, key=lambda term: -len(term.variables)):
        if above := [j for other in containing[term] for j in places[other]]:
            shares = np.linalg.lstsq(functions[above].T, functions[places[term]].T, rcond=None)[0].T
            functions[places[term]] -= shares @ functions[above]
            to_treatment[places[term]] -= shares @ to_treatment[above]
    return {term.name: to_treatment[at] for term, at in places.items()}
