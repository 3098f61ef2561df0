"""R's data frames (tibbles and data.tables too) as pandas' frames."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataWarning, FileError, warn
from rmixed.formula.variables.annotations import CONTRASTS, annotate
from rmixed.formula.variables.values import SPELLINGS
from rmixed.io.rds import objects as r
from rmixed.io.rds.objects import NA_INTEGER, Opaque, Vector, damaged

# The seconds on either side of 1970 that times in microseconds can hold.
_LATEST = 9e12


def to_frame(table: Any) -> pd.DataFrame:
    """Factors keep their levels, row names become the index, and a matrix ``m`` becomes ``m.1``, ``m.2``, ..."""
    if not r.is_vector(table, "list") or len(r.names(table)) != len(table.values):
        raise damaged("a data frame lacks its columns or their names")
    pairs = [pair for name, value in zip(r.names(table), table.values, strict=True) for pair in _columns(name, value)]
    index = _row_names(r.attribute(table, "row.names"))
    if any(len(values) != len(index) for _, values in pairs):
        raise damaged("the columns of a data frame differ in length")
    frame = pd.DataFrame({position: values for position, (_, values) in enumerate(pairs)}, index=range(len(index)))
    frame = frame.set_axis([name for name, _ in pairs], axis=1).set_axis(index)
    for name, column in r.members(table).items():
        if "factor" in r.classes(column) and (contrasts := _own_contrasts(name, column)) is not None:
            annotate(frame, name, CONTRASTS, contrasts)
    return frame


def _own_contrasts(name: str, factor: Any) -> Any:
    """What ``contrasts(f) <- ...`` stored with a factor, if formulas can use it."""
    stored, levels = r.attribute(factor, "contrasts"), r.strings(r.attribute(factor, "levels"))
    if stored is None:
        return None
    if r.is_vector(stored, "double", "integer", "logical"):
        matrix, names = r.matrix(stored, f"the contrasts of {name!r}"), r.column_names(stored)
        names = names if len(set(names)) == matrix.shape[1] else [str(j + 1) for j in range(matrix.shape[1])]
        if len(matrix) == len(set(levels)) == len(levels) and matrix.size:
            return {"levels": levels, "columns": dict(zip(names, matrix.T.tolist(), strict=True))}
    function = next(iter(r.strings(stored)), "")
    if function in SPELLINGS:
        return function
    warn(
        f"the factor {name!r} has contrasts of its own in R ({function[:60] or r.describe(stored)}), which cannot be "
        "used here. Give their matrix to the fit as contrasts=, or the factor gets the default contrasts.",
        DataWarning,
    )
    return None


def to_categorical(factor: Any, name: str) -> pd.Categorical:
    if not r.is_vector(factor, "integer"):
        raise damaged(f"the factor {name!r} has no codes")
    levels = r.strings(r.attribute(factor, "levels"))
    absent = factor.values == NA_INTEGER
    if np.any(~absent & ((factor.values < 1) | (factor.values > len(levels)))):
        raise damaged(f"the factor {name!r} has codes beyond its levels")
    # R tolerates a repeated level, and pandas does not.
    merged, labels = pd.factorize(np.array(levels, dtype=object))
    codes = np.append(-1, merged)[np.where(absent, 0, factor.values)]
    return pd.Categorical.from_codes(codes, list(labels), ordered="ordered" in r.classes(factor))


def _columns(name: str, column: Any) -> list[tuple[str, Any]]:
    if isinstance(column, Opaque):
        raise FileError(f"column {name!r} is a {column.kind}. Save the data again in R with version = 2.")
    shape = r.attribute(column, "dim")
    shape = [] if shape is None else r.integers(shape, f"the shape of {name!r}").tolist()
    if not r.is_vector(column, "logical", "integer", "double", "complex", "character", "raw") or len(shape) > 2:
        warn(f"column {name!r} holds a list or an array in each row, and is left out.", DataWarning)
        return []
    values = _values(column, name)
    if len(shape) < 2 or shape[1] == 1:
        return [(name, values)]
    rows, width = shape
    if rows < 0 or not 0 <= width <= max(len(values), 1000) or rows * width != len(values):
        raise damaged(f"the matrix {name!r} does not have its declared shape")
    labels = r.column_names(column)
    suffixes = labels if len(labels) == width and all(labels) else range(1, width + 1)
    return [(f"{name}.{suffix}", values[j * rows : (j + 1) * rows]) for j, suffix in enumerate(suffixes)]


def _values(column: Vector, name: str) -> Any:
    kinds = r.classes(column)
    if "factor" in kinds:
        return to_categorical(column, name)
    if column.kind == "character":
        return np.array(list(column.values), dtype=object)
    if column.kind in ("complex", "raw"):
        return column.values
    if "integer64" in kinds and column.kind == "double":
        whole = column.values.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == -(2**63))
    numbers = r.doubles(column, name)
    absent = np.isnan(numbers)
    if "Date" in kinds or "POSIXct" in kinds:
        return _times(numbers, 86400 if "Date" in kinds else 1, r.strings(r.attribute(column, "tzone")))
    if column.kind == "logical":
        return pd.arrays.BooleanArray(numbers != 0, absent) if absent.any() else numbers != 0
    if column.kind == "integer" and not absent.any():
        return column.values.astype(np.int64)
    return np.where(_declared_missing(column, numbers), np.nan, numbers)


def _declared_missing(column: Vector, numbers: np.ndarray) -> np.ndarray:
    """SPSS's user-defined missing values, which the package haven keeps beside the numbers."""
    listed, span = r.attribute(column, "na_values"), r.attribute(column, "na_range")
    missing = np.isin(numbers, [] if listed is None else r.doubles(listed, "na_values"))
    if span is not None and len(ends := r.doubles(span, "na_range")) == 2:
        missing |= (ends[0] <= numbers) & (numbers <= ends[1])
    return missing


def _times(numbers: np.ndarray, seconds: int, zone: list[str]) -> pd.DatetimeIndex:
    known = np.abs(numbers) < _LATEST / seconds
    ticks = np.round(np.where(known, numbers, 0) * seconds * 1e6).astype(np.int64)
    times = pd.DatetimeIndex(np.where(known, ticks.view("datetime64[us]"), np.datetime64("NaT", "us")))
    if not zone or not zone[0]:
        return times
    from zoneinfo import available_timezones

    # Given any other text, pandas would take it for the name of a file to open.
    return times.tz_localize("UTC").tz_convert(zone[0] if zone[0] in available_timezones() else "UTC")


def _row_names(names: Any) -> pd.Index:
    """R's automatic 1, ..., n are pandas' 0, ..., n - 1; other row names are kept."""
    if r.is_vector(names, "character"):
        return pd.Index(r.strings(names))
    if not r.is_vector(names, "integer", "double"):
        raise damaged("a data frame has no row names")
    if len(names.values) == 2 and np.isnan(r.doubles(names, "row.names")[0]):
        return pd.RangeIndex(abs(r.integers(Vector(names.kind, names.values[1:]), "the number of rows")[0]))
    labels = r.integers(names, "row.names")
    return pd.RangeIndex(len(labels)) if np.array_equal(labels, np.arange(1, len(labels) + 1)) else pd.Index(labels)
