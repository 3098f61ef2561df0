"""One description of a page, and the four formats that it is written in.

Blocks hold plain text only. Each format escapes all of it, so no name in a user's data can become markup.
"""

from rmixed.report.document.blocks import Block, Facts, Figure, Heading, Paragraph, Table
from rmixed.report.document.report import Report

__all__ = ["Block", "Facts", "Figure", "Heading", "Paragraph", "Report", "Table"]
