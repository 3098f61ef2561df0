"""lme4's ``re.form``: which of a model's random effects a prediction or a simulation keeps."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import FormulaError, OptionError
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.design import Rows, Schema
from rmixed.formula.design.random_terms import Piece
from rmixed.formula.design.recipe import Recipe, recipe_of
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.formula import read_formula
from rmixed.formula.terms import BarTerm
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


def select_effects(schema: Schema, re_form: Any = None, predictors: Collection[str] | None = None) -> Selection:
    """All effects for None, none for ``"~0"`` or ``"NA"``, and otherwise those of the random terms written.

    A written term is kept in every predictor that has it, and terms of the population always are. With `predictors`,
    terms that feed none of those are left out.
    """
    columns = tuple(np.full(len(term.columns), re_form is None or term.population) for term in schema.terms)
    for t, kept in () if re_form is None else _written(schema, re_form):
        columns[t][kept] = True
    for kept, term in zip(columns, schema.terms, strict=True):
        kept &= predictors is None or not set(term.feeds).isdisjoint(predictors)
    return Selection(columns)


def _written(schema: Schema, re_form: Any) -> list[tuple[int, Any]]:
    """The terms and their columns."""
    if re_form is False or (isinstance(re_form, float) and math.isnan(re_form)):
        return []
    if not isinstance(re_form, str):
        raise OptionError(f"re_form must be None, '~0' or random terms such as '~ (1 | g)', not {re_form!r}.")
    if re_form.strip(" ~") == "NA":
        return []
    wanted = read_formula(re_form if "~" in re_form else f"~ {re_form}")
    if not wanted.fixed.terms and not wanted.bars:
        return []
    slots = list(_slots(recipe_of(schema), range(len(schema.terms))))
    calls = [(own.term, own.columns) for own in slots if own.piece.builder.written.text in wanted.fixed.labels]
    if not wanted.bars and not calls:
        raise wanted.tree.error("re_form holds random terms, as in '~ (1 | g)', or is '~0' for none.")
    bars = [own for own in slots if isinstance(own.piece.builder, BarTerm)]
    for bar in wanted.bars:
        # In a nonlinear model, a term names the parameters, and each of those must have its part of it.
        named = dict(schema.curve.pieces(bar)) if schema.curve and bar.effects.terms else {}
        parts = (named or dict.fromkeys(schema.predictors, bar)).items()
        matches = [_matches([own for own in bars if own.piece.predictor == name], part) for name, part in parts]
        if not (found := [match for own in matches for match in own]) or (named and not all(matches)):
            known = ", ".join(dict.fromkeys(term.text for term in schema.terms))
            raise FormulaError(
                f"re_form has {bar.text}, which is not a term of the model, nor part of one. Its terms are {known}."
            )
        calls += found
    return calls


class _Slot(NamedTuple):
    """A piece of a term, and its columns there."""

    term: int
    piece: Piece
    columns: Indices

    @property
    def bar(self) -> Bar:
        return self.piece.builder.bar

    def effects(self) -> Iterator[tuple[Effect, Indices]]:
        if self.bar.effects.intercept:
            yield Effect(), self.columns[:1]
        for own in self.piece.plan.fixed_terms():
            yield Effect(own.variables), self.columns[list(own.columns)]


def _slots(recipe: Recipe, terms: Iterable[int]) -> Iterator[_Slot]:
    for t in terms:
        start = 0
        for piece in recipe.pieces[t]:
            yield _Slot(t, piece, np.arange(start, start := start + len(piece.term.columns)))


def _matches(slots: list[_Slot], bar: Bar) -> list[tuple[int, Indices]]:
    """The term that a bar spells, or else its effects in whichever terms of its grouping factor have them."""
    if whole := [(own.term, own.columns) for own in slots if own.bar.meaning == bar.meaning]:
        return whole
    wanted = {frozenset(variable.text for variable in term) for term in bar.effects.terms}
    wanted |= {Effect()} if bar.effects.intercept else set()
    alike = [own for own in slots if _factors(own.bar) == _factors(bar)]
    found = [(own.term, effect, columns) for own in alike for effect, columns in own.effects() if effect in wanted]
    return [(t, columns) for t, _, columns in found] if {effect for _, effect, _ in found} == wanted else []


def _factors(bar: Bar) -> set[str]:
    return {factor.text for factor in bar.group.factors}


def without_need_of_the_rest(table: Table, schema: Schema, selection: Selection) -> Table:
    """The table with stand-ins for the variables that only the left-out parts of terms would read."""
    if not selection.partial:
        return table
    recipe, whole = recipe_of(schema), set(selection.terms) - set(selection.partial)
    needed = {node.text for node in recipe.inputs(whole, others=True)}
    needed.update(*(_factors(own.bar) for own in _slots(recipe, selection.terms)))
    idle: set[str] = set()
    for own in _slots(recipe, selection.partial):
        for effect, columns in own.effects():
            (needed if selection.columns[own.term][columns[0]] else idle).update(effect)
    stand_ins = {text: _stand_in(recipe.random_codings[text], len(table)) for text in idle - needed}
    return replace(table, evaluated={**table.evaluated, **stand_ins})


def _stand_in(coding: Coding, count: int) -> Value:
    if coding.levels is not None:
        return Factor(np.zeros(count, np.intp), coding.levels)
    return Matrix(np.zeros((count, len(coding.endings))), tuple(coding.endings))
