"""Columns of Arrow's text, checked as arrays.

A column of plainly written numbers, or of labels that raise none of the `doubts`, is converted at once. Any other is
handed on as its distinct cells, which `columns` and `doubts` look at one by one.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rmixed._typing import Array, Indices
from rmixed.io.tables import doubts, numerals
from rmixed.io.tables.grid import Column, Grid, Parsed
from rmixed.io.tables.numerals import MISSING, NOT_A_NUMBER, TRUTH, is_number
from rmixed.io.tables.options import ReadOptions

_FIRST_ROWS = 1000
_DIGITS = "0123456789"
# More digits than this may be a code that a double cannot keep.
_MOST_DIGITS = 15
# A plain number that the other convention can read too: it has no decimal mark, or one that could group thousands.
_EITHER_WAY = r"^[-+]?(\d+|[1-9]\d?\d?[.,]\d\d\d)([eE].*)?$"


def as_column(name: str, cells: Any, body: Grid, options: ReadOptions) -> Column | Parsed:
    """`cells` is a chunked array of trimmed text."""
    markers = MISSING if options.missing is None else frozenset({"", *options.missing})
    gaps = markers | NOT_A_NUMBER if options.missing is None else markers
    first = [cell for cell in cells[:50].to_pylist() if cell not in gaps]
    numeric = all(map(is_number, first)) and name not in (*(options.text or ()), *options.labels)
    found = _numbers(cells, gaps) if numeric else _labels(cells, markers, first)
    if found is None:
        return _distinct(name, cells, body)
    values, mark, rows = found
    codes = np.full(rows[-1] + 1, -1)
    codes[rows] = np.arange(len(rows))
    witnesses = Column(name, codes, [cells[row].as_py() for row in rows], body)
    return Parsed(name, values, mark, witnesses, partial(_distinct, name, cells, body))


def chunks(cells: Any) -> Iterator[tuple[np.ndarray, Indices]]:
    """Of each chunk the bytes of all cells, and where each cell starts and the last one ends."""
    for chunk in (chunk for chunk in cells.chunks if len(chunk)):
        _, offsets, characters = chunk.buffers()
        edges = np.frombuffer(offsets, np.int32, len(chunk) + 1)
        yield np.frombuffer(characters, np.uint8, edges[-1]), edges


def rows_among(cells: Any, words: frozenset[str]) -> np.ndarray:
    """A flag for each row. Most columns have no cell of a word's length that starts as it does."""
    spelled = [word.encode() for word in words]
    possible = np.zeros((max(map(len, spelled)) + 2, 256), bool)
    for word in spelled:
        possible[len(word), word[0] if word else slice(None)] = True
    for raw, edges in chunks(cells):
        if (lengths := np.diff(edges)).min() >= len(possible) - 1:
            continue
        lengths = np.minimum(lengths, len(possible) - 1)
        if not len(raw) or possible.take(256 * lengths + raw.take(edges[:-1], mode="clip")).any():
            return pc.is_in(cells, pa.array(words, cells.type)).to_numpy()
    return np.zeros(len(cells), bool)


def _distinct(name: str, cells: Any, body: Grid) -> Column:
    encoded = cells.dictionary_encode()
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks], dtype=np.intp)
    return Column(name, codes, encoded.chunks[-1].dictionary.to_numpy(zero_copy_only=False).tolist(), body)


def _others(cells: Any, usual: bytes) -> set[str]:
    """The characters besides the usual ones. Each byte beyond ASCII counts as one."""
    found = b""
    for raw, _ in chunks(cells):
        rest = raw.tobytes().translate(None, usual + found)
        while rest:
            found += bytes(set(rest[:4096]))
            rest = rest.translate(None, found)
    return set(found.decode("latin-1"))


def _numbers(cells: Any, gaps: frozenset[str]) -> tuple[np.ndarray, str, list[int]] | None:
    """The values, their decimal mark, and the rows that decide which marks fit."""
    signs = _others(cells, _DIGITS.encode())
    filled = ~rows_among(cells, frozenset(gap for gap in gaps if not gap.isascii() or signs.union(_DIGITS) >= set(gap)))
    present = cells if filled.all() else cells.filter(filled)
    if not len(present) or doubts.may_be_outline(filled):
        return None
    signs = signs if present is cells else _others(present, _DIGITS.encode())
    mark = "," if "," in signs else "."
    if not signs <= {*"-+eE", mark} or (signs <= {*"-+"} and ("+" in signs or may_be_codes(present))):
        return None
    whole = signs <= {"-"}
    try:
        pointed = _with_points(present) if mark == "," else present
        numbers = np.concatenate([pc.cast(chunk, "int64" if whole else "float64") for chunk in pointed.chunks])
    except pa.ArrowInvalid:
        return None
    if not whole and _has_two_spellings(pointed, numbers, len(cells)):
        return None
    rows = [0] if whole else _witnesses(present, mark)
    if present is cells:
        return numbers, mark, rows
    values = np.full(len(cells), np.nan)
    values[filled] = numbers
    return values, mark, np.flatnonzero(filled)[rows].tolist()


def _with_points(cells: Any) -> Any:
    """Several times as quick as Arrow's own replacement, which allows for texts of other lengths."""
    parts = ((edges, raw.tobytes().replace(b",", b".")) for raw, edges in chunks(cells))
    return pa.chunked_array(
        [pa.StringArray.from_buffers(len(edges) - 1, pa.py_buffer(edges), pa.py_buffer(raw)) for edges, raw in parts]
    )


def may_be_codes(digits: Any) -> bool:
    """Whether a cell is very long, or has a leading zero."""
    for raw, edges in chunks(digits):
        starts = edges[:-1] + (raw.take(edges[:-1]) == ord("-"))
        lengths = edges[1:] - starts
        if lengths.max() > _MOST_DIGITS or ((raw.take(starts, mode="clip") == ord("0")) & (lengths > 1)).any():
            return True
    return False


def _has_two_spellings(cells: Any, numbers: Array, n_rows: int) -> bool:
    """Whether one number is written in two ways, in a column of values so few that they could be labels."""
    sample, most = numbers[: 10 * _FIRST_ROWS], (n_rows + 1) // 2
    # Measurements that hardly repeat show it within a little over half of the rows, and their text is slow to hash.
    if len(np.unique(sample)) > 0.99 * len(sample) and len(np.unique(numbers[: n_rows * 11 // 20])) > most:
        return False
    spelled = pc.cast(pc.unique(cells), "float64").to_numpy()
    return len(np.unique(spelled)) <= most and len(np.unique(nonzero := spelled[spelled != 0])) < len(nonzero)


def _witnesses(cells: Any, mark: str) -> list[int]:
    """The first cell, the first with a decimal mark, and the first that only one convention can read."""

    def first(test: Any, pattern: str, outcome: bool) -> int:
        found = (pc.index(test(part, pattern), outcome).as_py() for part in (cells[:_FIRST_ROWS], cells))
        return next((row for row in found if row >= 0), 0)

    return sorted({0, first(pc.match_substring, mark, True), first(pc.match_substring_regex, _EITHER_WAY, False)})


def _labels(cells: Any, markers: frozenset[str], first: list[str]) -> tuple[Any, None, list[int]] | None:
    """Only if no cell is a number, a truth value or a word for a gap, and none can be another in other capitals."""
    word = next(filter(doubts.is_plain_label, first), None)
    if word is None or word in TRUTH or rows_among(cells, NOT_A_NUMBER.union(TRUTH)).any():
        return None
    gaps = rows_among(cells, markers)
    if doubts.may_be_outline(~gaps) or (len(word) == 2 and gaps.any()) or _may_be_spelled_twice(cells, gaps):
        return None
    starts = np.isin(np.arange(256), [start.encode()[0] for start in numerals.STARTS])
    could_be_number = any(
        len(raw) and starts.take(raw.take(edges[:-1], mode="clip")).any() for raw, edges in chunks(cells)
    )
    if could_be_number and pc.any(pc.match_substring_regex(cells, f"^(?:{numerals.EITHER})$")).as_py():
        return None
    return to_labels(pc.if_else(gaps, None, cells) if gaps.any() else cells), None, [pc.index(cells, word).as_py()]


def _may_be_spelled_twice(cells: Any, gaps: np.ndarray) -> bool:
    used = _others(cells.filter(~gaps) if gaps.any() else cells, _DIGITS.encode())
    if "=" in used or not all(" " <= sign <= "~" for sign in used) or len({c.lower() for c in used}) < len(used):
        return True
    if any(sign in used and pc.any(pc.ends_with(cells, sign)).as_py() for sign in ".,"):
        return True
    return " " in used and any(b"  " in raw.tobytes() for raw, _ in chunks(cells))


def to_labels(cells: Any) -> Any:
    """Text in the type that this version of pandas gives it."""
    if isinstance(dtype := pd.Series([""]).dtype, pd.StringDtype):
        return dtype.__from_arrow__(cells)
    return np.where(cells.is_null().to_numpy(), np.nan, cells.to_numpy())
