"""Workbooks, and the formats that carry their own types."""

import subprocess
import sys

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import rmixed
from tests.io.tables.test_tables import NAMED, SLEEP, assert_sleepstudy

pytestmark = pytest.mark.filterwarnings("error::rmixed.RmixedWarning")
INDEXED = NAMED.set_index(["Subject", "Days"])
WRITERS = {
    "plain.xlsx": lambda path: SLEEP.to_excel(path),
    "offset.xlsx": lambda path: NAMED.to_excel(path, index=False, startrow=3, startcol=2),
    "text.xlsx": lambda path: SLEEP.astype(str).to_excel(path, index=False),
    "merged.xlsx": INDEXED.to_excel,
    "plain.parquet": SLEEP.to_parquet,
    "indexed.parquet": INDEXED.to_parquet,
    "plain.feather": SLEEP.to_feather,
    "plain.sav": lambda path: pyreadstat.write_sav(NAMED, path),
    "plain.dta": lambda path: NAMED.to_stata(path, write_index=False),
    "new.dta": lambda path: SLEEP.to_stata(path, write_index=False, version=118),
}


@pytest.mark.parametrize("name", WRITERS)
def test_it_is_read_as_the_clean_file_and_damage_is_told(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert_sleepstudy(rmixed.read_table(path))
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(rmixed.FileError, match="damaged"):
        rmixed.read_table(path)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_is_chosen_only_if_there_is_no_choice(tmp_path):
    first, second = [["g", "y"], ["007", 1.5], [7, None]], [["g", "y"], ["a", 2]]
    assert rmixed.read_table(workbook(tmp_path / "a", notes=[["Read me"]], data=first)).g.tolist() == ["007", "7"]
    path = workbook(tmp_path / "b", first=first, second=second)
    with pytest.raises(rmixed.FileError, match=r"'first', 'second'.*option sheet"):
        rmixed.read_table(path)
    assert rmixed.read_table(path, sheet="second").y.tolist() == rmixed.read_table(path, sheet=3).y.tolist() == [2]


def test_a_formula_without_a_value_does_not_pass_for_a_gap(tmp_path):
    with pytest.raises(rmixed.FileError, match="B2 holds a formula"):
        rmixed.read_table(workbook(tmp_path / "a", data=[["x", "y"], [1, "=A2*2"], [2, 4]]))


def test_value_labels_make_a_factor_only_if_they_cover_the_column(tmp_path):
    labels = {"arm": {1: "placebo", 2: "drug"}, "dose": {0: "none"}}
    data = pd.DataFrame({"arm": [2, 1, 2], "dose": [0, 5, 9]})
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels=labels)
    table = rmixed.read_table(tmp_path / "a.sav")
    assert (list(table.arm.cat.categories), table.dose.tolist()) == (["placebo", "drug"], [0, 5, 9])
    assert rmixed.read_table(tmp_path / "a.sav", value_labels=False).arm.tolist() == [2, 1, 2]


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a", data=[["x"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(rmixed.MissingDependencyError, match=r"rmixed\[io\]"):
        rmixed.read_table(path)


@pytest.mark.r
def test_what_r_writes(tmp_path):
    script = """data(sleepstudy, cake, package = "lme4"); d <- sleepstudy
    write.csv(d, "1"); write.csv2(d, "2"); write.table(d, "3"); write.table(d, "4", sep = "\\t", quote = FALSE)
    write.table(d, "5", sep = ","); saveRDS(d, "6"); save(d, file = "7"); capture.output(d, file = "8")
    saveRDS(cake, "cake")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    for name in "12345678":
        assert_sleepstudy(rmixed.read_table(tmp_path / name))
    pd.testing.assert_frame_equal(rmixed.read_table(tmp_path / "cake"), rmixed.datasets.load("cake"), check_dtype=False)
