"""Find the row that names the columns, below any title and notes.

The rows at the end of a sample show which columns are in use and which of them hold numbers. The header is
the first row that fills the columns in use, unless that row is already data or the row after it is not yet.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from rmixed.errors import DataWarning, FileError, warn
from rmixed.io.tables.grid import Grid
from rmixed.io.tables.numerals import MISSING, NOT_A_NUMBER, is_number
from rmixed.io.tables.options import ReadOptions

SAMPLE_ROWS = 400
NO_HEADER = "no header was found"


@dataclass(frozen=True)
class _Survey:
    """A flag for each row of the sample."""

    #: It has a cell in every column that is in use, but for one of row names.
    full: np.ndarray
    #: It has a cell in most of them.
    wide: np.ndarray
    #: The columns of numbers hold numbers or nothing.
    data: np.ndarray
    #: The columns of numbers hold words, and no number.
    words: np.ndarray


def find_header(grid: Grid, options: ReadOptions) -> int:
    """The header's position in a grid that has no empty rows."""
    survey = _survey(grid.take(slice(SAMPLE_ROWS)), options)
    if (row := _over_matrix(grid, survey)) is not None:
        return row
    row = int(np.argmax(survey.full if survey.full.any() else survey.wide))
    if survey.data[row]:
        return _header_above(grid, survey, row)
    while (later := _next_header(grid, survey, row)) is not None:
        row = later
    if row > 0 and survey.data[row - 1] and survey.wide[row - 1] and _adjacent(grid, row - 1) and not survey.words[row]:
        raise FileError(f"it is unclear whether {grid.show(row)} names the columns. {_set_header(grid)}")
    if _is_like_the_rows(grid, row, bool(survey.data.any())):
        warn(
            f"{grid.show(row)} was taken for the columns' names, but looks like the rows below it. If nothing names "
            f"the columns, set the option header to 0. Otherwise set it to {grid.lines[row]}.",
            DataWarning,
        )
    return row


def _over_matrix(grid: Grid, survey: _Survey) -> int | None:
    """The first wide row, if it has much the same labels as the first column below it. They may well be numbers."""
    row = int(np.argmax(survey.wide))
    names, below = grid.cells[row, : grid.widths[row]].tolist(), grid.cells[row + 1 :, 0].tolist()
    names = names[1:] if len(below) and len(names) == grid.widths[row + 1] else names
    matches = [str(name) == str(label) for name, label in zip(names, below, strict=False)]
    same = len(set(names)) == len(names) and sum(matches) >= max(2, 0.75 * len(matches))
    return row if same and survey.data[row + 1] else None


def _is_like_the_rows(grid: Grid, row: int, has_numbers: bool) -> bool:
    """Among columns of text only the labels can tell, as in a pedigree: they recur below, or differ in digits alone."""
    names, below = grid.cells[row, : grid.widths[row]], grid.cells[row + 1 : row + SAMPLE_ROWS]
    below = below[(below != grid.cells[row]).any(axis=1)]
    labels = set(below.ravel().tolist())

    def shape(cell: object) -> str:
        return re.sub(r"\d+", "0", str(cell))

    def is_alike(name: object, column: np.ndarray) -> bool:
        # Years or doses may head columns of numbers.
        return not has_numbers if is_number(name) else name in labels or shape(name) in map(shape, column)

    alike = [is_alike(name, column) for name, column in zip(names, below.T, strict=False) if name]
    return len(below) > 0 and len(alike) > 0 and 3 * sum(alike) >= 2 * len(alike)


def _survey(sample: Grid, options: ReadOptions) -> _Survey:
    cells, markers = sample.cells, MISSING | NOT_A_NUMBER | set(options.missing or ())
    filled = cells != ""
    number = np.frompyfunc(is_number, 1, 1)(cells).astype(bool)
    word = ~number & ~np.frompyfunc(markers.__contains__, 1, 1)(cells).astype(bool)
    several = np.flatnonzero(filled.sum(axis=1) > 1)
    typical = several[len(several) // 2 :] if len(several) else np.arange(len(cells))
    used = filled[typical].mean(axis=0) >= 0.5
    numeric = number[typical].sum(axis=0) > 2 * word[typical].sum(axis=0)
    named = filled[:, used].sum(axis=1)
    # Over row names R leaves the header's first cell empty, or leaves it out, so that the last one seems empty.
    corner = ~filled[:, np.argmax(used)] | (sample.widths == np.median(sample.widths[typical]).astype(int) - 1)
    # R's row numbers may be the only numbers, and then the empty cell above them is no gap in the data.
    numeric[0] &= bool(numeric[1:].any() or filled[several[:1], 0].all())
    has_word, has_number = word[:, numeric].any(axis=1), number[:, numeric].any(axis=1)
    return _Survey(
        full=(named == used.sum()) | (corner & (named == used.sum() - 1) & (named > 1) & word[:, used].any(axis=1)),
        wide=2 * named > used.sum(),
        data=~has_word & numeric.any(),
        words=has_word & ~has_number,
    )


def _header_above(grid: Grid, survey: _Survey, first_full: int) -> int:
    """The first full row holds data, so the header above it lacks a name, or there is no header."""
    for row in range(first_full - 1, -1, -1):
        if not survey.data[row]:
            over_row_names = grid.cells[row, 0] == "" and grid.widths[row] == 2
            if survey.wide[row] or over_row_names:
                return row
            break
    raise FileError(
        f"{NO_HEADER}: {grid.show(first_full)} looks like data. If it names the columns, set the option "
        f"header to {grid.lines[first_full]}. If nothing does, set it to 0, and they will be V1, V2, ..."
    )


def _next_header(grid: Grid, survey: _Survey, row: int) -> int | None:
    """A later row that is the true header, if this one is a title or a note that happens to fill the columns."""
    for later in range(row + 1, len(survey.data)):
        set_apart = np.any(np.diff(grid.lines[row : later + 1]) > 1) or str(grid.cells[row, 0]).startswith("#")
        if survey.data[later] and survey.wide[later] and not str(grid.cells[later, 0]).startswith("#"):
            return None
        if not survey.words[later] or np.array_equal(grid.cells[later], grid.cells[row]):
            continue
        if survey.full[later] and (set_apart or not survey.words[row]):
            return later
        if later == row + 1 and not str(grid.cells[later, 0]).startswith("#") and _names_or_units(grid, later):
            raise FileError(
                f"both {grid.show(row)} and {grid.show(later)} could name the columns. {_set_header(grid)} "
                f"If the second gives units or descriptions, set the option skip to {grid.lines[later]} instead."
            )
    return None


def _names_or_units(grid: Grid, row: int) -> bool:
    """A first row of data may have words for its missing numbers, but its labels then recur below."""
    below = grid.cells[row + 1 : row + SAMPLE_ROWS]
    return not any(cell != "" and cell in below[:, j].tolist() for j, cell in enumerate(grid.cells[row]))


def _adjacent(grid: Grid, row: int) -> bool:
    return bool(grid.lines[row + 1] == grid.lines[row] + 1)


def _set_header(grid: Grid) -> str:
    return f"Set the option header to the number of the {'line' if grid.separator else 'row'} that does."
