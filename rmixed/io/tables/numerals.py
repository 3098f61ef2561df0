"""Numbers as they are written with a decimal point or a decimal comma."""

from __future__ import annotations

import re
import string
from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array

MARKS = (".", ",")
#: What a number can start with.
STARTS = frozenset("0123456789+-−.,Ii")
TRUTH = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
#: Missing in every column. Those with a # are a spreadsheet's errors.
MISSING = frozenset({"", "NA", ".", "#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!", "#NAME?"})
#: Missing among numbers, truth values and dates, and labels among labels. "None" and "null" are labels everywhere.
NOT_A_NUMBER = frozenset({"NaN", "nan", "-nan", "NAN", "N/A", "n/a", "na", "<NA>", "NaT", "NULL", r"\N"})
# SAS and Stata give the reason for a gap by a letter.
NOT_A_NUMBER |= {f".{letter}" for letter in string.ascii_letters + "_"}


def _pattern(mark: str) -> re.Pattern[str]:
    point, other = re.escape(mark), "," if mark == "." else r"\."
    # Thousands in threes, or in India's twos and a last three.
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+" for gap in (other, " ", "['’]"))
    whole = rf"\d+|{grouped}" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else "")
    return re.compile(
        rf"[-+−]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+−]?\d+)?|Inf|inf|Infinity)", re.ASCII
    )


_NUMBER = {mark: _pattern(mark) for mark in MARKS}
EITHER = "|".join(pattern.pattern for pattern in _NUMBER.values())
_PLAIN = {
    ".": str.maketrans("−", "-", ", '’"),
    ",": str.maketrans("−,", "-.", ". '’"),
}


def is_number(cell: object) -> bool:
    """Whether a cell is a number in either convention."""
    if isinstance(cell, str):
        return cell[:1] in STARTS and bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def all_fit(texts: Sequence[str], mark: str) -> bool:
    return all(map(_NUMBER[mark].fullmatch, texts))


def parse(texts: Sequence[str], mark: str) -> Array:
    """Correctly rounded values of texts that fit the convention."""
    return np.array("\n".join(texts).translate(_PLAIN[mark]).split(), dtype=np.float64)
