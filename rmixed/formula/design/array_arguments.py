"""Weights, offsets, subsets and known covariances that were given as arrays, carried over to other data.

Such an array belongs to the rows of the first table. It follows those rows by position if they are where they were, and
by label if they were sorted or filtered. Labels alone prove nothing, since ``reset_index`` hands them out anew, so the
columns that the model reads must agree too. One column may differ: changing it is a usual reason for new data.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import DataError
from rmixed.formula.design.recipe import Source
from rmixed.formula.variables.covariance import KnownCovariance
from rmixed.formula.variables.levels import labels
from rmixed.formula.variables.table import Table
from rmixed.formula.variables.values import Factor, Value, as_numbers

_BY_ROW = ("weights", "offset", "subset", "residual")


def carried_arguments(source: Source, table: Table, given: Collection[str]) -> dict[str, Any]:
    """The arrays among the source's arguments, for the rows of `table`. Those that are `given` anew are left out."""
    kept = {name: getattr(source.options, name) for name in _BY_ROW if name not in given}
    arrays = {name: value for name, value in kept.items() if isinstance(value, np.ndarray | KnownCovariance)}
    numbers: dict[str, Any] = {name: arrays[name] for name in ("weights", "offset") if name in arrays}
    constant = {name: value[0] for name, value in numbers.items() if (value == value[0]).all()}
    carried = {name: np.full(len(table), value) for name, value in constant.items()}
    if names := [name for name in arrays if name not in constant]:
        if (origins := _origins(source, table)) is None:
            listed = " and ".join(f"{name}=" for name in names)
            raise DataError(
                f"the model was fitted with an array as {listed}, and the rows of the new data cannot be matched to "
                f"the rows of that array. Pass {listed} for the new data too, or fit with the name of a column."
            )
        carried |= {name: _moved(arrays[name], origins, len(source.table)) for name in names}
    return carried


def _moved(array: Any, origins: Indices, count: int) -> Any:
    if isinstance(array, KnownCovariance):
        return array.take(origins)
    if array.dtype.kind in "bf":
        return array[origins]
    if np.array_equal(origins, np.arange(count)):
        return array
    times = np.bincount(array, minlength=count)[origins]  # a subset by positions, which may repeat
    return times > 0 if times.max() < 2 else np.repeat(np.arange(len(origins)), times)


def _origins(source: Source, table: Table) -> Indices | None:
    """The position that each new row had in the source, or None if that cannot be told."""
    old, new = source.table.index, table.index
    pairs = [(_keys(source.table.read(c)), _keys(table.read(c))) for c in source.columns if c in table.keys]
    changed = [(a, b) for a, b in pairs if not np.array_equal(a, b)]
    if len(old) == len(new) and not changed:
        return np.arange(len(new))
    if old.is_unique and not old.equals(new) and len(new) and (found := old.get_indexer(new)).min() >= 0:
        return found if sum(not np.array_equal(a[found], b) for a, b in pairs) < 2 else None
    shuffled = sum(np.array_equal(np.sort(a), np.sort(b)) for a, b in changed)
    return np.arange(len(new)) if len(old) == len(new) and shuffled < 2 else None


def _keys(value: Value) -> Any:
    """A number for each row, which is the same for equal values and for gaps."""
    if isinstance(value, Factor):
        return pd.util.hash_array(np.array([*labels(value.levels), None], dtype=object))[value.codes]
    return pd.util.hash_pandas_object(pd.DataFrame(as_numbers(value)), index=False).to_numpy()
