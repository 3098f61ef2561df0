"""A DataFrame that says how its numbers were made."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable

import pandas as pd


class NotedFrame(pd.DataFrame):
    """Prints the sentences of ``attrs["notes"]`` below itself. Whatever is derived from it is a plain DataFrame."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(textwrap.fill(note, 100) for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))


def noted(table: pd.DataFrame, notes: Iterable[str]) -> NotedFrame:
    frame = NotedFrame(table)
    frame.attrs["notes"] = tuple(notes)
    return frame
