"""Columns that can be read, but would change a fit if they do not mean what they say."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np

from rmixed.errors import DataWarning, warn
from rmixed.io.tables.grid import Column
from rmixed.io.tables.numerals import NOT_A_NUMBER, TRUTH, is_number

_SIGNED = re.compile(r"[-+(]?[$€£¥]? ?[-+]?[0-9][0-9.,' ]* ?[%$€£¥]?\)?")
_WITH_UNIT = re.compile(r"[-+]?[0-9]+[.,][0-9]+ ?[^\W\d][^\d\s]{0,5}|[-+]?[0-9]+ [^\W\d][^\d\s]{0,5}")
# A spelling is taken for a slip if another is this many times as common.
_SLIP = 5
# A word among numbers is taken for a stray one if it is in at most one of so many rows, or is one of these.
_SELDOM = 10
_ABSENCE = {"null", "missing", "unknown", "n.a.", "n.d.", "nd", "?", "-", "--", "–", "—"}
_GIVE_AS_MISSING = "If that marks a missing value, give it in the option missing"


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


def warn_of_lost_numbers(column: Column) -> bool:
    """A measurement that is read as text would enter a model as a factor. Tells whether it warned."""
    numbers = np.fromiter(map(is_number, column.values), bool)
    places = np.flatnonzero(~numbers)
    words = [str(value) for j in places.tolist() if (value := column.values[j]) not in NOT_A_NUMBER]
    if not words:
        return False
    stray = numbers.any() and (_SELDOM * column.counts[places].sum() <= len(column.codes) or _mean_absence(words))
    if all(map(_SIGNED.fullmatch, words)) and re.search("[%$€£¥()]", words[0]):
        advice = "If it holds numbers, save them without signs of percent or currency"
    elif len(words) > _SLIP and all(map(_WITH_UNIT.fullmatch, words)):
        advice = "If it holds numbers, save them without their unit"
    elif len(column.values) >= 4 * len(words) or stray:
        advice = _GIVE_AS_MISSING
    else:
        return False
    _warn_of_text(column, words[0], advice)
    return True


def is_plain_label(word: str) -> bool:
    """Whether a word is no number, not even with a sign or a unit."""
    return not (is_number(word) or _SIGNED.fullmatch(word) or _WITH_UNIT.fullmatch(word))


def warn_of_lost_truth(column: Column) -> bool:
    """A stray word among TRUE and FALSE would be a third level. Tells whether it warned."""
    if not any(word in column.values for word in TRUTH):
        return False
    others = [j for j, value in enumerate(column.values) if value not in TRUTH]
    words = [str(column.values[j]) for j in others]
    if stray := _SELDOM * column.counts[others].sum() <= len(column.codes) or _mean_absence(words):
        _warn_of_text(column, words[0], _GIVE_AS_MISSING)
    return bool(stray)


def warn_of_lost_times(column: Column, stray: Any, kind: str) -> None:
    _warn_of_text(column, stray, f"It has {kind} in other rows. {_GIVE_AS_MISSING}, or else correct the cell")


def _mean_absence(words: list[str]) -> bool:
    return all(word.casefold() in _ABSENCE for word in words)


def _warn_of_text(column: Column, word: Any, advice: str) -> None:
    warn(
        f"column {column.name!r} was read as text because of {column.cite(word)}. {advice}; if the column holds "
        "labels, name it in the option text.",
        DataWarning,
    )


def warn_of_gaps_as_labels(column: Column) -> None:
    """A database's NULL in a factor would be a level of its own. Sodium and the like are spelled "na"."""
    if 2 * len(column.values) <= len(column.codes):
        for word in [value for value in column.values if value in NOT_A_NUMBER and value != "na"][:1]:
            warn(
                f"column {column.name!r} has {column.cite(word)}, which was read as a label like the others. "
                f"{_GIVE_AS_MISSING}; if it is a label, name the column in the option text.",
                DataWarning,
            )


def warn_of_split_labels(column: Column) -> None:
    """A label typed in other capitals, or with a full stop, is a group of its own. Short ones, like Aa, are meant."""
    counts = column.counts
    if counts.max() < _SLIP * counts.min():
        return
    keys = _plain_spellings(column.values)
    if len(set(keys)) == len(keys):
        return
    usual: dict[str, int] = {}
    for j in np.argsort(-counts, kind="stable").tolist():
        first = usual.setdefault(key := keys[j], j)
        if len(key) > 2 and counts[first] >= _SLIP * counts[j]:
            warn(
                f"column {column.name!r} has {column.cite(column.values[j])} and {column.cite(column.values[first])}, "
                "which were read as two labels. If they are one, correct the file; if not, name the column in the "
                "option text.",
                DataWarning,
            )
            return


def _plain_spellings(labels: list[Any]) -> list[str]:
    """Without capitals, full-width forms, a terminal's colours, extra blanks or a last stop. All in one pass."""
    text = unicodedata.normalize("NFKC", "\0".join(map(str, labels)) + "\0").casefold()
    text = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", text).split())
    return text.replace(".\0", "\0").replace(",\0", "\0").split("\0")[: len(labels)]


def warn_of_outline(column: Column) -> None:
    """A pivot table names each group in its first row only, and a fit would leave the other rows out."""
    filled = column.codes >= 0
    if may_be_outline(filled) and len(column.values) == filled.sum():
        warn(
            f"column {column.name!r} is filled in only where it changes, and was read as missing in the other "
            f"{(~filled).sum():,} rows. If each value stands for the rows below it too, fill it down.",
            DataWarning,
        )


def may_be_outline(filled: np.ndarray) -> bool:
    count = filled.sum()
    return bool(3 <= count <= len(filled) / 2 and filled[0] and 10 * (filled[1:] & filled[:-1]).sum() <= count)
