"""Text, strict JSON, and CSV in which no cell is a formula."""

from __future__ import annotations

import csv
import datetime
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmixed.cli.messages import printable

# What a spreadsheet would compute. A signed number is harmless.
_FORMULA = re.compile(r"(?![-+][0-9]*\.?[0-9]+\Z)(\s*[-+=@＝＋－＠]|[\t\r])")


def show(result: object) -> None:
    print(printable(str(result)))


def to_json(value: Any) -> str:
    """What is missing or infinite is null. A DataFrame is an object of its rows."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("index"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value if isinstance(value, str | int | float) else str(value)


def to_csv(table: pd.DataFrame, header: bool = True, separator: str = ",") -> bytes:
    """All text is quoted, so that no separator within it starts a new cell in any locale."""
    safe = pd.DataFrame({_as_text(name): _safe_column(table[name]) for name in table}, table.index)
    return safe.to_csv(
        sep=separator, index=False, header=header, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    ).encode(errors="backslashreplace")


def _safe_column(column: pd.Series) -> Any:
    return column.array if column.dtype.kind in "biufMm" else [_as_text(cell) for cell in column]


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
