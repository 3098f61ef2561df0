"""The cells of a DataFrame as a paper shows them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_float_dtype, is_numeric_dtype

from rmixed.typeset import numbers
from rmixed.typeset.blocks import Table

_P_VALUES = ("p_value", "p_adjusted")
_DEGREES = ("df", "num_df", "den_df")
# Differences between these matter, however large they are.
_CRITERIA = ("aic", "bic", "loglik", "deviance", "criterion")
_STATISTICS = ("statistic", "F", "chisq")
_ON_THE_ESTIMATES_SCALE = ("estimate", "prediction", "lower", "upper")
# A number that needs more decimals than this is rounded by itself, and does not lengthen its whole column.
_MOST_DECIMALS = 5


def table_of(frame: pd.DataFrame, digits: int, index: bool) -> Table:
    labels = [frame.index.get_level_values(j) for j in range(frame.index.nlevels) if index or not frame.shape[1]]
    columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
    errors = next((own for own in columns if _is_named(own, ["std_error"]) and is_float_dtype(own)), None)
    cells = [[_text(value) for value in level] for level in labels] + [_cells(own, errors, digits) for own in columns]
    align = "l" * len(labels) + "".join("r" if _holds_numbers(own) else "l" for own in columns)
    return Table([_text(own.name) for own in (*labels, *columns)], list(zip(*cells, strict=True)), align)


def is_p_value(column: Any) -> bool:
    return isinstance(column, pd.Series) and _is_named(column, _P_VALUES) and is_float_dtype(column)


def _is_named(column: pd.Series, names: Sequence[str]) -> bool:
    name = column.name[-1] if isinstance(column.name, tuple) else column.name
    return isinstance(name, str) and name in names


def _holds_numbers(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


def _cells(column: pd.Series, errors: pd.Series | None, digits: int) -> list[str]:
    if not is_float_dtype(column):
        return [numbers.significant(value, digits) if isinstance(value, float) else _text(value) for value in column]
    values = column.to_numpy(float, na_value=np.nan)
    cells = _rounded(column, values.tolist(), errors, digits)
    return [cell.replace("inf", "∞") for cell in cells]


def _rounded(column: pd.Series, values: list[float], errors: pd.Series | None, digits: int) -> list[str]:
    if is_p_value(column):
        return ["<0.0001" if p < 1e-4 else numbers.p_value(p, 1) for p in values]
    if _is_named(column, _DEGREES):
        return _to_decimals(values, 0 if all(abs(v - round(v)) < 0.05 for v in values if math.isfinite(v)) else 1)
    if _is_named(column, _CRITERIA + _STATISTICS):
        return _to_decimals(values, digits - 1)
    if errors is not None and _is_named(column, _ON_THE_ESTIMATES_SCALE):
        spreads = errors.to_numpy(float, na_value=np.nan).tolist()
        if (decimals := numbers.decimals_for(spreads, digits)) > _MOST_DECIMALS:
            return [numbers.to_error(value, error, digits) for value, error in zip(values, spreads, strict=True)]
        return _to_decimals(values, decimals)
    if not _is_named(column, ["std_error"]) and all(value.is_integer() for value in values if math.isfinite(value)):
        return _to_decimals(values, 0)
    if (decimals := numbers.decimals_for(values, digits)) > _MOST_DECIMALS:
        return [numbers.significant(value, digits) for value in values]
    return _to_decimals(values, decimals)


def _to_decimals(values: list[float], decimals: int) -> list[str]:
    return [f"{value:.3e}" if abs(value) >= 1e12 else numbers.fixed(value, decimals) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(filter(None, map(_text, value)))
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else str(value)
