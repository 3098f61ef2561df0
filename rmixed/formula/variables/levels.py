"""The levels of factors: finding them, ordering them as R does, and matching them between tables.

Levels are an array of integers, of floats, or of strings. Across those kinds they are matched by their labels, so
the number 308 in new data is the level "308" of a fit.
"""

from __future__ import annotations

import datetime
import numbers
import re
import string
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmixed._typing import Array, Indices
from rmixed.formula.language.syntax import format_number

Levels: TypeAlias = NDArray[Any]

# The Unicode collation order, which R follows in an English locale: spaces, punctuation, digits, letters.
_PUNCTUATION = "\t\n\r _-‐–—,;:!¡?¿.·'‘’\"“”«»()[]{}§@*/\\&#%‰†•`^°©®←→+±÷×<=>|~−≤≥¢$£¥€"
_ORDER = _PUNCTUATION + string.digits + string.ascii_lowercase
_RANKS = {ord(character): rank for rank, character in enumerate(_ORDER, start=1)}
_PLAIN = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h"})
_ACCENTS = re.compile("[\u0300-\u036f]")


def label(value: object) -> str:
    """The text that stands for a value."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return (
            str(int(value)) if float(value).is_integer() and abs(float(value)) < 2**63 else format_number(float(value))
        )
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat(sep=" ")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def labels(levels: Levels) -> list[str]:
    return (
        levels.tolist()
        if levels.dtype == object
        else list(map(label if levels.dtype.kind == "f" else str, levels.tolist()))
    )


def as_levels(values: Iterable[object]) -> Levels:
    """Values as levels, in the order given: numbers if all are numbers, and otherwise labels."""
    listed = list(values)
    if all(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in listed):
        array = np.array(listed)
        if array.dtype.kind in "iuf":
            return _whole_if_possible(array) if array.dtype.kind == "f" else array
    return np.array([label(value) for value in listed], dtype=object)


def _whole_if_possible(values: Array) -> Levels:
    whole = (np.abs(values) < 2**62).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values


def collation_order(texts: list[str]) -> list[int]:
    """The positions that sort texts by letters first, then by accents, then with lower case before upper."""
    keys = [_letters(text) for text in texts] if "\0" in (joined := "".join(texts)) or not joined else None
    keys = keys or _letters("\0".join(texts)).split("\0")  # one pass over all the texts is several times faster
    if len(set(keys)) >= len(texts):
        return sorted(range(len(texts)), key=keys.__getitem__)
    spelled = [unicodedata.normalize("NFD", text) for text in texts]
    return sorted(range(len(texts)), key=lambda i: (keys[i], _accents(spelled[i]), spelled[i].swapcase()))


def _letters(text: str) -> str:
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text.casefold())).translate(_PLAIN)
    return text.lower().translate(_RANKS)


def _accents(text: str) -> str:
    return text.lower().replace("\u0301", "\u02ff")  # the acute sorts before the grave


def recode(codes: Indices, mapping: Indices) -> Indices:
    """``mapping[codes]``, where the code -1 of a gap stays -1."""
    return np.append(mapping, -1).astype(np.intp, copy=False).take(codes)


def merge_equal(codes: Indices, levels: Levels) -> tuple[Indices, Levels]:
    """Make one level of those that share a label."""
    mapping, distinct = pd.factorize(levels)
    return (codes, levels) if len(distinct) == len(levels) else (recode(codes, mapping), distinct)


def drop_unused(codes: Indices, n_levels: int) -> tuple[Indices, Indices]:
    """New codes that number only the levels that occur, and those levels' old codes."""
    occurs = np.zeros(n_levels + 1, dtype=bool)
    occurs[codes] = True
    kept = np.flatnonzero(occurs[:-1])
    return (codes if len(kept) == n_levels else recode(codes, np.cumsum(occurs[:-1]) - 1)), kept


def code_integers(values: Indices) -> tuple[Indices, Levels]:
    """Codes and sorted levels, by counting where the range allows it."""
    if len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values) + 1024 and high < 2**63:
            codes, kept = drop_unused(np.subtract(values, low, dtype=np.intp, casting="unsafe"), high - low + 1)
            return codes, kept + low
    return pd.factorize(values, sort=True)


def code_floats(values: Array) -> tuple[Indices, Levels]:
    """Codes and sorted levels. As in R, numbers that agree to 15 digits are one level."""
    levels = _whole_if_possible(values)
    if levels.dtype.kind == "i":
        return code_integers(levels)
    codes, levels = pd.factorize(values, sort=True)
    levels = _whole_if_possible(levels)
    return (codes, levels) if levels.dtype.kind == "i" else merge_equal(codes, np.array(labels(levels), dtype=float))


def match_levels(levels: Levels, known: Levels) -> Indices:
    """The position of each level among the known ones, or -1."""
    if levels.dtype != known.dtype or levels.dtype.kind == "f":
        levels, known = np.array(labels(levels), dtype=object), np.array(labels(known), dtype=object)
    if len(known) > 200:
        return pd.Index(known, dtype=known.dtype).get_indexer(pd.Index(levels, dtype=levels.dtype))
    position = {level: i for i, level in enumerate(known.tolist())}
    return np.array([position.get(level, -1) for level in levels.tolist()], dtype=np.intp)
