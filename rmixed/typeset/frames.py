"""The DataFrames that results come in. They write LaTeX and Markdown for a paper, and can say how they were made."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rmixed._atomic import write_atomically
from rmixed.errors import check_count
from rmixed.typeset import latex, markdown
from rmixed.typeset.blocks import Block, Paragraph
from rmixed.typeset.cells import is_p_value, table_of

_MOST_COLUMNS = 12


class ResultFrame(pd.DataFrame):
    """A DataFrame whose LaTeX and Markdown are escaped and rounded. So are those of whatever is derived from it."""

    @property
    def _constructor(self) -> type[ResultFrame]:
        return ResultFrame

    @property
    def _notes(self) -> tuple[str, ...]:
        return ()

    def to_latex(
        self,
        buf: Any = None,
        *,
        digits: int = 3,
        index: bool = True,
        caption: Any = None,
        label: str | None = None,
        **options: Any,
    ) -> str | None:
        """LaTeX for the body of a paper. It needs the package booktabs.

        Parameters
        ----------
        buf : path or file, optional
            Where to write. Without it, the text is returned.
        digits : int
            Significant digits. Estimates and their intervals end at the last digit of the standard error.
        index : bool
            Show the rows' labels.
        caption, label : str, optional
            With either, the table is put in a ``table`` environment.
        **options
            With any other option of pandas' ``to_latex``, pandas lays the table out, and escapes it by default.
        """
        if options or not isinstance(caption, str | None):
            tails = {name: "{:.3g}".format for name in self if is_p_value(self[name])}
            formats = {"formatters": tails or None, "float_format": "{:.6g}".format}
            defaults = {"escape": True} | ({} if "float_format" in options else formats)
            return super().to_latex(buf, index=index, caption=caption, label=label, **(defaults | options))
        blocks = self._blocks(digits, index)
        return _delivered(latex.to_float(blocks, caption, label) if caption or label else latex.to_latex(blocks), buf)

    def to_markdown(self, buf: Any = None, *, digits: int = 3, index: bool = True, **options: Any) -> str | None:
        """Markdown with GitHub's tables. The arguments are as in `to_latex`; other options need tabulate."""
        if options:
            return super().to_markdown(buf, index=index, **options)
        return _delivered(markdown.to_markdown(self._blocks(digits, index)), buf)

    def _blocks(self, digits: int, index: bool) -> list[Block]:
        check_count("digits", digits)
        return [table_of(self, digits, index), *(Paragraph(note, "note") for note in self._notes)]


class NotedFrame(ResultFrame):
    """Shows the sentences of ``attrs["notes"]`` below itself. What is derived from it does not: they may be untrue."""

    @property
    def _notes(self) -> tuple[str, ...]:
        return tuple(self.attrs.get("notes", ()))

    def __repr__(self) -> str:
        # In a terminal, pandas would leave out the middle columns, and those hold the p-values.
        rows = {name: pd.get_option(f"display.{name}") for name in ("max_rows", "min_rows")}
        table = self.to_string(max_cols=_MOST_COLUMNS, show_dimensions="truncate", **rows)
        return "\n".join([table, *(textwrap.fill(note, 100) for note in self._notes)])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)


def noted(table: pd.DataFrame, notes: Iterable[str]) -> NotedFrame:
    frame = NotedFrame(table)
    frame.attrs["notes"] = tuple(notes)
    return frame


def _delivered(text: str, target: Any) -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        write_atomically(target, text)
    return None
