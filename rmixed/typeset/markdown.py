"""Documents as CommonMark, with GitHub's tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rmixed.typeset.blocks import Block, Facts, Figure, Heading, Paragraph, Table, visible
from rmixed.typeset.text import padded

# An underscore between two letters or digits cannot open emphasis, and names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]<>|#~&$^@]|(?<![^\W_])_|_(?![^\W_])")
_LIST_MARKER = re.compile(r"^(\d*)([-+.)=:])")


def to_markdown(blocks: Sequence[Block]) -> str:
    return "\n\n".join(_block(block) for block in blocks if not isinstance(block, Figure)) + "\n"


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", visible(text))


def _line(text: str) -> str:
    return _LIST_MARKER.sub(r"\1\\\2", _escape(text.strip()))


def _code(text: str) -> str:
    """A code span, fenced by more backticks than any run inside it."""
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    gap = " " if "`" in text else ""
    return f"{fence}{gap}{visible(text)}{gap}{fence}"


def _block(block: Heading | Paragraph | Facts | Table) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * (level + 1)} {_escape(text)}"
        case Paragraph(text, role):
            return f"**{_line(text)}**" if role == "lead" else _line(text)
        case Facts(items, code):
            lines = [f"{_line(label)}: {_code(value) if code else _escape(value)}" for label, value in items]
            return lines[0] if len(lines) == 1 else "\n".join(f"- {line}" for line in lines)
        case Table():
            return _table(block)


def _table(table: Table) -> str:
    grid = [[_escape(cell) for cell in row] for row in (table.header, ["---"] * len(table.header), *table.rows)]
    grid = padded(grid, table.align)
    dashes = ["-" * (len(cell) - 1) for cell in grid[1]]
    grid[1] = [f":{run}" if side == "l" else f"{run}:" for run, side in zip(dashes, table.align, strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in grid)
