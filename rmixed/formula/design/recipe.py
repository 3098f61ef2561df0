"""What is kept beside the matrices: the recipe that encodes new rows, and the source that other formulas start from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import pandas as pd

from rmixed.errors import OptionError
from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.coding.groups import Grouping
from rmixed.formula.coding.matrices import ColumnPlan, lay_out
from rmixed.formula.coding.naming import make_unique
from rmixed.formula.coding.responses import Responses
from rmixed.formula.coding.visits import VisitCoding
from rmixed.formula.design.options import DesignOptions, Formulas
from rmixed.formula.design.random_terms import Piece, arrange, for_each_response, named_terms, terms_of_curve
from rmixed.formula.language.bars import Bar, Group
from rmixed.formula.language.curve import Curve
from rmixed.formula.language.formula import Formula, distinct, write_formula
from rmixed.formula.language.syntax import Node
from rmixed.formula.records import MEAN, Predictor, Schema
from rmixed.formula.related.relatedness import Relatedness
from rmixed.formula.terms import BarTerm, TermBuilder
from rmixed.formula.thresholds import FLEXIBLE, THRESHOLDS
from rmixed.formula.variables.functions.registry import Function
from rmixed.formula.variables.levels import Levels, labels
from rmixed.formula.variables.response import CATEGORIES
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import to_pandas
from rmixed.linalg.relations import LevelRelation

Value = TypeVar("Value")

# These name other parts of a model, so a category with such a label gets an underscore after it.
_RESERVED = (MEAN, THRESHOLDS, "dispersion", "zero_inflation", "response", "shape")


@dataclass(frozen=True, eq=False)
class Source:
    """The table and the options of a design, safe from the caller's later changes. ``columns`` are those it read."""

    table: Table
    options: DesignOptions
    columns: tuple[str, ...]

    def with_column(self, name: str, values: Any) -> dict[str, Any]:
        """The columns read and one more, in all the rows of the data, as data for another design."""
        columns = {column: to_pandas(self.table.read(column)) for column in self.columns}
        return columns | {name: pd.Series(values, self.table.index)}


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that was learned from the data.

    As in lme4, ``contrasts=`` reaches only the fixed part of the main predictor, which has the ``codings``. All other
    variables have ``random_codings``. ``offset`` and ``weights`` are the text of those arguments, or True if they were
    arrays. ``relations`` are those whose parameters a fit has estimated, by the terms' ``group``.
    """

    model: Formulas
    codings: dict[str, Coding]
    random_codings: dict[str, Coding]
    groupings: dict[str, Grouping]
    constants: dict[str, Any]
    columns: tuple[str, ...]
    response: str = "numeric"
    response_levels: Levels | None = None
    offset: str | bool = False
    weights: str | bool = False
    functions: Mapping[str, Function] = field(default_factory=dict)
    residual: VisitCoding | None = None
    relations: Mapping[str, LevelRelation] = field(default_factory=dict)
    curve: Curve | None = None
    spacing: str = FLEXIBLE
    responses: Responses | None = None
    has_known_covariance: bool = False

    @cached_property
    def shared(self) -> tuple[str, ...]:
        """The predictors that the model's own formula describes: one, or each unordered category but the first."""
        if self.response != "categorical" or self.response_levels is None:
            return (next(iter(self.model.written)),)
        return tuple(make_unique([name + "_" * (name in _RESERVED) for name in labels(self.response_levels)[1:]]))

    @property
    def main(self) -> str:
        return self.shared[0]

    def by_predictor(self, by_formula: Mapping[str, Value]) -> dict[str, Value]:
        (_, first), *rest = by_formula.items()
        return dict.fromkeys(self.shared, first) | dict(rest)

    def codings_of(self, predictor: str) -> dict[str, Coding]:
        return self.codings if predictor in self.shared else self.random_codings

    @cached_property
    def built(self) -> dict[str, TermBuilder]:
        """The builders that were written as calls, by their text."""
        return {own.written.text: own for own in self.model.all_builders if not isinstance(own, BarTerm)}

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """By predictor. A builder's call is among the fixed terms only if it has fixed columns, and so a coding."""
        each = self.by_predictor(self.model.written).items()
        return {name: own.setting_aside(self.built.keys() - self.codings_of(name).keys()) for name, own in each}

    def fixed_text(self, predictor: str) -> str:
        """A one-sided formula without the random terms."""
        own = self.formulas[predictor]
        return write_formula(None, own.fixed, (*own.aside, *own.offsets), ())

    @cached_property
    def plans(self) -> dict[str, ColumnPlan]:
        """Each predictor's columns of X. The scale of ordered categories has no intercept."""
        names = [self.main, *(name for name in self.formulas if name not in self.shared)]
        plans = {name: lay_out(self.formulas[name].fixed, self.codings_of(name)) for name in names}
        if self.response == "ordinal" and (plan := plans.get("dispersion")) and plan.terms.intercept:
            terms, starts = replace(plan.terms, intercept=False), [start - 1 for start in plan.starts]
            plans["dispersion"] = ColumnPlan(terms, plan.parts, starts)
        return self.by_predictor(plans)

    @property
    def formula(self) -> Formula:
        return self.formulas[self.main]

    @property
    def fixed(self) -> ColumnPlan:
        return self.plans[self.main]

    @cached_property
    def pieces(self) -> tuple[tuple[Piece, ...], ...]:
        """For each of the schema's random terms."""
        terms = arrange(self.by_predictor(self.model.builders), self.groupings, self.random_codings)
        return tuple(for_each_response(own, self.responses.names) for own in terms) if self.responses else terms

    def groups_of(self, term: int) -> list[Group]:
        """Its grouping factors: one, unless a label links several."""
        return list({piece.builder.bar.group.text: piece.builder.bar.group for piece in self.pieces[term]}.values())

    def has_several_groups(self, term: int) -> bool:
        return len(self.groups_of(term)) > 1

    @cached_property
    def bars(self) -> tuple[Bar, ...]:
        """For each random term, the bar of its first piece."""
        return tuple(pieces[0].builder.bar for pieces in self.pieces)

    def is_one_bar(self, term: int) -> bool:
        """Whether its bar says all about a term, which is then neither linked by a label nor written as a call."""
        return isinstance(self.pieces[term][0].builder, BarTerm) and not self.bars[term].label

    def is_linked(self, term: int) -> bool:
        """Whether a label joins several bars into it, so that no one formula holds it."""
        return len({piece.builder for piece in self.pieces[term]}) > 1

    def relation(self, piece: Piece) -> LevelRelation | None:
        related = self.groupings[piece.builder.bar.group.text].related
        return self.relations.get(piece.term.group) or piece.builder.relation or (related.relation if related else None)

    @property
    def categories(self) -> pd.CategoricalDtype | None:
        if self.response not in CATEGORIES or self.response_levels is None:
            return None
        return pd.CategoricalDtype(self.response_levels, ordered=self.response == "ordinal")

    @property
    def cuts(self) -> tuple[str, ...]:
        """The names of the places between ordered categories."""
        if self.response != "ordinal" or self.response_levels is None:
            return ()
        return tuple(f"{low}|{high}" for low, high in pairwise(labels(self.response_levels)))

    @property
    def related(self) -> dict[str, Relatedness]:
        """By the name of the grouping factor."""
        groups = [group for term in range(len(self.bars)) for group in self.groups_of(term)]
        return {group.name: own for group in groups if (own := self.groupings[group.text].related)}

    def names(self, others: bool) -> list[str]:
        """The predictors of the model's own formula, and perhaps the others."""
        return list(self.formulas if others else self.shared)

    @property
    def further(self) -> list[str]:
        """The predictors that have a formula of their own."""
        return list(self.model.written)[1:]

    def coded_variables(self, terms: Iterable[int], others: bool) -> tuple[Node, ...]:
        """The variables that become columns of X, perhaps for the other predictors too, and of Z for some terms."""
        fixed = [node for name in self.names(others) for node in self.formulas[name].fixed.variables]
        effects = [node for j in terms for piece in self.pieces[j] for node in piece.builder.bar.effects.variables]
        return distinct([*fixed, *effects])

    def inputs(self, terms: Iterable[int], others: bool) -> tuple[Node, ...]:
        """The expressions behind those variables, with all else that the builders of those terms read."""
        coded = self.coded_variables(terms := tuple(terms), others)
        builders = [self.built[node.text] for node in coded if node.text in self.built]
        builders += [piece.builder for j in terms for piece in self.pieces[j]]
        inputs = [node for builder in builders for node in builder.inputs]
        return distinct([*(node for node in coded if node.text not in self.built), *inputs])

    @property
    def row_inputs(self) -> tuple[Node, ...]:
        """The expressions that a row's distribution depends on, besides those of its predictors."""
        return self.residual.term.variables if self.residual else self.curve.inputs if self.curve else ()

    @property
    def grouping_factors(self) -> tuple[Node, ...]:
        """The variables that stand after a bar and give each row one level."""
        nodes = [node for bar in self.bars if not bar.group.has_members for node in bar.group.factors]
        return (*nodes, *(self.residual.term.subject if self.residual else ()))

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of the `DesignOptions` that follow from the recipe."""
        return {
            "related": self.related or None,
            "residual": self.residual.term.text if self.residual else None,
            "response": self.response,
            "several_responses": self.responses is not None,
            "curve": self.curve.text if self.curve else None,
            "main": next(iter(self.model.written)),
            "predictors": {name: self.formulas[name].text for name in self.further},
            "spacing": self.spacing,
        }

    def schema(self) -> Schema:
        main, *others = (
            Predictor(name, self.formulas[name].text, tuple(make_unique(plan.names())), plan.fixed_terms())
            for name, plan in self.plans.items()
        )
        response, main = self.formula.response, self.responses.predictor(main) if self.responses else main
        return Schema(
            formula=self.curve.text if self.curve else main.formula,
            response=None if response is None else response.value if response.kind == "name" else response.text,
            fixed_names=main.columns,
            fixed_terms=main.terms,
            terms=terms_of_curve(self.pieces) if self.curve else named_terms(self.pieces, main.name),
            recipe=self,
            others=tuple(others),
            main=main.name,
        )


def recipe_of(schema: Schema) -> Recipe:
    if schema.recipe is None:
        raise OptionError("this model does not know how its columns were made from data, so it cannot code new rows.")
    return schema.recipe
