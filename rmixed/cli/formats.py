"""Write a table as the kind of file that its name's ending says."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Iterable
from io import BytesIO
from typing import IO, Any

import pandas as pd

from rmixed.cli.output import to_csv, to_json
from rmixed.errors import MissingDependencyError, OptionError

_KINDS = {".csv": "CSV", ".tsv": "TSV", ".tab": "TSV", ".json": "JSON", ".xlsx": "Excel"}
_KINDS |= dict.fromkeys((".parquet", ".parq", ".pq"), "Parquet") | dict.fromkeys((".feather", ".arrow"), "Feather")
_PACKAGES = {"Excel": "openpyxl", "Parquet": "pyarrow", "Feather": "pyarrow"}
# Endings that promise another format. Any ending in neither list, such as .txt or .out, gets CSV.
_UNWRITABLE = (
    ".xls .xlsm .xlsb .ods .numbers .rds .rda .rdata .sav .zsav .por .dta .sas7bdat .xpt .mat .h5 .hdf5 .nc .npy .npz "
    ".pkl .pickle .orc .avro .db .sqlite .jsonl .ndjson .xml .yaml .yml .html .htm .md .tex .pdf .doc .docx .rtf "
    ".png .svg .rmixed .gz .bz2 .xz .zst .zip .tar .7z"
)
_WORKSHEET_ROWS, _WORKSHEET_COLUMNS = 2**20 - 1, 2**14


def table_kind(path: str | None, as_json: bool = False) -> str:
    """Asked before the work is done, so that a refusal comes at once."""
    ending = os.path.splitext(path or "")[1].lower()
    if ending in _UNWRITABLE.split():
        raise OptionError(f"--output cannot write {ending} files. Use .csv, .tsv, .json, .xlsx, .parquet or .feather.")
    kind = _KINDS.get(ending, "JSON" if as_json else "CSV")
    if as_json and kind != "JSON":
        raise OptionError(
            f"--json asks for JSON, and {path!r} for {kind}. Leave out --json, or end the name with .json."
        )
    if kind in _PACKAGES and importlib.util.find_spec(_PACKAGES[kind]) is None:
        raise MissingDependencyError(f"writing {kind} files needs {_PACKAGES[kind]}: pip install 'rmixed[io]'")
    return kind


def write_table(file: IO[bytes], parts: Iterable[pd.DataFrame], kind: str) -> None:
    """Text is written part by part, and the other kinds once all the rows are in memory."""
    if kind in ("CSV", "TSV"):
        separator = "," if kind == "CSV" else "\t"
        file.writelines(to_csv(part, not place, separator) for place, part in enumerate(parts))
    elif kind == "JSON":
        file.write(f"{to_json([row for part in parts for row in part.to_dict('records')])}\n".encode())
    else:
        table, buffer = pd.concat(list(parts), ignore_index=True), BytesIO()
        {"Excel": _to_workbook, "Parquet": pd.DataFrame.to_parquet, "Feather": pd.DataFrame.to_feather}[kind](
            table, buffer
        )
        file.write(buffer.getbuffer())


def _to_workbook(table: pd.DataFrame, file: IO[bytes]) -> None:
    from openpyxl import Workbook

    if len(table) > _WORKSHEET_ROWS or len(table.columns) > _WORKSHEET_COLUMNS:
        raise OptionError(f"a worksheet cannot hold {len(table):,} rows of {table.shape[1]:,} columns. Write .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")
    for row in (table.columns, *table.itertuples(index=False, name=None)):
        sheet.append([_cell(sheet, value) for value in row])
    book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    """Text stays text, also if it starts with "=". So does what a worksheet's numbers and dates cannot hold."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, KNOWN_TYPES, WriteOnlyCell

    if pd.isna(value) is True:
        return None
    too_long = pd.api.types.is_integer(value) and abs(int(value)) > 2**53
    infinite = pd.api.types.is_float(value) and abs(value) == float("inf")
    if pd.api.types.is_bool(value):
        return bool(value)
    if isinstance(value, KNOWN_TYPES) and not (
        isinstance(value, str) or too_long or infinite or getattr(value, "tzinfo", None)
    ):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda found: f"\\x{ord(found[0]):02x}", str(value)))
    cell.data_type = "s"
    return cell
