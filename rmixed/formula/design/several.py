"""Reads the left side of a linear model with several responses, and refuses what such a model cannot have."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, listing
from rmixed.formula.coding.responses import Responses
from rmixed.formula.design import refusals
from rmixed.formula.design.options import DesignOptions, Formulas
from rmixed.formula.language.syntax import Node
from rmixed.formula.records import Rows
from rmixed.formula.terms import BarTerm
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.frame import Frame
from rmixed.formula.variables.response import read_response

_MOST_RESPONSES = 30


class LeftSide(NamedTuple):
    """The `values` of the responses in all rows of the table, which are NaN in the gaps."""

    node: Node
    names: tuple[str, ...]
    values: Array

    def stand_in(self, frame: Frame) -> Frame:
        """With one column for the left side, which has a gap only where all the responses have."""
        column = np.fmax.reduce(np.abs(self.values), axis=1)
        return replace(frame, values=frame.values | {self.node.text: column})

    def learned(self, frame: Frame) -> Responses:
        values = self.values[frame.positions]
        present = ~np.isnan(values)
        for node, column, seen in zip(self.node.args, values.T, present.T, strict=True):
            if not seen.any():
                raise DataError(f"the response {node.text} is missing in all the rows used. Take it out of cbind().")
            refusals.check_varies(node, column[seen])
        a, b = np.triu_indices(len(self.names), 1)
        together = (present.T.astype(float) @ present)[a, b] > 0
        if together.any() and not together.all():
            pairs = [f"{self.names[i]} and {self.names[j]}" for i, j in zip(a[~together], b[~together], strict=True)]
            raise DataError(
                f"no row has both {listing(pairs)}, so their residual correlation cannot be estimated. Fit responses "
                "of which every two share some rows, or of which no two do."
            )
        return Responses(self.names, len(frame), bool(together.any()))

    def observed(self, rows: Rows, frame: Frame) -> Rows:
        """Those of the frame's stacked rows that have a response, with it."""
        y = self.values[frame.positions].ravel()
        return replace(rows, y=y).take(np.flatnonzero(~np.isnan(y)))


def left_side(model: Formulas, frame: Frame, scope: Scope, options: DesignOptions) -> LeftSide | None:
    """None for one response."""
    node = model.main.response
    if not (options.several_responses and node and node.is_call("cbind") and len(node.args) > 1):
        return None
    if "cbind" in model.functions:
        return None
    _check_model(model, options)
    for argument in () if node.text in scope.table.evaluated else node.args:
        read_response(argument, scope.variable(argument), "numeric")
    names = tuple(tag or (a.value if a.kind == "name" else a.text) for tag, a in zip(node.tags, node.args, strict=True))
    if len(set(names)) < len(names):
        raise node.error("cbind() has a response twice. Name each once.")
    if len(names) > _MOST_RESPONSES:
        raise node.error(f"at most {_MOST_RESPONSES} responses can be fitted together. Use rmixed.lmer_many.")
    return LeftSide(node, names, frame.values[node.text].values)


def _check_model(model: Formulas, options: DesignOptions) -> None:
    given = {"residual": options.residual is not None, "sigma": options.observation_effects}
    for name in [*(name for name, is_given in given.items() if is_given), *list(model.written)[1:]]:
        raise OptionError(
            f"with several responses, the residuals have an unstructured covariance over them, so {name}= does not "
            "apply. Leave it out, or fit a table that has one row for each response."
        )
    for builder in model.all_builders:
        if not (isinstance(builder, BarTerm) and builder.bar.structure in ("us", "diag")):
            raise builder.written.error(
                "with several responses, a random term is either (x | g) or diag(x | g). For any other, fit a table "
                "that has one row for each response."
            )
