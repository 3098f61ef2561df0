"""Operators and functions that work on each row by itself. A gap in an argument is a gap in the result."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from rmixed.formula.limits import MAX_CONSTANTS
from rmixed.formula.variables.functions.registry import FUNCTIONS, Function, builtin, flag, vector, whole_number
from rmixed.formula.variables.values import (
    Logical,
    Matrix,
    Times,
    Unsuitable,
    Value,
    as_column,
    as_numbers,
    gaps,
    is_column,
)


def elementwise(operation: Callable[..., Any], *values: Value) -> Value:
    """Apply a numpy operation to columns, matrices and constants, and give back the widest of those kinds."""
    arrays = [as_numbers(value) for value in values]
    if not any(is_column(value) for value in values):
        result = np.asarray(operation(*arrays), dtype=np.float64)
        return tuple(result.tolist()) if result.ndim else float(result)
    if any(isinstance(value, tuple) for value in values):
        raise Unsuitable("it combines a column with several constants; to test for one of several values use %in%")
    matrix = next((value for value in values if isinstance(value, Matrix)), None)
    if matrix is None:
        return np.asarray(operation(*arrays), dtype=np.float64)
    columns = [array[:, None] if array.ndim == 1 else array for array in arrays]
    return Matrix(np.asarray(operation(*columns), dtype=np.float64), matrix.names)


def truth(operation: Callable[..., Any], *values: Value) -> Value:
    """As `elementwise`, for an operation that gives truth values."""
    result = elementwise(operation, *values)
    if is_column(result):
        return Logical(as_column(result))
    return bool(result) if result in (0, 1) else result


def unless_missing(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arrays: np.where(reduce(np.logical_or, map(np.isnan, arrays)), np.nan, operation(*arrays))


def _unary(operation: Callable[..., Any]) -> Function:
    return lambda x: elementwise(operation, x)


def _binary(operation: Callable[..., Any]) -> Function:
    return lambda x, y: elementwise(operation, x, y)


def _special(name: str) -> Function:
    return _unary(lambda x: getattr(importlib.import_module("scipy.special"), name)(x))


_SHARED = "abs sqrt exp expm1 log2 log10 log1p sin cos tan sinh cosh tanh floor trunc sign"
_NUMPY_ONLY = "absolute fabs ceil square cbrt exp2 arcsin arccos arctan arcsinh arccosh arctanh radians degrees deg2rad"
_RENAMED = {"ceiling": "ceil"} | {f"a{f}": f"arc{f}" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_SPECIAL = {"gamma": "gamma", "lgamma": "gammaln", "pnorm": "ndtr", "qnorm": "ndtri", "plogis": "expit"}
_BINARY = {"*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod, "%/%": np.floor_divide, "power": np.power}
_BINARY |= {"atan2": np.arctan2, "arctan2": np.arctan2, "maximum": np.maximum, "minimum": np.minimum, "mod": np.mod}

FUNCTIONS.update({name: _unary(getattr(np, name)) for name in f"{_SHARED} {_NUMPY_ONLY}".split()})
FUNCTIONS.update({name: _unary(getattr(np, theirs)) for name, theirs in _RENAMED.items()})
FUNCTIONS.update(
    {name: _special(theirs) for name, theirs in (_SPECIAL | {"qlogis": "logit", "logit": "logit"}).items()}
)
FUNCTIONS.update({name: _binary(operation) for name, operation in _BINARY.items()})


@builtin("+")
def plus(x: Value, y: Value = 0.0) -> Value:
    return elementwise(np.add, x, y)


@builtin("-")
def minus(*values: Value) -> Value:
    return elementwise(np.negative if len(values) == 1 else np.subtract, *values)


@builtin("I")
def identity(x: Value) -> Value:
    return x


@builtin("offset")
def offset(x: Value) -> Value:
    return as_column(x)


@builtin("log")
def log(x: Value, base: Value = math.e) -> Value:
    return elementwise(lambda value, of: np.log(value) / np.log(of), x, base)


@builtin("round")
def rounded(x: Value, digits: Value = 0) -> Value:
    """R's: the nearer of the two candidates as they are stored, and the even one only in an exact tie."""
    scale = 10.0 ** whole_number("digits", digits, -300, 300)

    def nearer(value: Any) -> Any:
        steps = np.floor(value * scale)
        below, above = steps / scale, np.ceil(value * scale) / scale
        excess = (above - value) - (value - below)
        return np.where((excess < 0) | ((excess == 0) & (steps % 2 == 1)), above, below)

    return elementwise(nearer, x)


@builtin("np.round")
def numpy_rounded(x: Value, decimals: Value = 0) -> Value:
    return elementwise(lambda value: np.round(value, whole_number("decimals", decimals, -300, 300)), x)


@builtin("pmin")
def pmin(x: Value, *others: Value, na_rm: Value = False) -> Value:
    return elementwise(lambda *arrays: reduce(np.fmin if flag("na.rm", na_rm) else np.minimum, arrays), x, *others)


@builtin("pmax")
def pmax(x: Value, *others: Value, na_rm: Value = False) -> Value:
    return elementwise(lambda *arrays: reduce(np.fmax if flag("na.rm", na_rm) else np.maximum, arrays), x, *others)


@builtin("clip")
def clip(x: Value, low: Value, high: Value) -> Value:
    return elementwise(np.clip, x, -math.inf if low is None else low, math.inf if high is None else high)


@builtin("!")
def negation(x: Value) -> Value:
    return truth(unless_missing(lambda value: value == 0), x)


@builtin("as.logical")
def as_logical(x: Value) -> Value:
    return truth(unless_missing(lambda value: value != 0), x)


@builtin("&", "&&")
def both(x: Value, y: Value) -> Value:
    return truth(lambda a, b: np.where((a == 0) | (b == 0), 0, unless_missing(np.logical_and)(a, b)), x, y)


@builtin("|", "||")
def either(x: Value, y: Value) -> Value:
    return negation(both(negation(x), negation(y)))


@builtin("xor")
def exactly_one(x: Value, y: Value) -> Value:
    return truth(unless_missing(np.logical_xor), x, y)


@builtin("is.na", "isnan")
def is_missing(x: Value) -> Logical:
    if not is_column(x):
        raise Unsuitable("it needs a column, but got a constant")
    missing = gaps(x)
    n_rows = len(x if isinstance(x, np.ndarray) else x.codes if hasattr(x, "codes") else x.values)
    return Logical(np.zeros(n_rows) if missing is None else missing.astype(np.float64))


@builtin("is.finite", "isfinite")
def is_finite(x: Value) -> Value:
    return truth(np.isfinite, x)


@builtin("c")
def constants(*values: Value) -> Value:
    if len(values) == 1 and is_column(values[0]):  # as in c(scale(x))
        return as_column(values[0]) if isinstance(values[0], Matrix) else values[0]
    joined = tuple(item for value in values for item in vector("the items of c()", value))
    _check_length(len(joined))
    return joined


@builtin("[")
def column_of(x: Value, column: Value) -> Value:
    if not isinstance(x, Matrix):
        raise Unsuitable("only a matrix has columns to choose from")
    return x.values[:, whole_number("the column", column, 1, len(x.names)) - 1]


@builtin("seq", ":")
def sequence(start: Value, to: Value, by: Value = None, length_out: Value = None) -> tuple[float, ...]:
    if not all(isinstance(end, int | float) and math.isfinite(end) for end in (start, to, by or 1)):
        raise Unsuitable("a sequence runs between two numbers")
    if length_out is not None:
        return tuple(np.linspace(start, to, whole_number("length.out", length_out, 1, MAX_CONSTANTS)).tolist())
    step = by or (1.0 if to >= start else -1.0)
    _check_length(count := (to - start) / step + 1e-10)
    return tuple((start + step * np.arange(math.floor(count) + 1)).tolist())


def _check_length(length: float) -> None:
    if length > MAX_CONSTANTS:
        raise Unsuitable(f"it has more than {MAX_CONSTANTS:,} constants, which is the limit")


@builtin("as.Date")
def as_date(x: Value) -> Value:
    if isinstance(x, str):
        return float(as_numbers(Times(pd.to_datetime([x], format="ISO8601")))[0])
    if hasattr(x, "codes"):
        return Times(pd.to_datetime(x.levels, format="ISO8601").take(x.codes, fill_value=pd.NaT).normalize())
    if not isinstance(x, Times) or not isinstance(x.values, pd.DatetimeIndex):
        raise Unsuitable("it needs dates, or text such as '2020-01-31'")
    return Times(x.values.tz_localize(None).normalize())
