"""Split delimited text into a grid of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from io import StringIO
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import FileError
from rmixed.io.source import too_large
from rmixed.io.tables.grid import Grid
from rmixed.io.tables.numerals import is_number
from rmixed.io.tables.options import ReadOptions

# Among equals the rarer character wins: commas and blanks also occur within numbers and labels.
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 2**18
_CELL_BYTES = 32
_DECLARATION = re.compile(r'"?sep=([ -~\t])"?[,;\t]*(?=\n)', re.IGNORECASE)
_RULE = re.compile(r"^(?=.*(?:---|===))[-=+|: \t]+$", re.MULTILINE)
_QUOTES = 'A cell that starts with " must end with one, and a " within it must be doubled.'


def split(text: str, options: ReadOptions) -> Grid:
    declared = _DECLARATION.match(text)
    if declared:
        text = text[declared.end() :]
    text = _without_rules(_without_lines(text, options))
    if not text.strip():
        raise FileError("it is empty.")
    separator = options.separator or (declared[1] if declared else _find_separator(text))
    if separator == " ":
        text = _blank_separated(text)
    lines, widths = _measure(text, separator)
    if _CELL_BYTES * len(widths) * int(widths.max()) > options.max_bytes:
        raise too_large(options.max_bytes)
    grid = Grid(_cells(text, separator, lines, widths), lines, widths, separator)
    _check_quotes(grid, separator)
    return grid


def _without_lines(text: str, options: ReadOptions) -> str:
    """Blank the lines that the user ruled out, so that they mislead no guess and the others keep their numbers."""
    if not options.skip and not options.header:
        return text
    lines = text.split("\n")
    for number in (*range(1, min(options.header or 0, len(lines))), *(options.skip or ())):
        if number <= len(lines):
            lines[number - 1] = ""
    return "\n".join(lines)


def _without_rules(text: str) -> str:
    """Blank the lines that Markdown and databases draw between the header and the rows."""
    return _RULE.sub("", text) if "---" in text or "===" in text else text


def _blank_separated(text: str) -> str:
    return "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))


def _records(text: str, separator: str) -> Any:
    return csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)


def _find_separator(text: str) -> str:
    """Of the characters that split most lines alike, the one that frees the most numbers."""
    sample = text.lstrip("\n")[:_SAMPLE_CHARACTERS]
    rows = {separator: _sample(sample, separator) for separator in _SEPARATORS}
    shares = {separator: _regularity(rows[separator]) for separator in _SEPARATORS}
    regular = [separator for separator in _SEPARATORS if shares[separator] >= 0.6 * max(shares.values()) > 0]
    best = max(regular, key=lambda separator: (_numbers(rows[separator]), shares[separator]), default=",")
    # Blanks are the last resort, since labels hold them. Decimal commas split the rows, but not the header.
    if shares[best] < 0.5 or (best == "," and len(rows[best][0]) == 1):
        spaced = _sample(_blank_separated(sample), " ")
        if _regularity(spaced) > max(shares[best] - 0.001, 0.5) and _numbers(spaced) > _numbers(rows[best]):
            return " "
    return best


def _sample(text: str, separator: str) -> list[list[str]]:
    try:
        return list(islice((row for row in _records(text, separator) if "".join(row).strip()), _SAMPLE_LINES)) or [[]]
    except csv.Error:
        return [[]]


def _regularity(rows: list[list[str]]) -> float:
    """The share of rows that have the commonest number of cells, among those with several."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0) / len(rows)


def _numbers(rows: list[list[str]]) -> int:
    return sum(is_number(cell.strip()) for row in rows if len(row) > 1 for cell in row[:50])


def _measure(text: str, separator: str) -> tuple[Indices, Indices]:
    """Each row's line and number of cells, which pandas does not report: it pads a short row without a word."""
    reader, ends, widths = _records(text, separator), [0], []
    try:
        for row in reader:
            ends.append(reader.line_num)
            widths.append(len(row))
    except csv.Error as error:
        raise FileError(f"line {ends[-1] + 1} has a cell without an end. {_QUOTES}") from error
    return np.array(ends[:-1]) + 1, np.array(widths)


def _cells(text: str, separator: str, lines: Indices, widths: Indices) -> np.ndarray:
    # A first line of full width tells pandas how many columns there are.
    first = separator.join("x" * int(widths.max())) + "\n"
    try:
        cells = pd.read_csv(
            StringIO(first + text),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).to_numpy()[1:]
    except pd.errors.ParserError as error:
        raise FileError(f"line {lines[-1]} opens a quotation mark that is never closed. {_QUOTES}") from error
    if len(cells) != len(lines):
        raise FileError(f"its quotation marks leave it unclear where rows end. {_QUOTES}")
    return np.frompyfunc(str.strip, 1, 1)(cells)


def _check_quotes(grid: Grid, separator: str) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    for row in np.flatnonzero(np.diff(grid.lines, append=grid.lines[-1] + 2) > 1).tolist():
        needed = max(grid.widths[row] - 1, 1)
        for cell in grid.cells[row] if separator != " " else ():
            first, *rest = (line.count(separator) for line in cell.split("\n"))
            if rest and first + rest[-1] == needed and all(count == needed for count in rest[:-1]) and needed > 1:
                raise FileError(f"a quotation mark on {grid.place(row)} swallows the rows below it. {_QUOTES}")
