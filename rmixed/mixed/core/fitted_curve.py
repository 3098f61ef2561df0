"""The part of a fit that only a nonlinear model has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from rmixed.formula.language.syntax import Node
    from rmixed.mixed.core.fit import Fit
    from rmixed.mixed.core.options import FitOptions


class FittedCurve(Protocol):
    @property
    def facts(self) -> list[tuple[str, str]]:
        """For the head of a summary."""

    def quantity(self, node: Node, named: Mapping[str, Any]) -> Any:
        """The value of an expression in the language of curves."""

    def updated(self, formula: str | None, start: Any, changes: dict[str, Any], options: FitOptions) -> Fit:
        """As `MixedModel.update`, with the `changes` that describe the data."""
