"""What a kind of term provides."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rmixed.formula.language.bars import Bar, Group
from rmixed.formula.language.syntax import Node
from rmixed.formula.language.terms import Terms
from rmixed.formula.records import RandomTerm
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.values import Matrix
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.z.random_design import TermColumns


@dataclass(frozen=True, eq=False)
class TermBuilder:
    """One term of a formula, which becomes one or more random terms, and perhaps some fixed columns.

    The design codes the builder's `bar` as it codes any ``(effects | group)``: with contrasts, ``related=``, ``mm()``
    and the rules for new levels. `describe` and `encode` get the result, and change what their kind of term needs to.

    A builder is made twice: from the `written` call alone, and again with the `state` that `learn` gave. The state is
    saved with the model, so it holds only text, numbers, lists, dicts and numeric arrays. A frame has complete rows,
    and the value of each of the `inputs` under its text.
    """

    written: Node
    state: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def bar(self) -> Bar:
        """By default an intercept at one level, which every row has."""
        return Bar(Terms(True), Group(self.written.text, ()), "us", False, self.written)

    @property
    def inputs(self) -> tuple[Node, ...]:
        """The expressions that it reads besides those of its bar."""
        return ()

    @property
    def factors(self) -> tuple[Node, ...]:
        """Those of its inputs that it has learned to take as factors."""
        return ()

    @property
    def relation(self) -> LevelRelation | None:
        """How its levels are related, if that is not for ``related=`` to say."""
        return None

    def learn(self, frame: Frame) -> dict[str, Any]:
        """All that the rows of the fit teach it, such as knots or places."""
        return {}

    def fixed_columns(self, frame: Frame) -> Matrix | None:
        """Its columns of X, which are one fixed term. Their names follow the term's text in the coefficients' names."""
        return None

    def describe(self, term: RandomTerm) -> tuple[RandomTerm, ...]:
        """Its random terms, from that of its bar."""
        return (term,)

    def encode(self, frame: Frame, columns: TermColumns) -> tuple[TermColumns, ...]:
        """The rows of each term that `describe` gives, from those of its bar."""
        return (columns,)


@dataclass(frozen=True, eq=False, kw_only=True)
class BarTerm(TermBuilder):
    """``(effects | group)``, with any structure. The group may be ``mm(...)``."""

    expanded: Bar

    @cached_property
    def bar(self) -> Bar:
        return self.expanded
