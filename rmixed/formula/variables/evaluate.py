"""Evaluates the expressions of a formula on a table, from a fixed list of functions and the user's own."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, DataWarning, OptionError, RmixedError, did_you_mean, warn
from rmixed.formula.language.bars import unknown_structure
from rmixed.formula.language.syntax import Node
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.functions.factors import interaction
from rmixed.formula.variables.functions.registry import FUNCTIONS, Function, Memory, call, find, plain_name
from rmixed.formula.variables.remembered import as_in_fit
from rmixed.formula.variables.table import Table, as_table
from rmixed.formula.variables.values import (
    SPELLINGS,
    Contrast,
    Matrix,
    Unsuitable,
    Value,
    as_column,
    gaps,
    is_column,
    to_pandas,
)

_CONSTANTS = {"T": True, "F": False, "True": True, "False": False, "None": None, "pi": math.pi}
_CONSTANTS |= {"np.pi": math.pi, "np.e": math.e, "np.nan": math.nan, "np.inf": math.inf, "math.pi": math.pi}
# Functions that have no answer for some numbers or texts. The gaps that they make are announced.
_PARTIAL = {"log", "log2", "log10", "log1p", "sqrt", "^", "power", "/", "%%", "as.numeric", "as.double", "as.integer"}
_PARTIAL |= {"asin", "acos", "acosh", "atanh", "arcsin", "arccos", "arccosh", "arctanh", "qnorm", "qlogis", "logit"}
_PARTIAL |= {"cut", "factor", "ordered"}


@dataclass
class Scope:
    """Where names are looked up, and what has been learned so far.

    ``known`` is None while learning. Later it has the columns that the fit read, so that new data which lack a column
    ``T`` do not get the constant instead.
    """

    table: Table
    functions: Mapping[str, Function]
    constants: dict[str, Any]
    known: Collection[str] | None = None
    columns: dict[str, Value] = field(default_factory=dict)
    functions_used: set[str] = field(default_factory=set)

    @property
    def n_rows(self) -> int:
        return len(self.table)

    def variable(self, node: Node) -> Value:
        """The value of an expression that must give something for each row."""
        if node.text in self.table.evaluated:
            value = self.table.evaluated[node.text]
            if node.kind == "name" and node.value in self.table.keys:
                self._name(node)  # it still counts among the columns read
        elif node.kind == "name":
            value = self._name(node)
        else:
            value = self.value(node)
            self._announce_gaps(node, value)
        if not is_column(value):
            absent = f"no column {node.value!r} in the data, so " if node.kind == "name" else ""
            raise node.error(f"{absent}{node.text} is a constant, where a value for each row is needed.")
        return value

    def value(self, node: Node) -> Value:
        """That of any expression."""
        with np.errstate(all="ignore"):
            return self._evaluate(node)

    def _announce_gaps(self, node: Node, value: Value) -> None:
        missing = gaps(value) if is_column(value) else None
        if missing is None or not any(plain_name(str(part.value)) in _PARTIAL for part in node.walk() if part.args):
            return
        if any(part.text == "NA" for part in node.walk()):
            return
        for name in node.names():
            if name in self.columns and (before := gaps(self.columns[name])) is not None:
                missing = missing & ~before
        if count := int(missing.sum()):
            rows = "1 row, which counts" if count == 1 else f"{count:,} rows, which count"
            warn(f"{node.text} has no value in {rows} as missing.", DataWarning)

    def _evaluate(self, node: Node) -> Value:
        if node.kind == "literal":
            return node.value
        if node.kind == "name":
            return self._name(node)
        if node.kind == "bracket":
            return self._evaluate(node.args[0])
        function = self._function(node)
        values = [self._argument(node, i) for i in range(len(node.args))]
        try:
            return self._apply(node, function, values)
        except RmixedError:
            raise
        except (ValueError, TypeError, OverflowError, LookupError) as error:
            raise DataError(node.point(f"cannot evaluate {node.text}: {_sentence(str(error))}")) from error

    def _argument(self, node: Node, position: int) -> Value:
        """In ``C(f, sum)`` the second name is a contrast. R names columns by level only for the short spellings."""
        argument = node.args[position]
        if node.is_call("C") and position and argument.kind == "name" and argument.value in SPELLINGS:
            return Contrast(SPELLINGS[argument.value], numbered=argument.value.startswith("contr."))
        return self._evaluate(argument)

    def _name(self, node: Node) -> Value:
        name = node.value
        if name in self.columns:
            return self.columns[name]
        if name in _CONSTANTS and name not in (self.table.keys if self.known is None else self.known):
            return _CONSTANTS[name]
        if name not in self.table.keys:
            where = "the data" if self.known is None else "the new data"
            raise node.error(f"no column {name!r} in {where}.{self.table.advice(name, node.source)}")
        self.columns[name] = as_in_fit(name, self.table.read(name), self.constants)
        return self.columns[name]

    def _function(self, node: Node) -> Function | None:
        """The built-in function of a node; None for those that `_apply` treats by themselves."""
        if node.kind == "sum" or node.is_call("cbind", *self.functions):
            return None
        if function := find(node.value):
            return function
        if node.kind == "operator":
            raise node.error("a formula has only one '~'.")
        if node.value in self.table.keys:
            raise node.error(f"{node.value!r} is a column, not a function. Is a '+' missing before the bracket?")
        advice = unknown_structure(node) or (
            f"{did_you_mean(node.value, [*FUNCTIONS, *self.functions])}"
            f" Your own can be passed as functions={{{node.value!r}: ...}}."
        )
        raise node.error(f"unknown function {node.value!r}.{advice}")

    def _apply(self, node: Node, function: Function | None, values: list[Value]) -> Value:
        if node.kind == "sum":
            total = values[0]
            for sign, value in zip(node.tags[1:], values[1:], strict=True):
                total = FUNCTIONS[sign](total, value)
            return total
        if function is None:
            return self._call_own(node, values) if node.value in self.functions else self._bind(node, values)
        if node.is_operator(":") and all(map(is_column, values)):
            return interaction(*values, sep=":", lex_order=True)
        memory = Memory(self.constants, node.text, self.known is None)
        tags = node.tags if node.kind == "call" and node.value != "c" else ("",) * len(values)
        return call(function, memory, tags, values)

    def _bind(self, node: Node, values: list[Value]) -> Matrix:
        """R's cbind, which names a column after its keyword or its variable."""
        if not any(map(is_column, values)):
            raise Unsuitable("it needs columns")
        blocks = []
        names: list[str] = []
        for tag, argument, value in zip(node.tags, node.args, values, strict=True):
            if isinstance(value, Matrix):
                blocks.append(value.values)
                names += value.names
            else:
                blocks.append(np.full(self.n_rows, value) if isinstance(value, float) else as_column(value))
                names.append(tag or (argument.value if argument.kind == "name" else ""))
        return Matrix(
            np.column_stack(blocks), tuple(names) if any(names) else tuple(map(str, range(1, len(names) + 1)))
        )

    def _call_own(self, node: Node, values: list[Value]) -> Value:
        self.functions_used.add(node.value)
        pairs = [(tag, _for_user(value)) for tag, value in zip(node.tags, values, strict=True)]
        try:
            result = self.functions[node.value](*(v for tag, v in pairs if not tag), **{t: v for t, v in pairs if t})
        except OptionError:
            raise
        except Exception as error:
            raise DataError(
                node.point(f"the function {node.value!r} raised {type(error).__name__}: {error}")
            ) from error
        if result is None or np.isscalar(result) or getattr(result, "ndim", 1) == 0:
            return result.item() if isinstance(result, np.generic | np.ndarray) else result
        if len(result) != self.n_rows:
            raise Unsuitable(f"it gave {len(result):,} values for {self.n_rows:,} rows")
        if isinstance(result, pd.DataFrame):
            return Matrix(result.to_numpy(dtype=np.float64, na_value=np.nan), tuple(map(str, result.columns)))
        return read_column(result)


def _for_user(value: Value) -> Any:
    """A copy of a column, or a constant with whole numbers as integers, as a Python function expects them."""
    if is_column(value):
        return to_pandas(value)
    if isinstance(value, tuple):
        return [_for_user(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def constant(node: Node) -> Value:
    """The value of an argument that reads no column."""
    if names := [name for name in node.names() if name not in _CONSTANTS]:
        raise node.error(f"write the value of {names[0]} into the formula: this argument cannot read a name.")
    return Scope(as_table(pd.DataFrame(), snapshot=False), {}, {}).value(node)
