"""``read_table``: tell a file's kind from its first bytes, and hand it to that kind's reader."""

from __future__ import annotations

import importlib.util
import os
import re
import zipfile
from collections.abc import Iterable
from io import BytesIO
from typing import Any

import pandas as pd

from rmixed.errors import FileError
from rmixed.io import rds
from rmixed.io.rds.objects import classes
from rmixed.io.source import MAX_BYTES, opened, read_rest, read_whole, too_large, uncompressed
from rmixed.io.tables import foreign
from rmixed.io.tables.columns import to_frame
from rmixed.io.tables.decoding import decode
from rmixed.io.tables.delimited import delimit, split, start_of_plain
from rmixed.io.tables.excel import read_sheet
from rmixed.io.tables.grid import Table
from rmixed.io.tables.layout import find_table
from rmixed.io.tables.options import ReadOptions, checked_options

# Shorter text is read cell by cell in less time than Arrow takes to load.
_LONG_TEXT = 2**17
_ZIP = b"PK\x03\x04"
_SIGNATURES = {
    "Excel": re.escape(_ZIP),
    "Parquet": rb"PAR1[\0-\x08\x0e-\x1f]",
    "Feather": rb"ARROW1\0\0",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SPSS portable": rb"(?s).{456,466}SPSSPORT",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    "SAS transport": rb"HEADER RECORD\*{7}LIB(RARY|V8) +HEADER RECORD",
}
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Office file. Save it as .xlsx or CSV, with no password",
    rb"\*\*COMPRESSED\*\*": "a file from SAS's PROC CPORT, which only SAS reads. Save it as .sas7bdat, or with XPORT",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalogue of formats, not a table. Name the .sas7bdat file",
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"(\xef\xbb\xbf)?\s*(?i:<!doctype|<html|<\?xml|<table)": "a web page or XML, not a table. Save the table as CSV",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. Read it with pandas.read_json, or save the table as CSV",
    rb"version https://git-lfs": "only a Git LFS pointer to the data. Fetch them with git lfs pull",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    skip: int | Iterable[int] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    text: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    object: str | None = None,
    value_labels: bool | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, Excel, Parquet, Feather, SPSS, Stata, SAS, .rds or .RData.

    The kind of file, its compression and its conventions are found from its content. The options are for
    the files that can be read in two ways; the error or warning that such a file gets names the one to set.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed with gzip, bzip2, xz or zip.
    encoding : str, optional
        Such as ``"cp1250"``. By default Unicode is recognised, and other text is read as Windows-1252
        with a warning.
    separator : str, optional
        One character, or ``"tab"``, or ``"space"`` for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two may then group thousands.
    header : int, optional
        The line that holds the columns' names, counted from 1 as in an editor. With 0 the file has no header, and the
        columns are ``V1``, ``V2``, ...
    skip : int or list of int, optional
        The numbers of lines to leave out, such as a line of units or of totals.
    missing : str, number or list of them, optional
        What marks a missing value besides an empty cell. This replaces the default: ``NA``, ``.`` and a
        spreadsheet's errors, and among numbers, truth values and dates also ``NaN``, ``N/A``, ``NULL`` and ``.A``.
    text : str or list of str, optional
        Columns to keep as text, whatever they look like.
    sheet : str or int, optional
        A worksheet's name, or its position from 1. You must name the sheet if several sheets hold data.
    object : str, optional
        The name of a data frame in an .RData file or a saved list. You must name the object if the file holds several
        data frames.
    value_labels : bool, optional
        Whether SPSS's and Stata's labelled numbers become factors. By default a column becomes a factor if every value
        in the column has a label. In a formula, ``as.numeric`` of such a factor gives its numbers.
    max_bytes : int
        The most that the file may take when unpacked; 2 GiB by default.

    Returns
    -------
    pandas.DataFrame
        R's row names, unless they only count the rows, are the index. Times of day and durations are seconds.

    Raises
    ------
    FileError
        If the file is missing, damaged, too large, of an unknown kind, or ambiguous.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from rmixed.io.tables import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "trial.csv")
    ...     _ = file.write_text("Trial 2\\n\\nid; score\\n007; 1,5\\n7; NA\\n", encoding="utf-16")
    ...     print(read_table(file))
        id  score
    0  007    1.5
    1    7    NaN
    """
    options = checked_options(
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=header,
        skip=skip,
        missing=missing,
        text=text,
        sheet=sheet,
        object=object,
        value_labels=value_labels,
        max_bytes=max_bytes,
    )
    return read_file(path, options)


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    with opened(path) as stream:
        return _read(stream, options)


def _read(stream: Any, options: ReadOptions) -> pd.DataFrame:
    start = stream.read(rds.HEADER_BYTES)
    if rds.recognise(start):
        options.check_apply_to("R")
        file = rds.read_stream(stream, start, options.max_bytes)
        return rds.to_frame(file.choose(options.object, lambda value: "data.frame" in classes(value), "data frame"))
    content = read_whole(stream, start, options.max_bytes)
    if content.startswith(_ZIP):
        content = _unzipped(content, options.max_bytes)
    if rds.recognise(content[: rds.HEADER_BYTES]):
        return _read(BytesIO(content), options)
    kind = _kind(content)
    options.check_apply_to(kind)
    if kind not in ("text", "Excel"):
        return foreign.read(kind, content, options)
    if kind == "Excel":
        return to_frame(find_table(read_sheet(content, options), options), options)
    return to_frame(_text_table(content, options), options)


def _text_table(content: bytes, options: ReadOptions) -> Table:
    if len(content) < _LONG_TEXT or importlib.util.find_spec("pyarrow") is None:
        return find_table(split(delimit(decode(content, options.encoding), options), options), options)
    from rmixed.io.tables.regular import regular_table

    start = start_of_plain(content, options)
    if start is not None and (table := regular_table(start, content, options)):
        return table
    source = delimit(decode(content, options.encoding), options)
    return regular_table(source, source.text.encode(), options) or find_table(split(source, options), options)


def _kind(content: bytes) -> str:
    for signature, description in _UNREADABLE.items():
        if re.match(signature, content[:1000]):
            raise FileError(f"it is {description}.")
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, content)), "text")


def _unzipped(content: bytes, max_bytes: int) -> bytes:
    """The only file of a zip archive; a workbook, which is such an archive, as it is."""
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > max_bytes:
                raise too_large(max_bytes)
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
            if "xl/workbook.xml" in names:
                return content
            if {"[Content_Types].xml", "mimetype"} & set(names):
                raise FileError("it is an office document, but no .xlsx workbook. Save the table as .xlsx or CSV.")
            if len(names) != 1:
                raise FileError(f"it is a zip archive of {len(names)} files. Unpack it, and name the one to read.")
            with archive.open(names[0]) as member:
                return read_rest(uncompressed(member), max_bytes)
    except FileError:
        raise
    except (zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise FileError(f"it is a damaged or encrypted workbook or zip archive ({error}). Save it again.") from error
