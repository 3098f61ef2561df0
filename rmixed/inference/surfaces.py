"""A field's or a lattice's effect at any positions, with the standard error of that prediction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError, check_option
from rmixed.formula.terms.places import PlaceTerm
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.mixed.core.fit import Fit


def place_terms(fit: Fit) -> dict[int, PlaceTerm]:
    """By their number among the random terms."""
    pieces = enumerate(fit.schema.recipe.pieces if fit.schema.recipe else ())
    return {
        t: own[0].builder for t, own in pieces if t < len(fit.schema.terms) and isinstance(own[0].builder, PlaceTerm)
    }


def chosen_place_term(fit: Fit, name: str | None) -> tuple[int, PlaceTerm]:
    """That of the main predictor with this text, or else its first."""
    terms, found = fit.schema.terms, place_terms(fit)
    if not (names := {terms[t].text: t for t in found if terms[t].feeds[0] == fit.schema.main}):
        raise OptionError(
            "a map needs a term over places, such as sp_exp(east, north) or kron(ar1(row), ar1(column)), and "
            f"{fit.schema.formula} has none."
        )
    check_option("term", name := name or next(iter(names)), names)
    return names[name], found[names[name]]


def surface(fit: Fit, term: int, positions: Array) -> tuple[Array, Array]:
    """On the scale of the linear predictor, at positions as the term's builder has them."""
    from rmixed.inference.intervals.bands import with_all_terms
    from rmixed.inference.intervals.prediction import CorrelatedErrors, PredictionErrors

    own, count = fit.design.rows, len(positions)
    plain = TermColumns(np.ones((count, 1)), np.zeros(count, np.intp), 1, own.random[term].relation)
    columns = place_terms(fit)[term].at(positions, plain)
    rows = own.take(np.zeros(count, np.intp))
    rows = with_all_terms(fit, replace(rows, X=0 * rows.X, random=RandomDesign([columns], count)), [term], False)
    errors = CorrelatedErrors(fit, rows, None) if fit.residual_model else PredictionErrors(fit, rows)
    return columns.contribution(fit.estimate.terms[term].modes), np.sqrt(errors.variances(fit))
