"""The parts of a document."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    import matplotlib.figure

# Controls, line separators, marks that reverse the direction of what follows, and lone surrogates.
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_HANGING = re.compile(r"(.*\d)(\*{1,3}|\))")


@dataclass(frozen=True)
class Heading:
    """Level 1 is the document's title."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """A "lead" is what the reader must not miss. A "note" belongs to the block above it."""

    text: str
    role: Literal["plain", "lead", "note"] = "plain"


@dataclass(frozen=True)
class Facts:
    """Labelled values, one a line. Those that are `code` are set in a fixed width where the format has one."""

    items: Sequence[tuple[str, str]]
    code: bool = False


@dataclass(frozen=True)
class Table:
    """A rule stands above each of the rows numbered in `rules`.

    `align` has a letter for each column: "l", "r", or "h" for numbers set to the right, whose stars and closing
    brackets hang beyond the digits.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    rules: Sequence[int] = ()


@dataclass(frozen=True)
class Figure:
    """Drawn only for a format that can hold a picture."""

    draw: Callable[[], matplotlib.figure.Figure]
    caption: str


Block: TypeAlias = Heading | Paragraph | Facts | Table | Figure


def hanging(cell: str) -> tuple[str, str]:
    """The part of a cell that is aligned, and the part that hangs."""
    return (match[1], match[2]) if (match := _HANGING.fullmatch(cell)) else (cell, "")


def visible(text: str) -> str:
    """The text on one line, with characters that would steer a terminal or a layout spelled out."""
    return _INVISIBLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
