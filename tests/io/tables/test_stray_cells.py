"""Cells that would change a column's kind, and with it the model."""

import datetime as dt
import re
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmixed
from rmixed import DataWarning, FileError
from tests.io.tables.test_tables import read  # noqa: F401
from tests.io.tables.test_typed_tables import workbook

pytestmark = pytest.mark.filterwarnings("error")
TYPED = Path(__file__).parent / "typed"
DATES = [dt.datetime(2024, 1, day) for day in (1, 16, 3, 4)]


def sheet_column(tmp_path, cells):
    return rmixed.read_table(workbook(tmp_path / "a.xlsx", data=[["id", "t"], *enumerate(cells)])).t


def csv_column(cells):
    return "id,t\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(("stray", "read_as"), [("#N/A", pd.NaT), ("n/a", pd.NaT), ("2024-01-16", DATES[1])])
def test_a_gap_or_an_iso_date_among_dates(tmp_path, stray, read_as):
    assert sheet_column(tmp_path, [DATES[0], stray, *DATES[2:]]).tolist() == [DATES[0], read_as, *DATES[2:]]


@pytest.mark.parametrize("stray", ["unknown", "01/02/2024", 45000, "2024-13-01"])
def test_any_other_cell_among_dates_is_named(tmp_path, stray):
    with pytest.warns(DataWarning, match=f"text because of '{stray}' on row 3. It has dates"):
        sheet_column(tmp_path, [DATES[0], stray, *DATES[2:]])


def test_times_of_day_and_durations_are_seconds(tmp_path):
    cells = [dt.time(0, 15), dt.timedelta(hours=30), dt.datetime(1900, 1, 1, 1), "1:00:05", "N/A"]
    np.testing.assert_array_equal(sheet_column(tmp_path, cells), [900, 108000, 90000, 3605, np.nan])
    with pytest.warns(DataWarning, match="'1:30' on row 3. It has times"):
        sheet_column(tmp_path, [dt.time(0, 15), "1:30", dt.time(2)])
    pd.DataFrame({"t": [dt.time(0, 15), None]}).to_parquet(tmp_path / "a.parquet")
    np.testing.assert_array_equal(rmixed.read_table(tmp_path / "a.parquet").t, [900, np.nan])


@pytest.mark.parametrize(
    ("levels", "stray"),
    [(["TRUE", "FALSE"], "#N/A"), (["TRUE", "FALSE"], "NULL"), (["ctl", "trt"], "#REF!"), (["0", "1"], "NULL")],
)
def test_a_marker_in_a_binary_column_is_a_gap(read, levels, stray):  # noqa: F811
    column = read(csv_column([stray, *levels * 6])).t
    assert (column.nunique(), column.isna().sum()) == (2, 1)


@pytest.mark.parametrize(
    "cells",
    [
        ["NULL", *["ctl", "trt"] * 6],
        ["N/A", *["01", "02"] * 6],
        ["refused", *["0", "1"] * 6],
        ["null", "0", "1"] * 4,
        ["maybe", *["TRUE", "FALSE"] * 6],
    ],
)
def test_a_word_that_may_be_a_third_level_is_named(read, cells):  # noqa: F811
    with pytest.warns(DataWarning, match=f"'{cells[0]}' on line 2.*option missing"):
        read(csv_column(cells))
    assert read(csv_column(cells), text="t").t.nunique() == 3
    assert read(csv_column(cells), missing=cells[0]).t.nunique() == 2


def test_labels_beside_numbers_raise_no_alarm(read):  # noqa: F811
    assert read(csv_column(["control", "5", "10"] * 5)).t.nunique() == 3


def test_write_table_after_a_subset(read):  # noqa: F811
    assert read('"id","y"\n"7",1,0.5\n"2",1,1.5\n"3",2,2.5\n').y.to_dict() == {7: 0.5, 2: 1.5, 3: 2.5}


@pytest.mark.parametrize("separator", " ,\t;")
def test_write_table_escapes_quotation_marks(read, separator):  # noqa: F811
    labels = ['say "hi", twice', '5"', '"a" "b"', "C:\\dir\\"]
    rows = [[f'"{row}"', '"' + label.replace('"', '\\"') + '"', f"{row}.5"] for row, label in enumerate(labels, 1)]
    table = read("\n".join(separator.join(row) for row in [['"g"', '"y"'], *rows]))
    assert table.to_dict("list") == {"g": labels, "y": [1.5, 2.5, 3.5, 4.5]}
    assert read(table.assign(g=table.g + '\\"').to_csv(index=False)).g.tolist() == [label + '\\"' for label in labels]


@pytest.mark.parametrize("name", ["table.sas7bdat", "table5.xpt", "table8.xpt", "table.sav"])
def test_what_haven_writes(name, tmp_path):
    table = rmixed.read_table(TYPED / name)
    np.testing.assert_array_equal(
        table[["id", "y", "lasted"]].T, [[1, 2, 3], [1.5, np.nan, -2.25], [90, 108000, np.nan]]
    )
    assert table.arm.dropna().tolist() == ["ctl", "trt"]
    assert table.day.tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-01"), pd.NaT]
    (tmp_path / name).write_bytes((TYPED / name).read_bytes()[:-30])
    with pytest.raises(FileError, match="damaged"):
        rmixed.read_table(tmp_path / name)


def test_a_transport_file_of_two_data_sets_is_refused(read):  # noqa: F811
    content = (TYPED / "table5.xpt").read_bytes()
    with pytest.raises(FileError, match="2 data sets"):
        read(content + content[240:])


def test_a_workbook_is_read_quietly_and_leaves_the_filters_alone(tmp_path):
    validation = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    plain = zipfile.ZipFile(workbook(tmp_path / "plain", data=[["id", "t"], *enumerate(DATES)]))
    with plain, zipfile.ZipFile(path := tmp_path / "decorated", "w") as book:
        for name in plain.namelist():
            part = re.sub(b"<cellStyles.*</cellStyles>", b"", plain.read(name))
            book.writestr(name, part.replace(b"</worksheet>", validation))
    assert rmixed.read_table(path).t.tolist() == DATES
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(rmixed.read_table, [path] * 16))
    assert warnings.filters == before


@pytest.mark.parametrize("slip", ["ctl.", "ｃｔｌ", "\x1b[31mctl\x1b[0m"])
def test_a_label_with_a_slip_is_named(read, slip):  # noqa: F811
    with pytest.warns(DataWarning, match="read as two labels"):
        read(csv_column([slip, *["ctl", "trt"] * 6]))


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y %H:%M", "%d %b %Y"])
def test_dates_in_text_do_not_become_a_factor_unannounced(spelling):
    rng = np.random.default_rng(0)
    days = np.tile(pd.date_range("2024", periods=25).strftime(spelling), 4)
    with pytest.warns(DataWarning, match="t is text that spells dates.*25 levels"):
        rmixed.lm("y ~ t", {"y": rng.normal(size=100), "t": days})
