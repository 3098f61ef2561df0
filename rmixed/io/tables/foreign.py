"""Formats that carry their own types, read by the packages of the ``io`` extra."""

from __future__ import annotations

import importlib
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from rmixed.errors import FileError, MissingDependencyError, RmixedError
from rmixed.formula.variables.annotations import SCORES, annotate
from rmixed.io.source import too_large
from rmixed.io.tables.clocks import by_display_format
from rmixed.io.tables.options import ReadOptions
from rmixed.io.tables.times import as_seconds

_READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_TRANSPORT_RECORD = 80


def read(kind: str, content: bytes, options: ReadOptions) -> pd.DataFrame:
    if kind in _READSTAT:
        return _read_labelled(kind, content, options)
    with reading_with("pyarrow.parquet", kind) as parquet:
        if kind == "Feather":
            return _from_arrow(pd.read_feather(BytesIO(content)))
        about = parquet.read_metadata(BytesIO(content))
        if 8 * about.num_rows * about.num_columns > options.max_bytes:
            raise too_large(options.max_bytes)
        return _from_arrow(pd.read_parquet(BytesIO(content), engine="pyarrow"))


def _from_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """pandas stores a named index as columns, and a formula sees only columns."""
    names = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(names) if names else table
    for name in [name for name, column in table.items() if pd.api.types.infer_dtype(column) == "time"]:
        table[name] = table[name].map(as_seconds, na_action="ignore").astype(float)
    return table


@contextmanager
def reading_with(module: str, kind: str) -> Iterator[Any]:
    """An optional package, whose many kinds of complaint about a file become one."""
    try:
        package = importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"reading {kind} files needs the package {module.partition('.')[0]}. Install it: pip install 'rmixed[io]'"
        ) from error
    try:
        yield package
    except (RmixedError, MemoryError):
        raise
    except Exception as error:
        advice = "Save it again" + (", or set the option encoding." if kind in _READSTAT else ".")
        raise FileError(f"it is a damaged or unsupported {kind} file ({str(error)[:200]}). {advice}") from error


def _read_labelled(kind: str, content: bytes, options: ReadOptions) -> pd.DataFrame:
    """pandas' own wrappers would make every labelled column an ordered factor, or sort its levels by name."""
    if kind == "SAS transport":
        _check_transport(content)
    with reading_with("pyreadstat", kind) as pyreadstat, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        file.write_bytes(content)
        encoding = {"encoding": options.encoding} if options.encoding else {}
        frame, about = getattr(pyreadstat, _READSTAT[kind])(str(file), disable_datetime_conversion=True, **encoding)
    for name in frame:
        display = about.original_variable_types.get(name)
        frame[name] = column = by_display_format(_plain(frame[name]), kind.split()[0], display)
        labels = about.variable_value_labels.get(name, {})
        if labels and (
            column.dropna().isin(list(labels)).all() if options.value_labels is None else options.value_labels
        ):
            frame[name], values = _factor(column, labels)
            if column.dtype.kind in "iuf":
                annotate(frame, name, SCORES, dict(zip(frame[name].cat.categories, map(float, values), strict=True)))
    return frame


def _check_transport(content: bytes) -> None:
    """The format does not count its rows, so a second data set, or half a row, would pass for data."""
    if (members := len(re.findall(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD", content))) > 1:
        raise FileError(
            f"it is a SAS transport file of {members} data sets. Write the one to read to a file of its own."
        )
    if len(content) % _TRANSPORT_RECORD:
        raise FileError("it is a damaged SAS transport file: it ends in the middle of a record. Copy it again.")


def _plain(column: pd.Series) -> pd.Series:
    """These programs pad text, and mark a missing text by an empty one."""
    if pd.api.types.infer_dtype(column) != "string":
        return column.infer_objects()
    trimmed = column.str.strip()
    return trimmed.where(trimmed != "")


def _factor(column: pd.Series, labels: dict[Any, str]) -> tuple[pd.Categorical, pd.Index]:
    """Levels in the order of their codes, and those codes. Two codes with one label stay apart."""
    codes, values = pd.factorize(column, sort=True)
    plain = [str(value).removesuffix(".0") if isinstance(value, float) else str(value) for value in values]
    names = [labels.get(value, "").strip() or text for value, text in zip(values, plain, strict=True)]
    uses = Counter(names)
    levels = [name if uses[name] == 1 else f"{name} ({text})" for name, text in zip(names, plain, strict=True)]
    return pd.Categorical.from_codes(codes, levels), values
