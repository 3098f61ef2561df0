"""The cells of a text file or a worksheet, before anything is known about their meaning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rmixed._typing import Indices


@dataclass(frozen=True)
class Grid:
    #: Rows by columns. Text is trimmed and an empty cell is ""; a worksheet's numbers and dates keep their types.
    cells: np.ndarray
    #: For each row, the line on which it starts, from 1.
    lines: Indices
    #: For each row, how many cells the file gave it, empty ones included.
    widths: Indices
    #: None for a worksheet.
    separator: str | None
    #: Whether the rows start with a quotation mark.
    quotes_first_cell: bool = False

    def take(self, rows: np.ndarray | slice) -> Grid:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows])

    def place(self, row: int) -> str:
        """A row's name in a message."""
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]}"

    def show(self, row: int) -> str:
        """A row's name with its content."""
        content = ((self.separator or ",").strip() or " ").join(map(str, self.cells[row, : self.widths[row]]))
        return f"{self.place(row)} ({content[:60] + '...' * (len(content) > 60)!r})"


@dataclass(frozen=True)
class Column:
    """Row i holds ``values[codes[i]]``, or nothing if that code is -1."""

    name: str
    codes: Indices
    values: list[Any]
    body: Grid

    @cached_property
    def texts(self) -> list[str]:
        return [value for value in self.values if isinstance(value, str)]

    @property
    def counts(self) -> Indices:
        """How many rows hold each value."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def without(self, markers: frozenset[str]) -> Column:
        if markers.isdisjoint(self.values):
            return self
        kept = np.array([value not in markers for value in self.values], dtype=bool)
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return Column(self.name, renumbered[self.codes], [v for v in self.values if v not in markers], self.body)

    def spread(self, distinct: Any) -> np.ndarray:
        """One value a row from one for each distinct cell."""
        return np.append(distinct, np.nan)[self.codes] if np.any(self.codes < 0) else distinct[self.codes]

    def cite(self, value: Any) -> str:
        row = int(np.argmax(self.codes == list(map(str, self.values)).index(str(value))))
        return f"{str(value)[:40]!r} on {self.body.place(row)}"


@dataclass(frozen=True)
class Parsed:
    """A column that was read as an array: plain numbers with this decimal `mark`, or plain labels if that is None."""

    name: str
    values: Any
    mark: str | None
    #: A few of its cells, which fit the same decimal marks as all of them do.
    witnesses: Column
    #: Gives all its cells, in case the other mark is meant.
    in_full: Callable[[], Column]


@dataclass(frozen=True)
class Table:
    """The rows of data alone."""

    columns: list[Column | Parsed]
    index: pd.Index
