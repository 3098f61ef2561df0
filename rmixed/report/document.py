"""A document as users hold it, and the blocks that it is made of."""

from __future__ import annotations

import os
from collections.abc import Iterable

from rmixed._atomic import write_atomically
from rmixed.errors import OptionError
from rmixed.typeset.blocks import Block, Facts, Figure, Heading, Paragraph, Table
from rmixed.typeset.html import to_html, to_page
from rmixed.typeset.latex import to_latex
from rmixed.typeset.markdown import to_markdown
from rmixed.typeset.text import to_text

__all__ = ["Block", "Facts", "Figure", "Heading", "Paragraph", "Report", "Table"]


class Report:
    """Something to read. It prints as text, shows as HTML in a notebook, and exports to Markdown and LaTeX."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks = tuple(blocks)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_text(self) -> str:
        """Plain text, as `print` shows it."""
        return to_text(self._blocks)

    def to_html(self) -> str:
        """A fragment of HTML, with its styles and any plots inside it. `save` writes a whole page."""
        return to_html(self._blocks)

    def to_markdown(self) -> str:
        """Markdown with GitHub's tables, without plots."""
        return to_markdown(self._blocks)

    def to_latex(self) -> str:
        """LaTeX for the body of a paper, without plots. Its tables need the package booktabs."""
        return to_latex(self._blocks)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file, whole or not at all, in the format that its name ends with: .html, .md, .tex or .txt."""
        writers = {".html": to_page, ".htm": to_page, ".md": to_markdown, ".tex": to_latex, ".txt": to_text}
        ending = os.path.splitext(path)[1].lower() if isinstance(path, str | os.PathLike) else ""
        if ending not in writers:
            raise OptionError(f"the name of a report's file must end with .html, .md, .tex or .txt, not {str(path)!r}.")
        write_atomically(path, writers[ending](self._blocks).rstrip("\n") + "\n")
