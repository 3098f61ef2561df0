"""Reads one column, of whatever dtype, as numbers, truth values, times or a factor."""

from __future__ import annotations

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from rmixed.formula.variables.levels import as_levels, code_integers, label, merge_equal
from rmixed.formula.variables.values import Factor, Logical, Matrix, Times, Unsuitable, Value, text_factor


def read_column(column: Any) -> Value:
    """The value of an array, a Series of pandas or Polars, an Arrow array or a list. It may share their memory."""
    array = _as_array(column)
    if isinstance(array, np.ndarray):
        return _from_numpy(array)
    if isinstance(array, pd.Categorical):
        return _from_categorical(array)
    if isinstance(array.dtype, pd.StringDtype):
        return _from_text(array)
    if isinstance(array.dtype, pd.ArrowDtype) and str(array.dtype).startswith("dictionary"):
        return read_column(array.__arrow_array__().to_pandas())
    if isinstance(array.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return _from_categorical(pd.Categorical(array))
    kind = array.dtype.kind
    if kind in "iu":
        return _from_integers(array)
    if kind in "fb":
        values = array.to_numpy(dtype=np.float64, na_value=np.nan)
        return Logical(values) if kind == "b" else values
    if kind in "Mm":
        return Times(pd.DatetimeIndex(array) if kind == "M" else pd.TimedeltaIndex(array))
    return _from_objects(np.asarray(array.astype(object), dtype=object))


def _as_array(column: Any) -> Any:
    """A numpy array or a pandas extension array."""
    if isinstance(column, pd.Series | pd.Index):
        return np.asarray(column.values) if isinstance(column.dtype, np.dtype) else column.array
    if isinstance(column, np.ma.MaskedArray):
        return np.array(column.tolist(), dtype=object)
    if isinstance(column, np.ndarray | pd.api.extensions.ExtensionArray):
        return np.asarray(column) if isinstance(column, np.ndarray | pd.arrays.NumpyExtensionArray) else column
    library = type(column).__module__.partition(".")[0]
    if library == "pyarrow":
        return pd.arrays.ArrowExtensionArray(column)
    if library == "polars":
        return _from_polars(column)
    # As objects, because numpy would turn the NaN in a list of strings into the text "nan".
    return np.array(column, dtype=object) if isinstance(column, list | tuple) else np.asarray(column)


def _from_polars(series: Any) -> Any:
    if type(series.dtype).__name__ == "Enum":
        codes = series.to_physical().to_numpy()
        return pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(np.intp), list(series.dtype.categories))
    if series.dtype.is_integer() and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    return series.to_numpy()


def _from_numpy(array: Any) -> Value:
    kind = array.dtype.kind
    if array.ndim == 2 and (kind in "iufb" or (kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat))):
        return Matrix(array.astype(np.float64), tuple(str(j + 1) for j in range(array.shape[1])))
    if array.ndim != 1:
        raise Unsuitable(f"it has shape {array.shape}, where one value for each row is needed")
    if kind in "iu":
        return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
    if kind == "f":
        return array.astype(np.float64, copy=False)
    if kind == "b":
        return Logical(array.astype(np.float64))
    if kind in "Mm":
        return Times(pd.DatetimeIndex(array) if kind == "M" else pd.TimedeltaIndex(array))
    if kind == "c":
        raise Unsuitable("it holds complex numbers")
    return _from_objects(array.astype(object, copy=False))


def _from_integers(array: Any) -> Value:
    """Integers with gaps become floats, unless they are identifiers too long for a float to tell apart."""
    missing = np.asarray(array.isna())
    whole = array.to_numpy(dtype=np.uint64 if array.dtype.kind == "u" else np.int64, na_value=0)
    if not missing.any():
        return whole
    if max(int(whole.max()), -int(whole.min())) <= 2**53:
        return np.where(missing, np.nan, whole)
    codes, levels = code_integers(whole)
    return Factor(np.where(missing, -1, codes), levels, is_text=True).without_unused()


def _from_categorical(array: pd.Categorical) -> Factor:
    categories = array.categories
    codes = array.codes.astype(np.intp)
    if categories.dtype.kind == "i":
        return Factor(codes, categories.to_numpy(dtype=np.int64, copy=True), bool(array.ordered))
    if categories.inferred_type == "string":
        return Factor(codes, np.array(categories.tolist(), dtype=object), bool(array.ordered))
    return Factor(*merge_equal(codes, as_levels(categories.tolist())), bool(array.ordered))


def _from_text(array: Any) -> Factor:
    codes, texts = pd.factorize(array)
    return text_factor(codes, np.asarray(texts, dtype=object))


def _from_objects(array: Any) -> Value:
    missing = pd.isna(array)
    present = array[~missing]
    kind = pd.api.types.infer_dtype(present, skipna=False)
    if kind == "string":
        return _from_text(array)
    if kind in ("date", "datetime", "datetime64", "timedelta", "timedelta64"):
        filled = np.where(missing, None, array)
        return Times(pd.TimedeltaIndex(filled) if kind.startswith("time") else _moments(filled))
    if kind == "integer":
        if max(abs(int(present.min())), abs(int(present.max()))) < 2**63:
            return _from_integers(pd.arrays.IntegerArray(np.where(missing, 0, array).astype(np.int64), missing))
    elif all(issubclass(kind_of, numbers.Real | Decimal | np.bool_) for kind_of in set(map(type, present))):
        values = np.where(missing, np.nan, array).astype(np.float64)
        return Logical(values) if kind == "boolean" else values
    if nested := {type(value).__name__ for value in present if isinstance(value, list | dict | set | np.ndarray)}:
        raise Unsuitable(f"it holds a {nested.pop()} in a row, where a single value is needed")
    return _from_text(
        np.array([None if gap else label(v) for v, gap in zip(array, missing, strict=True)], dtype=object)
    )


def _moments(array: Any) -> pd.DatetimeIndex:
    zones = {getattr(moment, "tzinfo", None) for moment in array if moment is not None}
    return pd.DatetimeIndex(pd.to_datetime(array, utc=len(zones) > 1))
