"""Give each column of cells its type: numbers, truth values, times or labels.

A column is numeric only if every cell is. The work is done once for each distinct cell.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmixed.errors import DataWarning, FileError, OptionError, did_you_mean, warn
from rmixed.io.tables import doubts, numerals, times
from rmixed.io.tables.grid import Column, Parsed, Table
from rmixed.io.tables.numerals import MARKS, MISSING, NOT_A_NUMBER, TRUTH, is_number
from rmixed.io.tables.options import ReadOptions

_DIGITS = re.compile(r"[-+]?[0-9]+")


def to_frame(table: Table, options: ReadOptions) -> pd.DataFrame:
    names = [column.name for column in table.columns]
    for name in options.text or ():
        if name not in names:
            raise OptionError(f"the option text names no column: {name!r}.{did_you_mean(name, names)}")
    options = replace(options, text=(*(options.text or ()), *options.labels))
    columns = [column if isinstance(column, Parsed) else _without_gaps(column, options) for column in table.columns]
    for column in columns:
        if isinstance(column, Column):
            doubts.warn_of_outline(column)
    numeric = [column.witnesses if isinstance(column, Parsed) else _bare(column, options) for column in columns]
    marks = [() if column.name in (options.text or ()) else _fitting_marks(column, options) for column in numeric]
    proven = {fitting[0] for fitting in marks if len(fitting) == 1}
    values = {
        column.name: _values(column, bare, _choose_mark(bare, fitting, proven) if fitting else None, options)
        for column, bare, fitting in zip(columns, numeric, marks, strict=True)
    }
    return pd.DataFrame(values, copy=False).set_axis(table.index)


def _values(column: Column | Parsed, bare: Column, mark: str | None, options: ReadOptions) -> Any:
    """`mark` is None unless the column holds numbers."""
    if isinstance(column, Parsed):
        if column.mark is None:
            return column.values
        if mark is not None and (mark == column.mark or not any(column.mark in text for text in bare.texts)):
            return _finished(column.values, bare.texts, mark, options)
        column = _without_gaps(column.in_full(), options)
        bare = _bare(column, options)
    return _other(column, bare, options) if mark is None else _numbers(bare, mark, options)


def _bare(column: Column, options: ReadOptions) -> Column:
    """Without the words that are gaps in any column but one of labels."""
    return column.without(NOT_A_NUMBER) if options.missing is None else column


def _without_gaps(column: Column, options: ReadOptions) -> Column:
    # Excel is told to keep leading zeros by ="007".
    if '="' in "".join(column.texts):
        cells = [v[2:-1] if isinstance(v, str) and v[:2] == '="' and v[-1] == '"' else v for v in column.values]
        column = replace(column, values=cells)
    name, cells = column.name, column.values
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
    return column.spread(_finished(numbers, texts, mark, options))


def _finished(numbers: np.ndarray, texts: list[str], mark: str, options: ReadOptions) -> np.ndarray:
    """Without the numbers that mark a gap, and as integers if they were written as such."""
    # The marker -99 also stands for -99.0, and for a worksheet's number.
    markers = numerals.parse([word for word in options.missing or () if numerals.all_fit([word], mark)], mark)
    if len(markers) and (marked := np.isin(numbers, markers)).any():
        return np.where(marked, np.nan, numbers)
    if numbers.dtype.kind == "i":
        return numbers
    whole = not any(mark in t for t in texts) and np.all((np.abs(numbers) <= 2**53) & (numbers == np.floor(numbers)))
    return numbers.astype(np.int64) if whole else numbers


def _other(column: Column, bare: Column, options: ReadOptions) -> Any:
    if column.name not in (options.text or ()):
        if all(value in TRUTH for value in bare.values):
            truth = bare.spread(np.array([TRUTH[value] for value in bare.values]))
            return truth if truth.dtype == bool else pd.array(truth, dtype="boolean")
        if len(bare.texts) < len(bare.values) and any(map(times.is_time, bare.values)):
            if (found := _times(bare)) is not None:
                return found
        elif not (doubts.warn_of_lost_numbers(column) or doubts.warn_of_lost_truth(bare) or options.missing):
            doubts.warn_of_gaps_as_labels(column)
        doubts.warn_of_split_labels(column)
    return pd.Series(np.array(list(map(str, column.values)), dtype=object)).array.take(column.codes, allow_fill=True)


def _times(column: Column) -> Any:
    """Dates, or else seconds. None, after a warning, if some cell is of another kind."""
    durations = any(map(times.is_duration, column.values))
    read = list(map(times.as_seconds if durations else times.as_date, column.values))
    if None in read:
        doubts.warn_of_lost_times(column, column.values[read.index(None)], "times" if durations else "dates")
        return None
    return column.spread(np.array(read)) if durations else pd.DatetimeIndex([*read, None])[column.codes]
