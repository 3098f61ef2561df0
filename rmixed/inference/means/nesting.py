"""Which fixed factors are nested in others.

A factor is nested in another if each of its levels occurs with only one level of the other, or if the formula has it
only together with the other, as in ``a / b``.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from rmixed._typing import Indices
from rmixed.formula import GridColumn
from rmixed.formula.design import Schema
from rmixed.formula.design.curves import population_pieces
from rmixed.formula.design.recipe import recipe_of


def find_nests(schema: Schema, factors: Mapping[str, GridColumn]) -> dict[str, list[str]]:
    """For each nested factor, all that it is nested in, the outermost first."""
    codes = {name: own.codes(own.levels) for name, own in factors.items() if own.levels and len(own.levels) > 1}
    terms = term_predictors(schema)
    outer: dict[str, set[str]] = {name: set() for name in codes}
    for name in codes:
        for other in codes:
            by_formula = _only_with(name, other, terms) and not _only_with(other, name, terms)
            if other != name and name not in outer[other] and (by_formula or _determines(codes[name], codes[other])):
                for inner in (each for each in codes if each == name or name in outer[each]):
                    outer[inner] |= {other} | outer[other]
    ordered = sorted(codes, key=lambda name: len(outer[name]))
    return {name: [other for other in ordered if other in outer[name]] for name in codes if outer[name]}


def with_outer(names: Iterable[str], nests: Mapping[str, list[str]]) -> list[str]:
    """The names, each after those that it is nested in."""
    return list(dict.fromkeys(each for name in names for each in (*nests.get(name, ()), name)))


def term_predictors(schema: Schema) -> list[set[str]]:
    """The names that each fixed term or smooth reads."""
    recipe = recipe_of(schema)
    smooths = [piece.builder.inputs for piece in population_pieces(recipe, [recipe.main]).values()]
    return [{name for node in term for name in node.names()} for term in (*recipe.formula.fixed.terms, *smooths)]


def _only_with(name: str, other: str, terms: list[set[str]]) -> bool:
    own = [term for term in terms if name in term]
    return bool(own) and all(other in term for term in own)


def _determines(inner: Indices, outer: Indices) -> bool:
    seen = np.zeros(inner.max() + 2, outer.dtype)
    seen[inner] = outer
    return bool((seen[inner] == outer).all())
