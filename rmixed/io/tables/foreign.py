"""Formats that carry their own types, read by the packages of the ``io`` extra."""

from __future__ import annotations

import importlib
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from rmixed.errors import FileError, MissingDependencyError, RmixedError
from rmixed.io.source import too_large
from rmixed.io.tables.options import ReadOptions


def read(kind: str, content: bytes, options: ReadOptions) -> pd.DataFrame:
    if kind in ("SPSS", "Stata"):
        return _read_labelled(kind, content, options)
    with reading_with("pyarrow.parquet", kind) as parquet:
        if kind == "Feather":
            return _index_as_columns(pd.read_feather(BytesIO(content)))
        about = parquet.read_metadata(BytesIO(content))
        if 8 * about.num_rows * about.num_columns > options.max_bytes:
            raise too_large(options.max_bytes)
        return _index_as_columns(pd.read_parquet(BytesIO(content), engine="pyarrow"))


def _index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """pandas stores a named index as columns, and a formula sees only columns."""
    names = [name for name in table.index.names if name is not None and name not in table]
    return table.reset_index(names) if names else table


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
        advice = "Save it again" + (", or set the option encoding." if kind in ("SPSS", "Stata") else ".")
        raise FileError(f"it is a damaged or unsupported {kind} file ({str(error)[:200]}). {advice}") from error


def _read_labelled(kind: str, content: bytes, options: ReadOptions) -> pd.DataFrame:
    """pandas' own wrappers would make every labelled column an ordered factor, or sort its levels by name."""
    with reading_with("pyreadstat", kind) as pyreadstat, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        file.write_bytes(content)
        reader = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
        frame, about = reader(str(file), encoding=options.encoding, dates_as_pandas_datetime=True)
    for name in frame:
        column, labels = _plain(frame[name]), about.variable_value_labels.get(name, {})
        labelled = options.value_labels is None and column.dropna().isin(list(labels)).all()
        frame[name] = _factor(column, labels) if labels and (labelled or options.value_labels) else column
    return frame


def _plain(column: pd.Series) -> pd.Series:
    """Both programs pad text, and mark a missing text by an empty one."""
    if pd.api.types.infer_dtype(column) != "string":
        return column.infer_objects()
    trimmed = column.str.strip()
    return trimmed.where(trimmed != "")


def _factor(column: pd.Series, labels: dict[Any, str]) -> pd.Categorical:
    """Levels in the order of their codes. Two codes with one label stay apart."""
    codes, values = pd.factorize(column, sort=True)
    plain = [str(value).removesuffix(".0") if isinstance(value, float) else str(value) for value in values]
    names = [labels.get(value, "").strip() or text for value, text in zip(values, plain, strict=True)]
    uses = Counter(names)
    levels = [name if uses[name] == 1 else f"{name} ({text})" for name, text in zip(names, plain, strict=True)]
    return pd.Categorical.from_codes(codes, levels)
