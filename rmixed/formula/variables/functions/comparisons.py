"""Comparisons and choices, of numbers, text, factors and dates."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataWarning, did_you_mean, listing, warn
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.functions.arithmetic import elementwise, truth, unless_missing
from rmixed.formula.variables.functions.factors import with_learned_levels
from rmixed.formula.variables.functions.registry import FUNCTIONS, Function, Memory, builtin, vector
from rmixed.formula.variables.levels import as_levels, collation_order, label, labels, match_levels, recode
from rmixed.formula.variables.values import Factor, Logical, Times, Unsuitable, Value, as_column, as_factor, as_numbers

_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}


def _is_words(value: Value) -> bool:
    return isinstance(value, Factor | str)


def _is_text(value: Value) -> bool:
    """A column with nothing but gaps has no type of its own."""
    if isinstance(value, np.ndarray):
        return bool(np.isnan(value).all())
    return isinstance(value, str) or (isinstance(value, Factor) and value.is_text)


def _comparison(compare: Callable[[Any, Any], Any]) -> Function:
    def evaluate(memory: Memory, x: Value, y: Value) -> Value:
        x, y = _moment(x, y), _moment(y, x)
        if _is_words(x) or _is_words(y):
            by_order = compare not in (operator.eq, operator.ne)
            x, y = (_ordered_ranks(memory, x, y) if by_order else None) or _text_ranks(memory, x, y, by_order)
        return truth(unless_missing(compare), *_exact(x, y))

    return evaluate


FUNCTIONS.update({symbol: _comparison(compare) for symbol, compare in _COMPARISONS.items()})


def _exact(x: Value, y: Value) -> tuple[Value, Value]:
    """Two values that compare as x and y do. Long integers are compared before floats can round them."""
    if all(isinstance(v, int) or (isinstance(v, np.ndarray) and v.dtype.kind in "iu") for v in (x, y)):
        return (x > y) * 1.0 - (x < y), 0.0
    return x, y


def _moment(value: Value, other: Value) -> Value:
    """Text that is compared with dates is a date, in their time zone."""
    if isinstance(value, str) and isinstance(other, Times) and isinstance(other.values, pd.DatetimeIndex):
        return float(as_numbers(Times(pd.DatetimeIndex([value], tz=other.values.tz)))[0])
    return value


def _ordered_ranks(memory: Memory, x: Value, y: Value) -> tuple[Value, Value] | None:
    """Positions among the levels of an ordered factor, if one of the two is one."""
    ordered = next((value for value in (x, y) if isinstance(value, Factor) and value.ordered), None)
    levels = memory.recall(lambda: ordered.levels.tolist() if ordered else None)
    if levels is None:
        return None
    ranks = [with_learned_levels(_as_words(value), levels).codes for value in (x, y)]
    return _shaped_like(x, ranks[0]), _shaped_like(y, ranks[1])


def _text_ranks(memory: Memory, x: Value, y: Value, by_order: bool) -> tuple[Value, Value]:
    """Positions in alphabetical order."""
    if by_order and not (_is_text(x) and _is_text(y)):
        raise Unsuitable("it orders text against numbers, or a factor that has no order. Use as.numeric() or ordered()")
    left, right = _as_words(x), _as_words(y)
    if memory.learning and not by_order:
        _warn_if_absent(memory.call, *((x, y) if isinstance(x, Factor) else (y, x)))
    texts = list({*labels(left.levels), *labels(right.levels)})
    levels = np.array(texts, dtype=object)[collation_order(texts)]
    return _shaped_like(x, left.with_levels(levels).codes), _shaped_like(y, right.with_levels(levels).codes)


def _warn_if_absent(call: str, column: Value, constant: Value) -> None:
    if isinstance(column, Factor) and isinstance(constant, str) and constant not in (known := labels(column.levels)):
        advice = did_you_mean(constant, known[:1000]) or f" The values are {listing(known)}."
        warn(f"in {call}, no row has the value {constant!r}.{advice}", DataWarning)


def _as_words(value: Value) -> Factor:
    if isinstance(value, str | int | float):
        return Factor(np.array([0 if value == value else -1]), np.array([label(value)], dtype=object))
    return as_factor(value)


def _shaped_like(value: Value, codes: Any) -> Value:
    ranks = np.where(codes < 0, np.nan, codes)
    return float(ranks[0]) if isinstance(value, str | int | float) else ranks


@builtin("%in%", "isin")
def is_among(x: Value, table: Value) -> Logical:
    """As in R, a gap is not among the values, unless NA is one of them."""
    wanted = vector("the values", table)
    if not _is_words(x) and not any(map(_is_words, wanted)):
        x = as_numbers(x) if isinstance(x, Logical | Times) else x
        wanted = tuple(int(value) if isinstance(value, bool) else value for value in wanted)
    factor = as_factor(x)
    known = as_levels(dict.fromkeys(label(value) for value in wanted if value == value))
    found = recode(factor.codes, match_levels(factor.levels, known)) >= 0
    return Logical((found | ((factor.codes < 0) & any(value != value for value in wanted))).astype(np.float64))


@builtin("ifelse", "if_else", "where")
def ifelse(test: Value, yes: Value, no: Value) -> Value:
    condition = as_column(test)
    if _is_words(yes) or _is_words(no):
        words = [_as_words(value) for value in (yes, no)]
        first, second = (np.array([*labels(f.levels), None], dtype=object)[f.codes] for f in words)
        return read_column(np.where(np.isnan(condition), np.array(None), np.where(condition != 0, first, second)))
    choose = truth if _is_truth(yes) and _is_truth(no) else elementwise
    return choose(lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)), condition, yes, no)


def _is_truth(value: Value) -> bool:
    return isinstance(value, Logical | bool) or (isinstance(value, float) and np.isnan(value))
