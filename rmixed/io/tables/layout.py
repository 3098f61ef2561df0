"""From a grid of cells to named columns of data: the header, row names, ragged rows, and notes at the foot."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import DataWarning, FileError, warn
from rmixed.formula.coding.naming import make_unique
from rmixed.io.tables.grid import Column, Grid, Table
from rmixed.io.tables.header import find_header
from rmixed.io.tables.numerals import MISSING, NOT_A_NUMBER, is_number
from rmixed.io.tables.options import ReadOptions

_SUMMARY = re.compile(
    r"((grand |overall )?(totals?|means?)|sum|average|avg|median|min(imum)?|max(imum)?|count|variance|sem|s\.?[de]\.?"
    r"|(st|std|standard)\.? ?(dev|deviation|err|error)\.?|std|n|[257][05]%"
    r"|gesamt(ergebnis)?|summe|mittelwert|moyenne|totale|totaal) ?:?",
    re.IGNORECASE,
)
_MOST_SUMMARIES = 12


def find_table(grid: Grid, options: ReadOptions) -> Table:
    grid = filled_rows(grid, options)
    if options.header == 0:
        header, body = np.full(int(np.median(grid.widths)), "", dtype=object), grid
    else:
        row = header_row(grid, options)
        header, body = grid.cells[row, : grid.widths[row]], _without_repeats(grid, row)
    body = _without_notes(body, len(header))
    if not len(body.lines):
        raise FileError("it has a header and no rows of data.")
    names = [column_name(cell) for cell in header]
    if options.header != 0 and _lacks_corner(body, names):
        names = ["", *names]
    _check_widths(body, names)
    return _named(names, _without_summary(body), with_row_names=options.header != 0)


def filled_rows(grid: Grid, options: ReadOptions) -> Grid:
    grid = grid.take((grid.cells != "").any(axis=1) & ~np.isin(grid.lines, options.skip or ()))
    if not len(grid.lines):
        raise FileError("it is empty.")
    return grid


def header_row(grid: Grid, options: ReadOptions) -> int:
    if (line := options.header) is None:
        return find_header(grid, options)
    if line not in grid.lines:
        raise FileError(f"the option header is {line}, but that line is empty, skipped or past the end.")
    return int(np.searchsorted(grid.lines, line))


def column_name(cell: object) -> str:
    """A name that was wrapped within its cell has a blank for the line break."""
    return re.sub(r"\s*\n\s*", " ", str(cell))


def _without_repeats(grid: Grid, row: int) -> Grid:
    """The rows below the header, without the copies of it that joining files leaves."""
    body = grid.take(slice(row + 1, None))
    repeated = (body.cells == grid.cells[row]).all(axis=1)
    return body.take(~repeated) if repeated.any() and grid.widths[row] > 1 else body


def _without_notes(body: Grid, width: int) -> Grid:
    """Leave out comments, and remarks at the foot: lone texts in a first column that cannot hold them."""
    lone = ~(body.cells[:, 1:] != "").any(axis=1)
    if width < 2 or lone.all() or not lone.any():
        return body
    first, last_row = body.cells[:, 0], np.flatnonzero(~lone)[-1]
    labels = set(first[~lone])
    numeric = _are_numbers(labels)
    notes = np.zeros(len(lone), bool)
    for row in np.flatnonzero(lone):
        cell = first[row]
        if isinstance(cell, str) and cell not in labels and not _are_numbers({cell}):
            set_apart = body.widths[row] == 1 or body.lines[row] - body.lines[last_row] > row - last_row
            notes[row] = cell.startswith("#") or (row > last_row and (numeric or set_apart))
    if notes.any():
        more = f" and {notes.sum() - 1} more" if notes.sum() > 1 else ""
        warn(f"left out as a remark: {body.show(int(np.argmax(notes)))}{more}.", DataWarning)
    return body.take(~notes)


def _are_numbers(cells: set[object]) -> bool:
    return all(is_number(cell) or cell in MISSING or cell in NOT_A_NUMBER for cell in cells)


def _without_summary(body: Grid) -> Grid:
    """Last rows of totals or means would otherwise be fitted as further groups."""
    for labels in body.cells.T:
        start = summary_start(labels)
        if start == len(labels):
            continue
        gaps = (body.cells[start:] == "").all(axis=0) & (body.cells[:start] != "").all(axis=0)
        set_apart = body.lines[start] > body.lines[start - 1] + 1 and np.all(np.diff(body.lines[:start]) == 1)
        more = f" and {len(labels) - start - 1} more" if start + 1 < len(labels) else ""
        if _are_numbers(set(labels[:start])) or gaps.any() or set_apart:
            warn(f"left out as a summary of the rows above it: {body.show(start)}{more}.", DataWarning)
            return body.take(slice(start))
        advice = f"If it sums up the rows above it, set the option skip to {', '.join(map(str, body.lines[start:]))}."
        warn(f"{body.show(start)}{more} was read as data. {advice}", DataWarning)
    return body


def summary_start(labels: np.ndarray) -> int:
    """Where the labels such as "Mean" and "SD" begin that end a column, and that occur nowhere above."""
    start = len(labels)
    while start > max(2, len(labels) - _MOST_SUMMARIES) and _SUMMARY.fullmatch(str(labels[start - 1])):
        start -= 1
    # By themselves, N, SD and Max may be a nucleotide, a state and a name.
    plain = any(len(label) > 3 or label.lower() in ("sum", "avg") for label in labels[start:])
    return start if plain and set(labels[start:]).isdisjoint(labels[:start]) else len(labels)


def _lacks_corner(body: Grid, names: list[str]) -> bool:
    """R's ``write.table`` starts each row with its name, and gives that column no cell in the header."""
    width = len(names)
    if not (np.all(body.widths == width + 1) and np.any(body.cells[:, width] != "")):
        return False
    # Unquoted decimal commas also make one cell more, but leave no column that counts the rows or names them.
    first = body.cells[:, 0]
    if body.separator == "," and not body.quotes_first_cell and all(cell.lstrip("-").isdigit() for cell in first):
        return all(0 < int(a) < int(b) for a, b in pairwise(first)) and first[0] == "1"
    return len(set(first)) == len(first)


def _check_widths(body: Grid, names: list[str]) -> None:
    long = (body.cells[:, len(names) :] != "").any(axis=1)
    if long.any():
        row = int(np.argmax(long))
        raise FileError(
            f"{body.show(row)} has {body.widths[row]} cells, and the header {len(names)}. A label or number that "
            f"holds the separator {body.separator!r} needs quotation marks. If the file is right, set the option "
            f"separator or header, or set the option skip to {body.lines[row]}."
        )
    named = max((j + 1 for j, name in enumerate(names) if name), default=len(names))
    short = body.widths < named
    if not short.any():
        return
    row = int(np.argmax(short))
    problem = f"{body.show(row)} has {body.widths[row]} of the header's {named} cells"
    if body.separator == " ":
        raise FileError(f"{problem}, and blanks cannot show which are missing. Write NA, or set the option separator.")
    others = f", and {short.sum() - 1} more are short" if short.sum() > 1 else ""
    warn(f"{problem}{others}. The last cells were taken as missing; check that no value was lost.", DataWarning)


def _named(names: list[str], body: Grid, with_row_names: bool) -> Table:
    kept = [j for j, name in enumerate(names) if name or (j < body.cells.shape[1] and np.any(body.cells[:, j] != ""))]
    index: pd.Index = pd.RangeIndex(len(body.lines))
    if (
        with_row_names
        and len(kept) > 1
        and not names[kept[0]]
        and (labels := pd.Index(body.cells[:, kept[0]])).is_unique
    ):
        kept = kept[1:]
        # The rows of a matrix whose labels are 1, 2, 3... are named by them, and not merely counted.
        is_matrix = [names[j].removeprefix("X") for j in kept] == list(map(str, labels))
        index = row_names(labels)
        if is_matrix and isinstance(index, pd.RangeIndex):
            index = pd.Index(labels.to_numpy(np.int64))
    pairs = zip(unique_names([names[j] for j in kept]), kept, strict=True)
    return Table([_column(name, body, j) for name, j in pairs], index)


def _column(name: str, body: Grid, position: int) -> Column:
    codes, values = pd.factorize(body.cells[:, position])
    return Column(name, codes, values.tolist(), body)


def unique_names(names: list[str]) -> list[str]:
    given = [name or f"V{position}" for position, name in enumerate(names, 1)]
    unique = make_unique(given)
    if renamed := [f"{old!r} (now {new!r})" for old, new in zip(given, unique, strict=True) if old != new]:
        warn(f"the header repeats {', '.join(renamed[:5])}.", DataWarning)
    return unique


def row_names(labels: pd.Index) -> pd.Index:
    texts = [str(label) for label in labels.tolist()]
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,17}", text) for text in texts):
        return pd.Index(texts)
    return row_numbers(np.array(texts, dtype=np.int64))


def row_numbers(numbers: Indices) -> pd.Index:
    counting = numbers[0] <= 1 and np.all(np.diff(numbers) == 1)
    return pd.RangeIndex(len(numbers)) if counting else pd.Index(numbers, copy=True)
