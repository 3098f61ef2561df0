"""One view of pandas, Polars and Arrow tables and of dicts of columns, which later changes to them do not reach."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataError, did_you_mean, listing
from rmixed.formula.language.syntax import quote_name
from rmixed.formula.variables.annotations import annotated
from rmixed.formula.variables.columns import read_column
from rmixed.formula.variables.values import Unsuitable, Value

_ALWAYS_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_SMALL = 250_000  # cells


@dataclass(frozen=True, eq=False)
class Table:
    """``data[keys[name]]`` is a column. A name that several columns share is in ``repeated``.

    ``evaluated`` has the values of whole variables, by their text, which are then not computed from the columns.
    """

    data: Any
    keys: dict[str, Any]
    repeated: frozenset[str]
    index: pd.Index
    evaluated: Mapping[str, Value] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def read(self, name: str) -> Value:
        if name in self.repeated:
            raise DataError(f"the data have several columns named {name!r}. Rename or drop all but one.")
        try:
            return annotated(read_column(self.data[self.keys[name]]), self.data, name)
        except Unsuitable as error:
            raise DataError(f"column {name!r} cannot be used: {error}.") from None

    def advice(self, name: str, source: str = "") -> str:
        """What to try when there is no such column, with a leading space."""
        if name in self.index.names:
            return " It is part of the index; data.reset_index() makes it a column."
        for known in self.keys:
            if name in known and known in source and quote_name(known) not in source:
                return f" For the column {known!r}, write {quote_name(known)}."
        return did_you_mean(name, self.keys) or f" The columns are {listing(self.keys, 12) or 'none'}."


def as_table(data: Any, snapshot: bool = True) -> Table:
    """Wrap a table. Without ``snapshot`` nothing is copied, which suits a table that is read once and not kept."""
    if isinstance(data, Table):
        return data
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame):
        frame = _snapshot(data) if snapshot else data
        return _table(frame, frame.columns.tolist(), frame.index)
    if library == "polars" and hasattr(data, "height"):
        return _table(data.clone(), data.columns, pd.RangeIndex(data.height))
    if library == "pyarrow" and hasattr(data, "column_names"):
        return _table(data, data.column_names, pd.RangeIndex(data.num_rows))
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _from_mapping(data, snapshot)
    if is_partitioned(data):
        raise DataError("only lmer and glmer fit a Dask DataFrame. For anything else, call its compute() first.")
    hint = " Call its collect() first." if hasattr(data, "collect") else ""
    hint = " Read the file first, with rmixed.read_table." if isinstance(data, str) or hasattr(data, "suffix") else hint
    raise DataError(
        f"data must be a pandas, Polars or Arrow table or a dict of columns, not {type(data).__name__}.{hint}"
    )


def is_partitioned(data: Any) -> bool:
    """Whether a table is a Dask DataFrame, without importing Dask."""
    return hasattr(type(data), "npartitions") and hasattr(type(data), "columns")


def _snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """Copy-on-write makes a shallow copy safe from all that is done through pandas. A small table is just copied."""
    lazy = _ALWAYS_COPIES_ON_WRITE or pd.get_option("mode.copy_on_write") is True
    return frame.copy(deep=not lazy or len(frame) * len(frame.columns) <= _SMALL)


def _table(data: Any, keys: list[Any], index: pd.Index) -> Table:
    named = {str(key): key for key in keys}
    repeated: frozenset[str] = frozenset()
    if len(named) < len(keys):
        names = pd.Index([str(key) for key in keys])
        repeated = frozenset(names[names.duplicated()])
    return Table(data, named, repeated, index)


def _from_mapping(data: Mapping[Any, Any], snapshot: bool) -> Table:
    """A single value stands for every row, as in a DataFrame."""
    lengths = {
        key: len(column) for key, column in data.items() if pd.api.types.is_list_like(column) or _is_sized(column)
    }
    n_rows = max(lengths.values(), default=1 if data else 0)
    if uneven := [key for key, length in lengths.items() if length != n_rows]:
        longest = max(lengths, key=lengths.__getitem__)
        raise DataError(f"column {uneven[0]!r} has {lengths[uneven[0]]:,} values, but {longest!r} has {n_rows:,}.")
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    for other in indexes[1:]:
        check_alignment("one Series in the dict", other, indexes[0])
    columns = {key: _own(column, snapshot) if key in lengths else [column] * n_rows for key, column in data.items()}
    return _table(columns, list(columns), indexes[0].copy() if indexes else pd.RangeIndex(n_rows))


def _is_sized(column: Any) -> bool:
    return type(column).__module__.startswith(("pyarrow", "polars")) and hasattr(column, "__len__")


def _own(column: Any, snapshot: bool) -> Any:
    if isinstance(column, Mapping | set | frozenset):
        raise DataError(f"a column must be an array, a Series or a list, not a {type(column).__name__}.")
    if not snapshot:
        return column
    return column.copy() if hasattr(column, "copy") else copy.copy(column)


def check_alignment(what: str, index: pd.Index, rows: pd.Index) -> None:
    """Values are matched to rows by position, so refuse a Series whose labels say that its order is another."""
    if len(index) == len(rows) and not index.equals(rows) and index.isin(rows).all() and rows.isin(index).all():
        raise DataError(
            f"{what} has the row labels of the data in another order. "
            "Use .reindex(data.index) to match by label, or .to_numpy() to match by position."
        )
