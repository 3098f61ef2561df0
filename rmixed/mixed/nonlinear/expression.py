"""The value of a curve's expression, on arrays or on the jets that give its derivatives. No text is run as code."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations_with_replacement, permutations
from typing import Any

import numpy as np
from scipy import special

from rmixed._typing import Array
from rmixed.errors import DataError, RmixedError, did_you_mean
from rmixed.formula.language.curve import PI, Curve
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.functions.registry import plain_name
from rmixed.mixed.generalized.families.taylor import Reach, Taylor, value_of
from rmixed.mixed.nonlinear.curves import CURVES, SelfStarting

Function = Callable[..., Any]

_OPERATORS: dict[str, Function] = {
    "+": lambda *parts: reduce(operator.add, parts),
    "-": lambda a, b=None: -a if b is None else a - b,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    **{
        symbol: lambda a, b, test=test: 1.0 * test(a, b)
        for symbol, test in {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}.items()
    },
}
_OF_ONE: dict[str, Function] = {
    **{
        name: getattr(np, name)
        for name in ["exp", "expm1", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tanh", "abs", "arctan"]
    },
    "tan": lambda x: np.sin(x) / np.cos(x),
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "atan": np.arctan,
    "plogis": special.expit,
    "qlogis": lambda x: np.log(x) - np.log1p(-x),
    "pnorm": special.ndtr,
    "dnorm": lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    "lgamma": special.gammaln,
    "gamma": lambda x: np.exp(special.gammaln(np.where(x > 0, x, np.nan))),
    "I": np.positive,
}
# Each with the numbers of arguments that it takes.
_FUNCTIONS: dict[str, tuple[Function, tuple[int, ...]]] = {
    **{name: (function, (1,)) for name, function in _OF_ONE.items()},
    "log": (lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base), (1, 2)),
    "pmin": (np.minimum, (2,)),
    "pmax": (np.maximum, (2,)),
    "ifelse": (lambda test, yes, no: np.where(value_of(test) != 0, yes, no), (3,)),
}


@dataclass(frozen=True, eq=False)
class Expression:
    """A curve on some rows. `inputs` has a column for each of the curve's, and `functions` are the user's."""

    curve: Curve
    functions: Mapping[str, Function]
    inputs: Array

    def take(self, rows: Any) -> Expression:
        return replace(self, inputs=self.inputs[rows])

    @property
    def self_starting(self) -> SelfStarting | None:
        return self_starting(self.curve.mean, self.functions)

    def value(self, parameters: Any, node: Node | None = None) -> Any:
        """Of the whole curve or of a `node` of it, given an array or a jet for each parameter."""
        columns = {own.text: column for own, column in zip(self.curve.inputs, self.inputs.T, strict=True)}
        named = dict(zip(self.curve.parameters, parameters, strict=True))
        with np.errstate(all="ignore"):
            return evaluate(node or self.curve.mean, named, columns, self.functions)

    def derivatives(self, predictors: Array, order: int) -> list[Array]:
        """The mean and its derivatives up to this order. Each has more axes of parameters before that of the rows."""
        count, shape = predictors.shape[-2], (*predictors.shape[:-2], len(self.inputs))
        jet = self.value([Taylor.variable(predictors[..., k, :], k, Reach(order, count)) for k in range(count)])
        found: list[Any] = [np.empty((*shape[:-1], *[count] * own, shape[-1])) for own in range(order + 1)]
        for own, tensor in enumerate(found):
            for key in combinations_with_replacement(range(count), own):
                part = jet.derivative(*key) if isinstance(jet, Taylor) else 0.0 if key else jet
                for place in set(permutations(key)):
                    tensor[(..., *place, slice(None))] = part
        return found


def self_starting(node: Node, functions: Mapping[str, Function]) -> SelfStarting | None:
    node = node.unbracketed()
    return CURVES.get(plain_name(node.value)) if node.kind == "call" and node.value not in functions else None


def evaluate(
    node: Node, named: Mapping[str, Any], columns: Mapping[str, Any], functions: Mapping[str, Function]
) -> Any:
    """`named` has values by name, and `columns` has those of whole parts by their text."""

    def of(part: Node) -> Any:
        return evaluate(part, named, columns, functions)

    if node.text in columns:
        return columns[node.text]
    if node.kind == "name":
        return math.pi if node.value == PI and PI not in named else named[node.value]
    if node.kind == "literal":
        if not isinstance(node.value, int | float):
            raise node.error(f"a curve computes with numbers, and {node.text} is none.")
        return float(node.value)
    if node.kind == "bracket":
        return of(node.args[0])
    if node.kind == "sum":
        pairs = zip(node.tags[1:], node.args[1:], strict=True)
        return reduce(lambda total, pair: _OPERATORS[pair[0]](total, of(pair[1])), pairs, of(node.args[0]))
    if node.kind == "call" and node.value in functions:
        return _call_own(node, functions[node.value], list(map(of, node.args)))
    if (curve := self_starting(node, functions)) is not None:
        return curve.function(*map(of, curve.matched(node)))
    return _built_in(node, functions)(*map(of, node.args))


def _built_in(node: Node, functions: Mapping[str, Function]) -> Function:
    if node.kind == "operator":
        if node.value not in _OPERATORS:
            raise node.error(f"{node.value!r} cannot act on a parameter. A curve can use {' '.join(_OPERATORS)}.")
        return _OPERATORS[node.value]
    if (name := plain_name(node.value)) not in _FUNCTIONS:
        raise node.error(
            f"{node.value!r} is not among the functions that can act on a parameter."
            f"{did_you_mean(name, [*CURVES, *_FUNCTIONS, *functions])} Your own can be passed as "
            f"functions={{{node.value!r}: ...}}."
        )
    function, counts = _FUNCTIONS[name]
    if len(node.args) not in counts or any(node.tags):
        raise node.error(f"in a curve, the number of arguments of {name} is {counts[0]}, and they have no names.")
    return function


def _call_own(node: Node, function: Function, values: list[Any]) -> Any:
    """The function gets copies of any arrays, which it may change."""
    pairs = [
        (tag, own.copy() if isinstance(own, np.ndarray) else own) for tag, own in zip(node.tags, values, strict=True)
    ]
    try:
        found = function(*(own for tag, own in pairs if not tag), **{tag: own for tag, own in pairs if tag})
        return found if isinstance(found, Taylor) else _plain_result(found, values)
    except RmixedError:
        raise
    except Exception as error:
        raise DataError(
            node.point(
                f"the function {node.value!r} raised {type(error).__name__}: {error}. Its parameters are arrays that "
                "carry their derivatives, so write it with arithmetic and NumPy's functions, such as np.exp and "
                "np.where, and not with math.exp, if or float()."
            )
        ) from error


def _plain_result(found: Any, values: list[Any]) -> Array:
    if found is None or any(isinstance(own, Taylor) and own.terms for own in values):
        raise TypeError("its result has no derivatives by the parameters")
    return np.asarray(found, float)
