"""A censored response, whose *bounds* are each row's lower and upper limit. They are equal where it was observed."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.formula.language.formula import parse_formula
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.bounds import CENSORED
from rmixed.formula.variables.values import Matrix

SURV = ("Surv", "survival::Surv")


class Censored(Matrix):
    """The two limits, and then whether each is open, so that all its numbers are finite."""

    @classmethod
    def of(cls, lower: Array, upper: Array, missing: Any = False) -> Censored:
        """A row without any finite limit is missing too."""
        ends = np.column_stack([lower, upper])
        values = np.hstack([np.where(is_open := np.isinf(ends), 0.0, ends), is_open])
        values[missing | is_open.all(axis=1)] = np.nan
        return cls(values, ("lower", "upper", "left", "right"))

    @property
    def bounds(self) -> Array:
        return np.where(self.values[:, 2:] == 1, [-np.inf, np.inf], self.values[:, :2])


def times_of(call: Node) -> list[Node]:
    """The arguments of ``Surv()`` that hold the response: one, or both ends of an interval."""
    is_interval = any(own.kind == "literal" and str(own.value).startswith("interval") for own in call.args)
    given = dict(zip(call.tags, call.args, strict=True))
    untagged = (own for tag, own in zip(call.tags, call.args, strict=True) if not tag)
    return [given.get(name) or next(untagged, call) for name in ("time", "time2")[: 1 + is_interval]]


def response_kind(formula: str, usual: str) -> str:
    """How a fitter that allows for censoring has its formula's left side read."""
    tree = parse_formula(formula)
    calls = [node for node in tree.walk() if node.is_call(*SURV)]
    for node in calls:
        if node is not tree.args[0].unbracketed():
            raise node.error("Surv() must be the whole of the left side. Transform the values inside it instead.")
    return CENSORED if calls and usual == "numeric" else usual
