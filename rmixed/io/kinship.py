"""Files of relationships and of markers: labelled matrices, lists of pairs, and what GCTA and PLINK write."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import FileError
from rmixed.formula.limits import check_memory
from rmixed.formula.variables.levels import as_levels
from rmixed.io.source import opened
from rmixed.io.tables import read_table
from rmixed.io.tables.header import NO_HEADER

GCTA_ENDING = re.compile(r"\.grm(\.(bin|gz|sp|id|N\.bin))?$")


def read_with_any_header(path: Any) -> pd.DataFrame:
    """The programs that write these tables often leave the header out."""
    try:
        return read_table(path)
    except FileError as error:
        if NO_HEADER not in str(error):
            raise
    return read_table(path, header=0)


def as_matrix(table: pd.DataFrame) -> pd.DataFrame:
    """The labels of a file's matrix are in its header, in its first column, or in both."""
    if table.shape[1] == len(table) + 1:
        return table.set_index(table.columns[0])
    if table.shape[1] == len(table) and isinstance(table.index, pd.RangeIndex):
        if table.columns[0] == "V1":
            raise FileError("the relationship matrix has no labels. Put them in its header or in its first column.")
        return table.set_axis(table.columns)
    return table


def read_matrix(path: Any) -> pd.DataFrame:
    table = read_with_any_header(path)
    # A first row of whole numbers that has nothing beside it is the labels.
    return as_matrix(read_table(path, header=1) if len(table) == table.shape[1] + 1 else table)


def read_markers(path: Any) -> pd.DataFrame:
    """The first column has the labels, unless the file has row names. PLINK's .raw has six columns of labels."""
    table = read_with_any_header(path)
    if list(table.columns[:6]) == ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]:
        return table.iloc[:, 6:].set_axis(_individuals(table["FID"], table["IID"]))
    if not isinstance(table.index, pd.RangeIndex):
        return table
    if not table.iloc[:, 0].is_unique:
        raise FileError(
            f"the first column of {str(path)!r} must name each individual once, but it repeats values. If the rows "
            "are numbered, give the column of numbers a name."
        )
    return table.set_index(table.columns[0]).rename_axis(None)


def read_gcta(path: Any) -> pd.DataFrame:
    """From the files' common beginning, or the name of any of them."""
    named = os.path.expanduser(os.fspath(path))
    prefix = GCTA_ENDING.sub("", named)
    files = [f"{prefix}.grm{ending}" for ending in (".bin", ".gz", "", ".sp")]
    source = named if named in files else next((name for name in files if Path(name).is_file()), files[0])
    people = read_table(f"{prefix}.grm.id", header=0, separator="space", text=["V1", "V2"])
    labels = _individuals(people["V1"], people["V2"])
    check_memory(f"a relationship matrix of {len(labels):,} individuals", 3 * len(labels) ** 2)
    lower = _binary_triangle(source, len(labels)) if source.endswith(".bin") else _text_triangle(source, len(labels))
    return pd.DataFrame(lower + np.tril(lower, -1).T, labels, labels)


def _individuals(families: pd.Series, own: pd.Series) -> pd.Index:
    """Their own labels, or "family:individual" if those repeat."""
    return pd.Index(as_levels(own if own.is_unique else families.astype(str) + ":" + own.astype(str)))


def _binary_triangle(path: str, size: int) -> np.ndarray:
    """The lower triangle by rows, in single precision."""
    expected = 2 * size * (size + 1)
    with opened(path) as stream:
        content = stream.read(expected + 1)
        if len(content) != expected:
            raise FileError(f"the {size:,} individuals of its .grm.id file need {expected:,} bytes, which it has not.")
    lower = np.zeros((size, size))
    lower[np.tri(size, dtype=bool)] = np.frombuffer(content, "<f4")
    return lower


def _text_triangle(path: str, size: int) -> np.ndarray:
    """Rows of two places and, last, the value. The sparse format counts from 0, and the full one from 1."""
    table, is_sparse = read_table(path, header=0), path.endswith(".sp")
    places = table.iloc[:, :2].to_numpy()
    fits = table.shape[1] == 4 - is_sparse and places.dtype.kind == "i" and table.dtypes.iloc[-1].kind in "if"
    fits = fits and (is_sparse or len(table) == size * (size + 1) // 2)
    if not (fits and places.min() == 1 - is_sparse and places.max() == size - is_sparse):
        raise FileError(f"{path!r} does not list the pairs of the {size:,} individuals of its .grm.id file.")
    lower = np.zeros((size, size))
    lower[places.max(axis=1) - 1 + is_sparse, places.min(axis=1) - 1 + is_sparse] = table.iloc[:, -1]
    return lower
