"""Documents as plain text, laid out as R prints."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence

from rmixed.typeset.blocks import Block, Facts, Figure, Heading, Paragraph, Table, hanging, visible

_WIDTH = 100


def to_text(blocks: Sequence[Block]) -> str:
    shown, lines = [block for block in blocks if not isinstance(block, Figure)], []
    for before, block in zip([None, *shown], shown, strict=False):
        attached = isinstance(before, Heading) or (isinstance(block, Paragraph) and block.role == "note")
        lines += _lines(block) if before is None or attached else ["", *_lines(block)]
    return "\n".join(line.rstrip() for line in lines)


def _lines(block: Heading | Paragraph | Facts | Table) -> list[str]:
    match block:
        case Heading(text, level):
            return [visible(text) + ("" if level == 1 else ":")]
        case Paragraph(text):
            return _wrapped(text)
        case Facts(items, code):
            lines = [f"{label}: {value}" for label, value in items]
            return [part for line in lines for part in ([visible(line)] if code else _wrapped(line, "  "))]
        case Table():
            return _table(block)


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        visible(text), _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _table(table: Table) -> list[str]:
    cells = [[cell + "   " * (side == "h") for cell, side in zip(table.header, table.align, strict=True)]]
    cells += [[_hung(cell, side) for cell, side in zip(row, table.align, strict=True)] for row in table.rows]
    grid = padded([[visible(cell) for cell in row] for row in cells], table.align)
    header, *rows = ["  ".join(row) for row in grid]
    lines = [header] if header.strip() else []
    for number, row in enumerate(rows):
        lines += ["-" * width(header), row] if number in table.rules else [row]
    return lines


def _hung(cell: str, side: str) -> str:
    return "{}{:3}".format(*hanging(cell)) if side == "h" else cell


def padded(grid: Sequence[Sequence[str]], align: str) -> list[list[str]]:
    """The cells of each column brought to one width."""
    widths = [max(map(width, column)) for column in zip(*grid, strict=True)]
    return [[_pad(*cell) for cell in zip(row, widths, align, strict=True)] for row in grid]


def _pad(cell: str, room: int, side: str) -> str:
    spaces = " " * (room - width(cell))
    return cell + spaces if side == "l" else spaces + cell


def width(text: str) -> int:
    """The columns that the text takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
