"""The arguments that have a value for each row: ``weights``, ``offset`` and ``subset``.

Each is the name of a column, an expression in the language of formulas, or an array that is matched by position.
"""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array, Indices
from rmixed.errors import DataError, OptionError
from rmixed.formula.language.parser import parse
from rmixed.formula.language.syntax import Node, name_node
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.evaluate import Scope
from rmixed.formula.variables.table import Table, check_alignment
from rmixed.formula.variables.values import Logical, Unsuitable, Value, as_column


def read_numbers(name: str, argument: Any, scope: Scope) -> Array | None:
    """A new array of weights or offsets. A single number stands for every row."""
    if argument is None:
        return None
    if isinstance(argument, numbers.Real) and not isinstance(argument, bool):
        return np.full(len(scope.table), float(argument))
    try:
        values = np.array(as_column(_read(name, argument, scope)))
    except Unsuitable as error:
        raise DataError(f"{describe(name, argument)} cannot be used: {error}.") from None
    _check_length(name, len(values), scope.table)
    return values


def read_subset(subset: Any, scope: Scope) -> Indices | None:
    """The positions chosen by truth values, by positions, or by an Index of row labels. A gap chooses nothing."""
    if subset is None:
        return None
    table = scope.table
    if isinstance(subset, slice):
        return np.arange(len(table))[subset]
    if isinstance(subset, pd.Index) and subset.dtype != bool:
        if not (found := subset.isin(table.index)).all():
            raise DataError(f"subset has the row label {subset[~found].tolist()[0]!r}, which the data do not have.")
        return np.flatnonzero(table.index.isin(subset))
    try:
        value = _read("subset", subset, scope)
    except Unsuitable as error:
        raise DataError(f"subset cannot be used: {error}.") from None
    if isinstance(value, Logical):
        _check_length("subset", len(value.values), table)
        return np.flatnonzero(value.values == 1)
    if isinstance(subset, str) or not isinstance(value, np.ndarray) or (len(value) and value.dtype.kind == "f"):
        raise DataError("subset must be true or false for each row, as in subset='age > 18', or positions of rows.")
    return _positions(value.astype(np.intp), len(table))


def describe(name: str, argument: Any) -> str:
    return f"{name}={argument!r}" if isinstance(argument, str) else name


def as_expression(text: str, table: Table) -> Node:
    """The name of a column needs no backticks here."""
    is_name = text in table.keys or not any(symbol in text for symbol in "()+-*/^<>=!&|%`")
    return name_node(text) if is_name else parse(text)


def _read(name: str, argument: Any, scope: Scope) -> Value:
    if isinstance(argument, str):
        return scope.variable(as_expression(argument, scope.table))
    if not hasattr(argument, "__len__") or isinstance(argument, dict | set):
        raise OptionError(f"{name} must be the name of a column or an array, not {type(argument).__name__}.")
    if isinstance(argument, pd.Series):
        check_alignment(name, argument.index, scope.table.index)
    return read_column(argument)


def _check_length(name: str, length: int, table: Table) -> None:
    if length != len(table):
        raise DataError(f"{name} has {length:,} values, but the data have {len(table):,} rows.")


def _positions(positions: Indices, n_rows: int) -> Indices:
    if len(positions) == n_rows > 2 and np.isin(positions, (0, 1)).all():
        raise DataError("subset holds only 0 and 1, which would be positions. For truth values use .astype(bool).")
    if len(outside := positions[(positions < 0) | (positions >= n_rows)]):
        raise DataError(f"subset has the position {outside[0]}, but the rows are numbered from 0 to {n_rows - 1:,}.")
    return positions
