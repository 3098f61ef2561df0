"""Read tables as people save them.

Delimited text passes through four steps: ``decoding`` (bytes to text), ``delimited`` (text to a grid of cells),
``layout`` (the header and the rows of data) and ``columns`` (cells to values). Worksheets join at the third.
A long file without surprises takes a short cut past the second and third, through ``regular`` and ``arrays``.
"""

from rmixed.io.tables.reader import read_table

__all__ = ["read_table"]
