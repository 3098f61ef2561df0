"""What is kept beside the matrices: the recipe that encodes new rows, and the source that other formulas start from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from rmixed.formula.coding.contrasts import Coding
from rmixed.formula.coding.groups import Grouping
from rmixed.formula.coding.matrices import ColumnPlan, lay_out
from rmixed.formula.coding.naming import make_unique, term_names
from rmixed.formula.coding.visits import VisitCoding
from rmixed.formula.design import Predictor, RandomTerm, Schema
from rmixed.formula.design.thresholds import with_thresholds
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.formula import Formula, distinct
from rmixed.formula.language.syntax import Node
from rmixed.formula.related.relatedness import Relatedness
from rmixed.formula.variables.functions.registry import Function
from rmixed.formula.variables.levels import Levels
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import to_pandas

CONTRAST_ARGUMENTS = ("contrasts", "random_contrasts")


@dataclass(frozen=True, eq=False)
class DesignOptions:
    """The keyword arguments of `build_design`."""

    weights: Any = None
    offset: Any = None
    subset: Any = None
    na_action: str = "omit"
    contrasts: Any = None
    functions: Mapping[str, Function] | None = None
    response: str = "numeric"
    dispersion: str | None = None
    zero_inflation: str | None = None
    residual: str | None = None
    observation_effects: bool = False
    require_random: bool = True
    random_contrasts: Any = None
    related: Any = None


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

    As in lme4, ``contrasts=`` reaches only the fixed part. The variables of the random terms and of the dispersion
    have ``random_codings``. ``offset`` and ``weights`` are the text of those arguments, or True if they were arrays.
    """

    formula: Formula
    dispersion: Formula | None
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
    zero_inflation: Formula | None = None
    residual: VisitCoding | None = None

    @cached_property
    def bars(self) -> tuple[Bar, ...]:
        """The random terms in lme4's order: as written if no later one has more groups, else sorted and reversed."""
        bars = self.formula.bars
        sizes = [len(self.groupings[bar.group.text]) for bar in bars]
        if sizes == sorted(sizes, reverse=True):
            return bars
        return tuple(bars[i] for i in sorted(range(len(bars)), key=sizes.__getitem__)[::-1])

    @cached_property
    def fixed(self) -> ColumnPlan:
        return lay_out(self.formula.fixed, self.codings)

    @cached_property
    def effects(self) -> tuple[ColumnPlan, ...]:
        return tuple(lay_out(bar.effects, self.random_codings) for bar in self.bars)

    @cached_property
    def dispersion_columns(self) -> ColumnPlan | None:
        return lay_out(self.dispersion.fixed, self.random_codings) if self.dispersion else None

    @cached_property
    def zero_inflation_columns(self) -> ColumnPlan | None:
        return lay_out(self.zero_inflation.fixed, self.random_codings) if self.zero_inflation else None

    @cached_property
    def others(self) -> tuple[Predictor, ...]:
        sides = (
            ("dispersion", self.dispersion, self.dispersion_columns),
            ("zero_inflation", self.zero_inflation, self.zero_inflation_columns),
        )
        return tuple(
            Predictor(name, formula.text, tuple(make_unique(plan.names())), plan.fixed_terms())
            for name, formula, plan in sides
            if formula and plan
        )

    @property
    def n_thresholds(self) -> int:
        return len(self.response_levels) - 1 if self.response == "ordinal" and self.response_levels is not None else 0

    @property
    def related(self) -> dict[str, Relatedness]:
        """By the name of the grouping factor."""
        return {bar.group.name: own for bar in self.bars if (own := self.groupings[bar.group.text].related)}

    def predictors(self, terms: Iterable[int], dispersion: bool) -> tuple[Node, ...]:
        """The variables that become columns of X, of Z for some random terms, and perhaps of D and E."""
        effects = [node for j in terms for node in self.bars[j].effects.variables]
        spread = variables_of(self.dispersion, self.zero_inflation) if dispersion else ()
        return distinct([*self.formula.fixed.variables, *effects, *spread])

    def schema(self) -> Schema:
        levels = {text: grouping.index() for text, grouping in self.groupings.items()}
        names = term_names([bar.group.name for bar in self.bars])
        terms = tuple(
            RandomTerm(
                name, bar.group.name, layout.names(), levels[bar.group.text], bar.structure, bar.homogeneous, bar.text
            )
            for name, bar, layout in zip(names, self.bars, self.effects, strict=True)
        )
        response = self.formula.response
        schema = Schema(
            formula=self.formula.text,
            response=None if response is None else response.value if response.kind == "name" else response.text,
            fixed_names=tuple(make_unique(self.fixed.names())),
            fixed_terms=self.fixed.fixed_terms(),
            terms=terms,
            recipe=self,
            others=self.others,
        )
        return with_thresholds(schema)


def variables_of(*sides: Formula | None) -> tuple[Node, ...]:
    """Of the formulas of the dispersion and of the extra zeros, if there are any."""
    return tuple(node for side in sides if side for node in side.fixed.variables)
