"""Read long delimited text with Arrow, if every row below the header is a row of data.

The separator and the header are judged from the first lines, by the same code as in any file. Arrow then splits the
rest into columns of text. Whatever `layout` would leave out, repair or refuse makes this module give up, and the file
is read cell by cell instead. So a file gives the same table, warnings and errors by either way.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rmixed._typing import Indices
from rmixed.errors import FileError
from rmixed.io.tables import layout
from rmixed.io.tables.arrays import as_column, chunks, may_be_codes, rows_among, to_labels
from rmixed.io.tables.delimited import CELL_BYTES, Delimited, split
from rmixed.io.tables.grid import Grid, Table
from rmixed.io.tables.header import SAMPLE_ROWS
from rmixed.io.tables.options import ReadOptions

_HEAD_LINES, _TAIL_ROWS = SAMPLE_ROWS + 100, 1000
_BLOCK_BYTES = 2**18
_EMPTY = frozenset({""})


def regular_table(start: Delimited, content: bytes, options: ReadOptions) -> Table | None:
    """The table of a regular file; None for any other. `content` is its UTF-8, and `start` at least its first lines."""
    head, last = _head(start, options), _last_row(content, start.separator)
    if head is None or last is None:
        return None
    header, first_line, width = head
    offset = _end_of_line(content, first_line - 1)
    columns = _columns(content, offset, start.separator, width)
    if columns is None or CELL_BYTES * len(columns[0]) * width > options.max_bytes:
        return None
    lines = _line_numbers(content, offset, len(columns[0])) + first_line
    if len(lines) != len(columns[0]) or not _are_all_data(columns, header):
        return None
    names, index = [""] * (width - len(header)) + list(map(layout.column_name, header)), pd.RangeIndex(len(lines))
    if options.header != 0 and not names[0]:
        index = _row_names(columns[0], needs_proof=width > len(header) and not last.quotes_first_cell)
        names, columns = names[1:], columns[1:]
    if index is None or any(
        rows_among(cells, _EMPTY).all() for name, cells in zip(names, columns, strict=True) if not name
    ):
        return None
    body = Grid(np.empty((len(lines), 0), object), lines, np.broadcast_to(width, len(lines)), start.separator)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        made = pool.map(lambda name, cells: as_column(name, cells, body, options), layout.unique_names(names), columns)
        return Table(list(made), index)


def _head(start: Delimited, options: ReadOptions) -> tuple[list[str], int, int] | None:
    """The header's cells, the line of the first row below it, and that row's number of cells."""
    end = _end_of_line(start.text, _HEAD_LINES + (options.header or 0))
    if not end or start.separator == " " or not start.separator.isascii():
        return None
    try:
        head = layout.filled_rows(split(start._replace(text=start.text[:end]), options), options)
        row = -1 if options.header == 0 else layout.header_row(head, options)
    except FileError:
        return None
    if len(head.lines) < max(SAMPLE_ROWS, row + 2):
        return None
    width = int(head.widths[row + 1])
    header = [""] * width if row < 0 else head.cells[row, : head.widths[row]].tolist()
    fits = width - len(header) in (0, 1) and width > 1 and (row < 0 or all(header[1:]))
    return (header, int(head.lines[row + 1]), width) if fits else None


def _end_of_line(text: Any, number: int) -> int:
    """Where the next line starts, in text or in bytes; 0 if there are fewer lines."""
    end = 0
    for _ in range(number):
        if not (end := text.find("\n" if isinstance(text, str) else b"\n", end) + 1):
            break
    return end


def _last_row(content: bytes, separator: str) -> Grid | None:
    """None if it opens a quotation mark and never closes it, which Arrow would accept."""
    line = content[-_BLOCK_BYTES:].rstrip(b"\r\n").rpartition(b"\n")[2]
    try:
        return split(Delimited(line.decode(), separator), ReadOptions()) if line else None
    except (FileError, UnicodeError):
        return None


def _columns(content: bytes, offset: int, separator: str, width: int) -> list[Any] | None:
    """Trimmed text. None if the rows differ in width, or if Arrow may have misread a quotation mark."""
    names = [str(j) for j in range(width)]
    try:
        columns = pa.csv.read_csv(
            pa.py_buffer(content).slice(offset),
            pa.csv.ReadOptions(column_names=names),
            pa.csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in content),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        return None
    for j, cells in enumerate(columns):
        # As signed bytes, all that is beyond ASCII is below a blank too.
        if any(raw.view(np.int8).min(initial=127) <= ord(" ") for raw, _ in chunks(cells)):
            quoted = any((raw == ord('"')).any() for raw, _ in chunks(cells))
            if quoted and pc.any(pc.match_substring_regex(cells, '^ +"')).as_py():
                return None
            columns[j] = pc.utf8_trim_whitespace(cells)
    return columns


def _line_numbers(content: bytes, offset: int, n_rows: int) -> Indices:
    """Of the lines that are not empty, counted from 0 at the offset."""
    raw = np.frombuffer(content, np.uint8, offset=offset)
    count = sum(np.count_nonzero(raw[at : at + _BLOCK_BYTES] == 10) for at in range(0, len(raw), _BLOCK_BYTES))
    if count + (raw[-1] != 10) == n_rows:
        return np.arange(n_rows)
    edges = np.concatenate([[-1], np.flatnonzero(raw == 10), [len(raw)]])
    return np.flatnonzero(np.diff(edges) > 1 + (raw[edges[1:] - 1] == 13))


def _are_all_data(columns: list[Any], header: list[str]) -> bool:
    """Whether no row is a lone remark, a copy of the header, or a summary at the foot."""
    if _some_row_is(columns[1:], [""] * (len(columns) - 1)) or _some_row_is(columns, [*header, ""][: len(columns)]):
        return False
    tails = (column[-_TAIL_ROWS:].to_numpy() for column in columns)
    return all(layout.summary_start(tail) == len(tail) for tail in tails)


def _some_row_is(columns: list[Any], cells: list[str]) -> bool:
    rows = np.ones(len(columns[0]), bool)
    for column, cell in zip(columns, cells, strict=True):
        rows &= pc.equal(column, cell).to_numpy()
        if not rows.any():
            return False
    return True


def _row_names(cells: Any, needs_proof: bool) -> pd.Index | None:
    """None if the column may be something else. `needs_proof` tells that it could be half of a number such as 1,5."""
    if not pc.all(pc.ascii_is_decimal(pc.utf8_ltrim(cells, "-") if needs_proof else cells)).as_py():
        labels = pd.Index(to_labels(cells))
        return labels if labels.is_unique else None
    if may_be_codes(cells) or (needs_proof and pc.any(pc.starts_with(cells, "-")).as_py()):
        return None
    whole = pc.cast(cells, "int64").to_numpy()
    if needs_proof and not (whole[0] == 1 and np.all(np.diff(whole) > 0)):
        return None
    index = layout.row_numbers(whole)
    return index if index.is_unique else None
