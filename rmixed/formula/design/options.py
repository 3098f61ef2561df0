"""The arguments of a design, and the formulas that they give."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

from rmixed.errors import check_option
from rmixed.formula.language.bars import Bar
from rmixed.formula.language.formula import Formula, distinct
from rmixed.formula.language.residual import ResidualTerm, read_residual
from rmixed.formula.language.syntax import Node
from rmixed.formula.records import MEAN
from rmixed.formula.terms import BUILDERS, TermBuilder, read_builders
from rmixed.formula.thresholds import FLEXIBLE, SPACINGS, THRESHOLDS
from rmixed.formula.variables.functions.registry import Function

CONTRAST_ARGUMENTS = ("contrasts", "random_contrasts")


@dataclass(frozen=True, eq=False)
class DesignOptions:
    """The keyword arguments of `build_design`.

    `main` names the predictor that the model's formula describes, and `predictors` has a formula for each other one.
    `residual` is a structure's text or a known covariance. `several_responses` lets ``cbind`` name responses.
    `curve` is a three-part formula, whose parameters are among those predictors.
    `spacing` is that of an ordinal model's thresholds.
    """

    weights: Any = None
    offset: Any = None
    subset: Any = None
    na_action: str = "omit"
    contrasts: Any = None
    functions: Mapping[str, Function] | None = None
    response: str = "numeric"
    main: str = MEAN
    predictors: Mapping[str, str] = field(default_factory=dict)
    residual: Any = None
    several_responses: bool = False
    observation_effects: bool = False
    require_random: bool = True
    random_contrasts: Any = None
    related: Any = None
    curve: str | None = None
    spacing: str = FLEXIBLE

    @property
    def residual_term(self) -> ResidualTerm | None:
        return read_residual(self.residual) if isinstance(self.residual, str) else None

    def changed(self, **arguments: Any) -> DesignOptions:
        """An argument that is not a field gives the predictor of that name a formula, or with None takes it away.

        Such predictors are sorted by name, so that a model is the same however its arguments were ordered.
        """
        if THRESHOLDS in arguments:
            arguments |= _of_thresholds(arguments[THRESHOLDS])
        named = {name: arguments.pop(name) for name in arguments.keys() - FIELDS}
        texts = {**arguments.pop("predictors", self.predictors), **named}
        kept = {name: texts[name] for name in (sorted(texts) if named else texts) if texts[name] is not None}
        merged: dict[str, Any] = {**vars(self), **arguments, "predictors": kept}
        return DesignOptions(**merged)


def _of_thresholds(value: Any) -> dict[str, Any]:
    """That argument is either a formula or the name of a spacing."""
    if value is None or (isinstance(value, str) and "~" in value):
        return {"spacing": FLEXIBLE}
    check_option("thresholds, unless it is a formula such as '~ group',", value, SPACINGS)
    return {"spacing": value, THRESHOLDS: None}


FIELDS = tuple(own.name for own in fields(DesignOptions))


@dataclass(frozen=True, eq=False)
class Formulas:
    """Each predictor's formula as it was `written`, and the `builders` of its terms. The main predictor is first."""

    written: dict[str, Formula]
    builders: dict[str, tuple[TermBuilder, ...]]
    functions: tuple[str, ...] = ()

    @classmethod
    def of(cls, written: dict[str, Formula], functions: Iterable[str] | None) -> Formulas:
        return _formulas(tuple(written.items()), tuple(functions or ()))

    @property
    def main(self) -> Formula:
        return next(iter(self.written.values()))

    @cached_property
    def all_builders(self) -> tuple[TermBuilder, ...]:
        return tuple(builder for own in self.builders.values() for builder in own)

    @cached_property
    def bars(self) -> tuple[Bar, ...]:
        return tuple(builder.bar for builder in self.all_builders)

    @cached_property
    def effect_variables(self) -> tuple[Node, ...]:
        return distinct(node for bar in self.bars for node in bar.effects.variables)

    @cached_property
    def variables(self) -> tuple[Node, ...]:
        """Every expression whose gaps drop a row. A builder's call is no expression, and stands for those it reads."""
        calls = [name for name in BUILDERS if name not in self.functions]
        plain = [node for own in self.written.values() for node in own.variables if not node.is_call(*calls)]
        read = [
            n for own in self.all_builders for n in (*own.inputs, *own.bar.effects.variables, *own.bar.group.factors)
        ]
        return distinct([*plain, *read])


@lru_cache(maxsize=256)
def _formulas(written: tuple[tuple[str, Formula], ...], functions: tuple[str, ...]) -> Formulas:
    """Kept, as parsed formulas are, for the many refits of one model."""
    return Formulas(dict(written), {name: read_builders(own, functions) for name, own in written}, functions)
