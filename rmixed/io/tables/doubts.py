"""Columns that can be read, but would change a fit if they do not mean what they say."""

from __future__ import annotations

import re

import numpy as np

from rmixed.errors import DataWarning, warn
from rmixed.io.tables.grid import Column
from rmixed.io.tables.numerals import NOT_A_NUMBER, is_number

_SIGNED = re.compile(r"[-+(]?[$€£¥]? ?[-+]?[0-9][0-9.,' ]* ?[%$€£¥]?\)?")
_WITH_UNIT = re.compile(r"[-+]?[0-9]+[.,][0-9]+ ?[^\W\d][^\d\s]{0,5}|[-+]?[0-9]+ [^\W\d][^\d\s]{0,5}")
# A spelling is taken for a slip if another is this many times as common.
_SLIP = 5


def warn_of_merged_labels(column: Column, numbers: np.ndarray) -> None:
    """Plots 1.1 and 1.10, or wells 1E2 and 10E1, are one number. Only in a column of few values is that likely."""
    distinct, counts = np.unique(numbers[numbers != 0], return_counts=True)  # rounding leaves both 0.0 and -0.0
    if 2 * len(numbers) > len(column.codes) or not (counts > 1).any():
        return
    twins = [column.values[j] for j in np.flatnonzero(numbers == distinct[np.argmax(counts > 1)])]
    if len(set(twins)) > 1 and all(isinstance(twin, str) for twin in twins):
        warn(
            f"column {column.name!r} has {column.cite(twins[0])} and {column.cite(twins[1])}, which were read as "
            "one number. If they are labels, name the column in the option text.",
            DataWarning,
        )


def warn_of_lost_numbers(column: Column) -> None:
    """A measurement that is read as text would enter a model as a factor."""
    words = [str(value) for value in column.values if not is_number(value) and value not in NOT_A_NUMBER]
    if not words:
        return
    start = f"column {column.name!r} was read as text because of {column.cite(words[0])}"
    if all(map(_SIGNED.fullmatch, words)) and re.search("[%$€£¥()]", words[0]):
        advice = "If it holds numbers, save them without signs of percent or currency"
    elif len(words) > _SLIP and all(map(_WITH_UNIT.fullmatch, words)):
        advice = "If it holds numbers, save them without their unit"
    elif len(column.values) >= 4 * len(words):
        advice = "If that marks a missing value, give it in the option missing"
    else:
        return
    warn(f"{start}. {advice}; if the column holds labels, name it in the option text.", DataWarning)


def warn_of_split_labels(column: Column) -> None:
    """One label that was typed in other capitals makes a group of its own. Short ones, like Aa and AA, are meant."""
    counts = np.bincount(column.codes + 1)[1:]
    usual: dict[str, int] = {}
    for j in np.argsort(-counts, kind="stable").tolist():
        first = usual.setdefault(key := " ".join(str(column.values[j]).casefold().split()), j)
        if len(key) > 2 and counts[first] >= _SLIP * counts[j]:
            warn(
                f"column {column.name!r} has {column.cite(column.values[j])} and {column.cite(column.values[first])}, "
                "which were read as two labels. If they are one, correct the file; if not, name the column in the "
                "option text.",
                DataWarning,
            )
            return


def warn_of_outline(column: Column) -> None:
    """A pivot table names each group in its first row only, and a fit would leave the other rows out."""
    filled = column.codes >= 0
    sparse = 3 <= len(column.values) == filled.sum() <= len(filled) / 2
    if sparse and filled[0] and 10 * (filled[1:] & filled[:-1]).sum() <= filled.sum():
        warn(
            f"column {column.name!r} is filled in only where it changes, and was read as missing in the other "
            f"{(~filled).sum():,} rows. If each value stands for the rows below it too, fill it down.",
            DataWarning,
        )
