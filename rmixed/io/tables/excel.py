"""One worksheet of an .xlsx workbook as a grid of cells.

openpyxl is used directly: pandas' wrapper hides merged cells, and formulas whose values were never stored.
"""

from __future__ import annotations

import re
import zipfile
from io import BytesIO
from typing import Any

import numpy as np

from rmixed.errors import FileError, did_you_mean, listing
from rmixed.io.source import too_large
from rmixed.io.tables.decoding import tidy
from rmixed.io.tables.foreign import reading_with
from rmixed.io.tables.grid import Grid
from rmixed.io.tables.options import ReadOptions

_CELL_BYTES = 32
# XML cannot hold a control character, such as a carriage return, so a workbook spells out its number.
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f])_")
_DECORATION = re.compile(rb"<((?:\w+:)?(?:extLst|conditionalFormatting|headerFooter|definedNames))\b[^>]*(?<!/)>")
_PLAIN_STYLE = rb'<\1cellStyleXfs><\1xf/></\1cellStyleXfs><\1cellStyles><\1cellStyle name="a" xfId="0"/></\1cellStyles>'


def read_sheet(content: bytes, options: ReadOptions) -> Grid:
    with reading_with("openpyxl", "Excel") as openpyxl:
        workbook = openpyxl.load_workbook(_values_only(content), read_only=True, data_only=True, keep_links=False)
        sheet = _choose(workbook, options.sheet)
        cells = _cells(sheet, options.max_bytes)
        markup = _markup(sheet)
        _check_formulas(markup)
        for area in re.findall(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', markup):
            _fill_down(cells, *openpyxl.utils.range_boundaries(area.decode()))
    return Grid(cells, np.arange(len(cells)) + 1, np.full(len(cells), cells.shape[1]), None)


def _values_only(content: bytes) -> BytesIO:
    """The workbook without the parts that have no bearing on values, and that openpyxl would warn of losing."""
    with zipfile.ZipFile(BytesIO(content)) as whole, zipfile.ZipFile(file := BytesIO(), "w") as plain:
        for name in dict.fromkeys(whole.namelist()):
            part = whole.read(name)
            if name == "xl/styles.xml" and not re.search(rb"<(\w+:)?cellStyle ", part):
                part = re.sub(rb"</((?:\w+:)?)styleSheet>", _PLAIN_STYLE + rb"\g<0>", part)
            plain.writestr(name, _undecorated(part) if name.startswith(("xl/worksheets/", "xl/workbook")) else part)
    return file


def _undecorated(markup: bytes) -> bytes:
    start = max(markup.rfind(b"sheetData>"), 0)
    kept = [markup[:start]]
    while found := _DECORATION.search(markup, start):
        closing = b"</%s>" % found[1]
        if (end := markup.find(closing, found.end())) < 0:
            break
        kept.append(markup[start : found.start()])
        start = end + len(closing)
    return b"".join([*kept, markup[start:]])


def _choose(workbook: Any, wanted: str | int | None) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    for sheet in sheets.values():
        # Some programs declare a smaller area than they fill.
        sheet.reset_dimensions()
    if wanted in sheets:
        return sheets[wanted]
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(sheets):
        return workbook.worksheets[int(str(wanted)) - 1]
    if wanted is not None:
        raise FileError(
            f"it has no sheet {wanted!r}.{did_you_mean(wanted, sheets)} It has {listing(list(sheets), 30)}."
        )
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = [name for name in visible if _holds_table(sheets[name])]
    if len(tables) > 1:
        raise FileError(f"several sheets hold data: {listing(tables, 30)}. Choose one with the option sheet.")
    return sheets[(tables or visible or list(sheets))[0]]


def _holds_table(sheet: Any) -> bool:
    """Two rows of two cells, which an empty sheet or one of notes lacks."""
    rows = (row for row in sheet.iter_rows(values_only=True) if len(row) - row.count(None) > 1)
    return next(rows, None) is not None and next(rows, None) is not None


def _cells(sheet: Any, max_bytes: int) -> np.ndarray:
    rows: dict[int, list[Any]] = {}
    height = width = 0
    for position, row in enumerate(sheet.iter_rows()):
        values = [_value(cell) for cell in row]
        while values and values[-1] == "":
            values.pop()
        if values:
            rows[position], height, width = values, position + 1, max(width, len(values))
        if _CELL_BYTES * height * width > max_bytes:
            raise too_large(max_bytes)
    cells = np.full((height, width), "", dtype=object)
    for position, values in rows.items():
        cells[position, : len(values)] = values
    return cells


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, bool):
        return {None: "", True: "TRUE", False: "FALSE"}[value]
    if isinstance(value, str):
        text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value) if "_x00" in value else value
        return tidy(text.replace("\r\n", "\n")).strip()
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _markup(sheet: Any) -> bytes:
    """The sheet's XML, for what openpyxl tells only after loading every cell's style."""
    with sheet._get_source() as source:
        return source.read()


def _check_formulas(markup: bytes) -> None:
    """A library that writes a formula stores no result, and the cell would pass for a missing value."""
    uncomputed = rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
    if found := re.search(uncomputed, markup):
        raise FileError(
            f"cell {found[1].decode()} holds a formula whose value was never stored. "
            "Open the workbook in a spreadsheet program and save it."
        )


def _fill_down(cells: np.ndarray, left: int, top: int, _right: int, bottom: int) -> None:
    """A label merged over several rows belongs to each of them."""
    if top <= len(cells) and left <= cells.shape[1]:
        cells[top:bottom, left - 1] = cells[top - 1, left - 1]
