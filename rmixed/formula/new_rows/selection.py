"""lme4's ``re.form``: which of a model's random effects a prediction or a simulation keeps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmixed.errors import FormulaError, OptionError
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.design import Rows, Schema
from rmixed.formula.design.recipe import Recipe
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.formula import read_formula
from rmixed.formula.new_rows.encode import recipe_of
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor, Mask, Matrix, Value
from rmixed.linalg.z.random_design import RandomDesign

# An effect is known by its variables, of which the intercept has none.
Effect = frozenset[str]


@dataclass(frozen=True, eq=False)
class Selection:
    """For each random term, which of its columns are kept."""

    columns: tuple[Mask, ...]

    @property
    def terms(self) -> tuple[int, ...]:
        """The terms of which anything is kept."""
        return tuple(t for t, kept in enumerate(self.columns) if kept.any())

    @property
    def partial(self) -> tuple[int, ...]:
        """The terms of which only a part is kept."""
        return tuple(t for t in self.terms if not self.columns[t].all())

    def applied(self, rows: Rows) -> Rows:
        """Rows that have all terms, or just the kept ones, with zeros for the parts of terms that are left out."""
        if not self.partial:
            return rows
        terms = range(len(self.columns)) if len(rows.random) == len(self.columns) else self.terms
        columns = [own.with_values(own.values * self.columns[t]) for t, own in zip(terms, rows.random, strict=True)]
        return replace(rows, random=RandomDesign(columns, len(rows.index)))


def select_effects(schema: Schema, re_form: Any = None) -> Selection:
    """All effects for None, none for ``"~0"`` or ``"NA"``, and otherwise those of the random terms written."""
    columns = tuple(np.full(len(term.columns), re_form is None) for term in schema.terms)
    for bar in () if re_form is None else _written_bars(re_form):
        for t, kept in _matches(recipe_of(schema), bar):
            columns[t][kept] = True
    return Selection(columns)


def _written_bars(re_form: Any) -> tuple[Bar, ...]:
    if re_form is False or (isinstance(re_form, float) and math.isnan(re_form)):
        return ()
    if not isinstance(re_form, str):
        raise OptionError(f"re_form must be None, '~0' or random terms such as '~ (1 | g)', not {re_form!r}.")
    if re_form.strip(" ~") == "NA":
        return ()
    wanted = read_formula(re_form if "~" in re_form else f"~ {re_form}")
    if wanted.fixed.terms and not wanted.bars:
        raise wanted.tree.error("re_form holds random terms, as in '~ (1 | g)', or is '~0' for none.")
    return wanted.bars


def _matches(recipe: Recipe, bar: Bar) -> list[tuple[int, Any]]:
    """The term that a bar spells, or else its effects in whichever terms of its grouping factor have them."""
    if whole := [(t, slice(None)) for t, own in enumerate(recipe.bars) if own.meaning == bar.meaning]:
        return list(whole)
    wanted = {frozenset(variable.text for variable in term) for term in bar.effects.terms}
    wanted |= {Effect()} if bar.effects.intercept else set()
    terms = [t for t, own in enumerate(recipe.bars) if _factors(own) == _factors(bar)]
    found = [(t, effect, columns) for t in terms for effect, columns in _effects(recipe, t) if effect in wanted]
    if {effect for _, effect, _ in found} != wanted:
        known = ", ".join(own.text for own in recipe.bars)
        raise FormulaError(
            f"re_form has {bar.text}, which is not a term of the model, nor part of one. Its terms are {known}."
        )
    return [(t, columns) for t, _, columns in found]


def _factors(bar: Bar) -> set[str]:
    return {factor.text for factor in bar.group.factors}


def _effects(recipe: Recipe, term: int) -> Iterator[tuple[Effect, list[int]]]:
    """Each effect of a term, with its columns."""
    if recipe.bars[term].effects.intercept:
        yield Effect(), [0]
    for own in recipe.effects[term].fixed_terms():
        yield Effect(own.variables), list(own.columns)


def without_need_of_the_rest(table: Table, schema: Schema, selection: Selection) -> Table:
    """The table with stand-ins for the variables that only the left-out parts of terms would read."""
    if not selection.partial:
        return table
    recipe = recipe_of(schema)
    needed = {node.text for node in recipe.formula.fixed.variables}
    for t in selection.terms:
        needed |= _factors(recipe.bars[t])
        needed.update(*(effect for effect, columns in _effects(recipe, t) if selection.columns[t][columns[0]]))
    idle = {node.text for t in selection.partial for node in recipe.bars[t].effects.variables} - needed
    stand_ins = {text: _stand_in(recipe.random_codings[text], len(table)) for text in idle}
    return replace(table, evaluated={**table.evaluated, **stand_ins})


def _stand_in(coding: Coding, count: int) -> Value:
    if coding.levels is not None:
        return Factor(np.zeros(count, np.intp), coding.levels)
    return Matrix(np.zeros((count, len(coding.endings))), tuple(coding.endings))
