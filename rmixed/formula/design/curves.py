"""The curves and surfaces that a model's smooths add to its predictors, and where their columns are."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.errors import collected_findings
from rmixed.formula.design.random_terms import Piece
from rmixed.formula.design.recipe import Recipe, recipe_of
from rmixed.formula.records import Design, Rows, Schema
from rmixed.formula.terms.smooths import Smooth
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import Frame, evaluate_frame


class Curve(NamedTuple):
    """The `place`-th curve of a smooth. It has these `fixed` columns of its predictor's X, and perhaps a `term`."""

    label: str
    predictor: str
    smooth: Smooth
    place: int
    fixed: Indices
    term: int | None

    def columns(self, rows: Rows) -> Array:
        """The fixed ones and then the random ones, in rows that have all terms."""
        fixed = rows.predictors[self.predictor].X[:, self.fixed]
        fixed = fixed.toarray() if sparse.issparse(fixed) else fixed  # type: ignore[union-attr]
        return fixed if self.term is None else np.hstack([fixed, rows.random[self.term].values])

    def columns_at(self, points: Array) -> Array:
        """The same at some values of its variables, where ``by`` is 1 or the curve's own level."""
        return self.smooth.basis_at(points) @ np.hstack([self.smooth.state["fixed"], self.smooth.state["random"]])


def curves_of(schema: Schema) -> list[Curve]:
    """Those of the population, which leaves out ``bs = "fs"``."""
    if schema.recipe is None or not schema.recipe.built:
        return []
    recipe, curves = recipe_of(schema), []
    terms = {(pieces[0].predictor, pieces[0].builder, pieces[0].place): t for t, pieces in enumerate(recipe.pieces)}
    for name, builders in recipe.by_predictor(recipe.model.builders).items():
        fixed = {term.name: np.array(term.columns, np.intp) for term in schema.predictors[name].terms}
        for smooth in (own for own in builders if isinstance(own, Smooth) and not own.arguments.subject):
            columns = np.split(fixed.get(smooth.written.text, np.zeros(0, np.intp)), len(smooth.labels))
            for place, (label, own) in enumerate(zip(smooth.labels, columns, strict=True)):
                term, owner = terms.get((name, smooth, place)), "" if name == schema.main else f"{name}."
                label = owner + label if term is None else schema.terms[term].name
                curves.append(Curve(label, name, smooth, place, own, term))
    return curves


def population_pieces(recipe: Recipe, predictors: Container[str]) -> dict[int, Piece]:
    """The population's terms in some predictors, by their positions."""
    firsts = enumerate(pieces[0] for pieces in recipe.pieces)
    return {t: piece for t, piece in firsts if piece.term.population and piece.predictor in predictors}


def inputs_of(design: Design, smooth: Smooth) -> Frame | None:
    """The smooth's variables in the rows used, if the model holds its data."""
    if design.source is None or design.held_rows is None:
        return None
    recipe = recipe_of(design.schema)
    with collected_findings():  # the fit gave them
        scope = Scope(design.source.table, recipe.functions, recipe.constants, recipe.columns)
        return evaluate_frame(smooth.inputs, scope).take(design.rows.positions)
