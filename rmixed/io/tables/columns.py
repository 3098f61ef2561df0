"""Give each column of cells its type: numbers, truth values, times or labels.

A column is numeric only if every cell is. The work is done once for each distinct cell.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataWarning, FileError, OptionError, did_you_mean, warn
from rmixed.io.tables import doubts, numerals
from rmixed.io.tables.grid import Column, Grid, Table
from rmixed.io.tables.numerals import MARKS, MISSING, NOT_A_NUMBER, is_number
from rmixed.io.tables.options import ReadOptions

_TRUTH = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
_DIGITS = re.compile(r"[-+]?[0-9]+")


def to_frame(table: Table, options: ReadOptions) -> pd.DataFrame:
    for name in options.text or ():
        if name not in table.names:
            raise OptionError(f"the option text names no column: {name!r}.{did_you_mean(name, table.names)}")
    options = replace(options, text=(*(options.text or ()), *options.labels))
    columns = [_distinct(name, table.body, j, options) for j, name in enumerate(table.names)]
    for column in columns:
        doubts.warn_of_outline(column)
    numeric = [column.without(NOT_A_NUMBER) if options.missing is None else column for column in columns]
    marks = [() if column.name in (options.text or ()) else _fitting_marks(column, options) for column in numeric]
    proven = {fitting[0] for fitting in marks if len(fitting) == 1}
    values = {
        column.name: _numbers(bare, _choose_mark(bare, fitting, proven), options)
        if fitting
        else _other(column, options)
        for column, bare, fitting in zip(columns, numeric, marks, strict=True)
    }
    return pd.DataFrame(values).set_axis(table.index)


def _distinct(name: str, body: Grid, position: int, options: ReadOptions) -> Column:
    codes, values = pd.factorize(body.cells[:, position])
    # Excel is told to keep leading zeros by ="007".
    cells = [v[2:-1] if isinstance(v, str) and v[:2] == '="' and v[-1] == '"' else v for v in values]
    column = Column(name, codes, cells, body)
    if options.missing is None and "NA" in cells:
        others = column.without(MISSING).values
        if len(others) > 2 and all(re.fullmatch("[A-Z]{2}", str(value)) for value in others):
            advice = "If it is a code like the others, set the option missing to ''."
            warn(f"column {name!r} has {column.cite('NA')}, which was read as missing. {advice}", DataWarning)
    return column.without(MISSING if options.missing is None else frozenset({"", *options.missing}))


def _fitting_marks(column: Column, options: ReadOptions) -> tuple[str, ...]:
    """The decimal marks with which all the cells are numbers; none if the column is not one of numbers."""
    texts = column.texts
    if len(texts) < len(column.values) and not all(map(is_number, column.values)):
        return ()
    if all(map(_DIGITS.fullmatch, texts)):
        # A leading zero marks a code, and so do more digits than a double can keep distinct.
        return () if any((text[0] == "0" and len(text) > 1) or _is_huge(text) for text in texts) else MARKS
    allowed = (options.decimal,) if options.decimal else MARKS
    fitting = tuple(mark for mark in allowed if numerals.all_fit(texts, mark))
    if not fitting and options.decimal is None and all(map(is_number, texts)):
        point, comma = (next(text for text in texts if not numerals.all_fit([text], mark)) for mark in ",.")
        raise FileError(
            f"column {column.name!r} mixes decimal marks: {column.cite(point)} and {column.cite(comma)}. "
            "Correct the file or, if these are labels, name the column in the option text."
        )
    return fitting


def _is_huge(digits: str) -> bool:
    return len(digits) > 15 and (len(digits) > 17 or abs(int(digits)) > 2**53)


def _choose_mark(column: Column, fitting: tuple[str, ...], proven: set[str]) -> str:
    """Only numbers such as 1,234 or 1.234 fit both marks. Other columns, or the separator, may then decide."""
    doubtful = next((text for text in column.texts if "." in text or "," in text), None) if len(fitting) > 1 else None
    if doubtful is None:
        return fitting[0]
    mark, separator = "." if "." in doubtful else ",", column.body.separator
    usual = "," if separator == ";" else "."
    if proven == {mark} or (mark == usual and not proven) or (mark == "." and separator == "," and "," not in proven):
        return mark
    if proven == {usual}:
        return usual
    fraction, whole = doubtful.replace(",", "."), doubtful.replace(mark, "")
    raise FileError(
        f"column {column.name!r} has {column.cite(doubtful)}, which may be {fraction} or {whole}. Set the option "
        f"decimal to {mark!r} for the first, or to {',' if mark == '.' else '.'!r} for the second."
    )


def _numbers(column: Column, mark: str, options: ReadOptions) -> np.ndarray:
    texts, is_text = column.texts, np.array([isinstance(value, str) for value in column.values], dtype=bool)
    numbers = np.empty(len(is_text))
    numbers[is_text] = numerals.parse(texts, mark)
    numbers[~is_text] = [value for value in column.values if not isinstance(value, str)]
    doubts.warn_of_merged_labels(column, numbers)
    # The marker -99 also stands for -99.0, and for a worksheet's number.
    markers = numerals.parse([word for word in options.missing or () if numerals.all_fit([word], mark)], mark)
    numbers[np.isin(numbers, markers)] = np.nan
    whole = np.all((np.abs(numbers) <= 2**53) & (numbers == np.floor(numbers))) and not any(mark in t for t in texts)
    return column.spread(numbers.astype(np.int64) if whole else numbers)


def _other(column: Column, options: ReadOptions) -> Any:
    values = column.values
    if column.name not in (options.text or ()):
        if all(value in _TRUTH for value in values):
            truth = column.spread(np.array([_TRUTH[value] for value in values]))
            return truth if truth.dtype == bool else pd.array(truth, dtype="boolean")
        if all(isinstance(value, datetime.datetime) for value in values):
            return pd.DatetimeIndex([*values, None])[column.codes]
        doubts.warn_of_lost_numbers(column)
        doubts.warn_of_split_labels(column)
    return column.spread(np.array([str(value) for value in values], dtype=object))
