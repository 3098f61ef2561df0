"""One predictor of a design as a design of its own, so that what serves the main predictor serves any."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.records import Design
from rmixed.linalg.z.random_design import RandomDesign


def predictor_alone(design: Design, name: str) -> Design:
    """Its fixed part can code new rows, which then need only that predictor's variables. It cannot be fitted."""
    if name == design.schema.main:
        return design
    recipe, own = recipe_of(design.schema), design.schema.predictors[name]
    written, builders = recipe.by_predictor(recipe.model.written), recipe.by_predictor(recipe.model.builders)
    model = replace(recipe.model, written={name: written[name]}, builders={name: builders[name]})
    is_shared = name in recipe.shared
    kind: dict[str, Any] = {"response": "numeric", "response_levels": None} if is_shared else {"offset": False}
    recipe = replace(recipe, model=model, codings=recipe.codings_of(name), residual=None, curve=None, **kind)
    schema = replace(design.schema, formula=own.formula, fixed_names=own.columns, fixed_terms=own.terms)
    schema = replace(schema, terms=(), recipe=recipe, others=(), main=name)
    (X, offset), none = design.rows.predictors[name], RandomDesign((), len(design.rows.index))
    rows = replace(design.rows, X=X, offset=offset, random=none, others={}, main=name)
    return replace(design, schema=schema, held_rows=rows)
