"""The arms that a sensitivity analysis names: a reference, and those whose imputed values are shifted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_option, listing
from rmixed.formula.variables.levels import label


def level_of(table: pd.DataFrame, columns: Sequence[str], given: Any, argument: str) -> tuple[str, Any]:
    """The column and the rows of ``{column: level}``, or of a bare level that one of the model's `columns` has."""
    if isinstance(given, Mapping) and len(given) == 1:
        ((column, given),) = given.items()
        check_option(f"the column in {argument}", column, columns)
        columns = [column]
    if not pd.api.types.is_scalar(given):
        raise OptionError(f"{argument} must name one level of one column, as in {{'arm': 'placebo'}}, not {given!r}.")
    found = {name: rows for name in columns if name in table and (rows := _is_level(table[name], given)).any()}
    if len(found) != 1:
        problem = f"each of {listing(found)} has" if found else f"none of {listing(columns)} has"
        raise DataError(f"{argument} names {given!r}, a value that {problem}. Name it as in {{'arm': 'placebo'}}.")
    return next(iter(found.items()))


def _is_level(column: pd.Series, level: Any) -> Any:
    codes, levels = pd.factorize(column)
    return np.isin(codes, [code for code, own in enumerate(levels) if label(own) == label(level)])


def shifts_of(table: pd.DataFrame, columns: Sequence[str], delta: Any) -> Array:
    """By row, from a number, the name of a column, ``{column: {level: shift}}`` or ``{level: shift}``."""
    if isinstance(delta, str):
        check_option("delta", delta, [name for name in table if pd.api.types.is_numeric_dtype(table[name])])
        return table[delta].to_numpy(float, na_value=np.nan)
    if not isinstance(delta, Mapping):
        return np.full(len(table), finite(delta))
    total = np.zeros(len(table))
    for key, value in delta.items():
        pairs = [({key: level}, own) for level, own in value.items()] if isinstance(value, Mapping) else [(key, value)]
        for level, shift in pairs:
            total += finite(shift) * level_of(table, columns, level, "delta")[1]
    return total


def finite(shift: Any) -> float:
    if isinstance(shift, bool) or not (isinstance(shift, Real) and math.isfinite(shift)):
        raise OptionError(f"a shift must be a finite number, as in delta={{'arm': {{'treatment': 2}}}}, not {shift!r}.")
    return float(shift)
