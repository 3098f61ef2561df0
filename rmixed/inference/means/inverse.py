"""The inverse of a formula's left side, found by undoing its operations from the outside in.

Sums and multiples of one expression u make a line in u, and a quotient of two such lines has an inverse too, as in
log(y / (1 − y)). A square or a reciprocal is undone only if its argument has one sign in all rows of the fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.errors import RmixedError
from rmixed.formula.design import Design
from rmixed.formula.design.recipe import recipe_of
from rmixed.formula.design.variants import source_of
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node, name_node, quote_name
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.functions.registry import plain_name
from rmixed.formula.variables.table import as_table
from rmixed.formula.variables.values import as_column
from rmixed.inference.means.steps import Line, Named, Power, Step

_OPPOSITES = [("log", "exp"), ("log1p", "expm1"), ("qlogis", "plogis"), ("qnorm", "pnorm")]
_OPPOSITES += [("asinh", "sinh"), ("atanh", "tanh"), ("atan", "tan")]
_INVERSES: dict[str, list[Step]] = {
    **{name: [Named(other)] for pair in _OPPOSITES for name, other in (pair, pair[::-1])},
    **{f"a{name}": [Named(name)] for name in ("sin", "cos", "cosh")},
    "logit": [Named("plogis")],
    "log2": [Line(math.log(2)), Named("exp")],
    "log10": [Line(math.log(10)), Named("exp")],
    "exp2": [Named("log"), Line(1 / math.log(2))],
    "sqrt": [Power(2.0)],
    "cbrt": [Power(3.0, odd=True)],
    "degrees": [Line(math.pi / 180)],
    "radians": [Line(180 / math.pi)],
}


class Inverse(NamedTuple):
    """The `steps` lead from the left side to `reached`: a column, or the expression in it that has no inverse."""

    steps: list[Step]
    reached: Node


def invert_response(design: Design, response: Node) -> Inverse:
    left, steps, node, values = _LeftSide(design), list[Step](), response, np.asarray(design.rows.y)
    with np.errstate(all="ignore"):
        while (undone := left.undo(node, values)) is not None:
            for step in undone.steps:
                values = step(values)
            steps, node = steps + undone.steps, undone.reached
    return Inverse(steps, node)


@dataclass(frozen=True)
class _LeftSide:
    design: Design

    def undo(self, node: Node, values: Array) -> Inverse | None:
        """The outermost operation of a node that has these values."""
        line, inner = self.line(node)
        if inner is not node:
            return Inverse([] if line == Line() else [line.inverse()], inner) if line.factor else None
        if node.kind not in ("call", "operator") or node.is_call(*recipe_of(self.design.schema).functions):
            return None
        name = plain_name(node.value).replace("arc", "a")
        varying = [argument for argument in node.args if self.constant(argument) is None]
        constants = [value for argument in node.args if (value := self.constant(argument)) is not None]
        if name == "/":
            return self.quotient(node, values)
        if len(varying) != 1:
            return None
        steps = self.function(name, varying[0], varying[0] is node.args[0] or any(node.tags[:1]), constants)
        return None if steps is None else Inverse(steps, varying[0])

    def function(self, name: str, inner: Node, first: bool, constants: list[float]) -> list[Step] | None:
        """`first` says whether the function's first parameter is the one that varies."""
        if not constants:
            return self.power(inner, 2.0) if name == "square" else _INVERSES.get(name)
        if name in ("^", "power") and first:
            return self.power(inner, constants[0])
        if constants[0] > 0 and constants[0] != 1:
            if name == "log" and first:
                return [Line(math.log(constants[0])), Named("exp")]
            if name in ("^", "power"):
                return [Named("log"), Line(1 / math.log(constants[0]))]
        return None

    def power(self, inner: Node, exponent: float) -> list[Step] | None:
        if exponent > 0 and exponent % 2 == 1:
            return [Power(1 / exponent, odd=True)]
        if not exponent or not (sign := _sign(self.values(inner))):
            return None
        return [Line(sign if exponent % 2 == 1 else 1.0), Power(1 / exponent), Line(sign)]

    def quotient(self, node: Node, values: Array) -> Inverse | None:
        """(au + b)/(cu + d) is a/c + (b − ad/c)/(cu + d), which is monotone while the denominator keeps its sign."""
        below, inner = self.line(node.args[1])
        constant = self.constant(node.args[0])
        above, other = self.line(node.args[0]) if constant is None else (Line(0.0, constant), inner)
        if other.text != inner.text or not below.factor:
            return None
        limit = above.factor / below.factor
        rest = above.shift - limit * below.shift
        if not rest or not (sign := _sign((values - limit) / rest)):
            return None
        return Inverse([Line(sign * rest, limit).inverse(), Power(-1.0), Line(sign), below.inverse()], inner)

    def line(self, node: Node) -> tuple[Line, Node]:
        """The node as a line in the innermost expression that it is a line in."""
        parts = self.summands(node)
        if parts is None:
            return Line(), node
        factor, shift, inners = 0.0, 0.0, {}
        for outer, argument in parts:
            if (value := self.constant(argument)) is None:
                own, inner = self.line(argument)
                inners[inner.text], factor, value = inner, factor + outer.factor * own.factor, own.shift
            shift += outer.factor * value + outer.shift
        return (Line(factor, shift), inners.popitem()[1]) if len(inners) == 1 else (Line(), node)

    def summands(self, node: Node) -> list[tuple[Line, Node]] | None:
        """The node as a sum of lines in its arguments, if it is one."""
        recipe = recipe_of(self.design.schema)
        if node.kind == "sum" or node.is_operator("+", "-"):
            signs = node.tags if node.kind == "sum" else ("+", node.value)[-len(node.args) :]
            return [(Line(-1.0 if sign == "-" else 1.0), part) for sign, part in zip(signs, node.args, strict=True)]
        if node.is_operator("*", "/"):
            left, right = map(self.constant, node.args)
            if right:
                return [(Line(right if node.value == "*" else 1 / right), node.args[0])]
            return [(Line(left), node.args[1])] if left and node.value == "*" else None
        name = plain_name(node.value) if node.kind == "call" and node.value not in recipe.functions else None
        if node.kind == "bracket" or (name in ("I", "c") and len(node.args) == 1):
            return [(Line(), node.args[0])]
        if name in ("scale", "center", "standardize") and node.text in recipe.constants:
            shift, spread = recipe.constants[node.text][0]
            return [(Line(spread, shift).inverse(), node.args[0])]
        return None

    def constant(self, node: Node) -> float | None:
        """The value of an expression that is the same in all rows, such as ``max(y) + 1``."""
        recipe = recipe_of(self.design.schema)
        if self.varies(node):
            return None
        # A summary recalls what it learned, whatever rows it is given. The column of ones carries its value.
        table = as_table({name: [1.0] for name in (*recipe.columns, " ")})
        scope = Scope(table, recipe.functions, recipe.constants, [*recipe.columns, " "])
        try:
            return float(as_column(scope.variable(parse(f"{quote_name(' ')} * ({node.text})")))[0])
        except RmixedError:
            return None

    def varies(self, node: Node) -> bool:
        recipe = recipe_of(self.design.schema)
        if node.kind == "name":
            return node.value in recipe.columns
        learned = recipe.constants.get(node.text)
        is_summary = isinstance(learned, float) or (learned is not None and node.is_call("quantile"))
        return not is_summary and any(map(self.varies, node.args))

    def values(self, node: Node) -> Array:
        """In the rows of the fit. A model that holds only the transformed column counts as positive."""
        recipe = recipe_of(self.design.schema)
        table = source_of(self.design).table
        if any(name not in table.keys and self.constant(name_node(name)) is None for name in node.names()):
            return np.ones(1)
        scope = Scope(table, recipe.functions, recipe.constants, recipe.columns)
        return as_column(scope.variable(node))[self.design.rows.positions]


def _sign(values: Array) -> float:
    """That which all the values share, or zero."""
    return 1.0 if (values >= 0).all() else -1.0 if (values <= 0).all() else 0.0
