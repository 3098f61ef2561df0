"""Split delimited text into a grid of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from io import StringIO
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmixed._typing import Indices
from rmixed.errors import FileError
from rmixed.io.source import too_large
from rmixed.io.tables.decoding import decode, is_tidy
from rmixed.io.tables.grid import Grid
from rmixed.io.tables.numerals import is_number
from rmixed.io.tables.options import ReadOptions

# Among equals the rarer character wins: commas and blanks also occur within numbers and labels.
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 2**18
CELL_BYTES = 32
# Enough for the sample, at four bytes a character, and for the lines that the header is judged from.
_START_BYTES = 5 * _SAMPLE_CHARACTERS
_DECLARATION = re.compile(r'"?sep=([ -~\t])"?[,;\t]*(?=\n)', re.IGNORECASE)
_RULE = re.compile(r"^(?=.*(?:---|===))[-=+|: \t]+$", re.MULTILINE)
# Lines whose every quotation mark opens a cell, closes one, or is marked as part of one.
_DOUBLED, _ESCAPED = (
    re.compile(rf'(?:[^"]*+(?<![^,;\t| ])"(?:{mark}|[^"])*+"(?![^,;\t| ]))*+[^"]*') for mark in ('""', r'\\"')
)
_QUOTES = 'A cell that starts with " must end with one, and a " within it must be doubled.'


class Delimited(NamedTuple):
    """Text whose lines keep their numbers in the file, and in which a quotation mark within a cell is doubled."""

    text: str
    separator: str

    @property
    def quotes_first_cell(self) -> bool:
        """Whether the last row starts with a quotation mark, as it does where R wrote the row's name."""
        return self.text[-_SAMPLE_CHARACTERS:].rstrip().rpartition("\n")[2].startswith('"')


def delimit(text: str, options: ReadOptions) -> Delimited:
    declared = _DECLARATION.match(text)
    if declared:
        text = text[declared.end() :]
    text = _with_doubled_quotes(_without_rules(_without_lines(text, options)))
    if not text or text.isspace():
        raise FileError("it is empty.")
    separator = options.separator or (declared[1] if declared else _find_separator(text))
    return Delimited(_blank_separated(text) if separator == " " else text, separator)


def start_of_plain(content: bytes, options: ReadOptions) -> Delimited | None:
    """The first lines, if decoding and delimiting the whole would leave the rows below them as they are."""
    end = content.find(b"\n", _START_BYTES) + 1 or len(content)
    if options.skip or not is_tidy(content, options.encoding) or (b"\\" in content and b'\\"' in content):
        return None
    try:
        start = delimit(decode(content[:end], "utf-8"), options)
    except FileError:
        return None
    # With any other separator, a rule is a row of one cell.
    ruled = start.separator in "-=+|:\t" and (b"---" in content or b"===" in content)
    return None if ruled else start


def split(source: Delimited, options: ReadOptions) -> Grid:
    text, separator = source
    lines, widths = _measure(text, separator)
    if CELL_BYTES * len(widths) * int(widths.max()) > options.max_bytes:
        raise too_large(options.max_bytes)
    grid = Grid(_cells(text, separator, lines, widths), lines, widths, separator, source.quotes_first_cell)
    _check_quotes(grid, separator)
    return grid


def _with_doubled_quotes(text: str) -> str:
    """R's ``write.table`` puts a backslash before a quotation mark. A cell may also just end with a backslash."""

    def doubled(found: re.Match[str]) -> str:
        line = found[0]
        return line.replace('\\"', '""') if _ESCAPED.fullmatch(line) and not _DOUBLED.fullmatch(line) else line

    return re.sub(r'(?m)^.*\\".*$', doubled, text) if "\\" in text else text


def _without_lines(text: str, options: ReadOptions) -> str:
    """Blank the lines that the user ruled out, so that they mislead no guess and the others keep their numbers."""
    if not options.skip and not options.header:
        return text
    lines = text.split("\n", min(max(options.header or 0, *(options.skip or (0,))), len(text)))
    for number in (*range(1, min(options.header or 0, len(lines))), *(options.skip or ())):
        if number <= len(lines):
            lines[number - 1] = ""
    return "\n".join(lines)


def _without_rules(text: str) -> str:
    """Blank the lines that Markdown and databases draw between the header and the rows."""
    return _RULE.sub("", text) if any(rule[0] in text and rule in text for rule in ("---", "===")) else text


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
