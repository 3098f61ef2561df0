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


NEW_YEAR, EVENING = pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-01 18:30")
DAYS_SINCE_1960, SECONDS_SINCE_1582 = 21915.0, 13_797_216_000.0


@pytest.mark.parametrize(
    ("writer", "displays", "stored", "meant"),
    [
        ("dta", ["%td", "%d", "%tdnn/dd/CCYY", "%-tdDD_Mon_CCYY"], DAYS_SINCE_1960, NEW_YEAR),
        ("dta", ["%tc", "%tcCCYY-NN-DD_HH:MM:SS", "%tcMon_dd"], (DAYS_SINCE_1960 * 24 + 18.5) * 3.6e6, EVENING),
        ("dta", ["%tcHH:MM", "%tcHh:MM_am", "%tcHH:MM:SS.sss"], 90_000_000.0, 90_000),
        ("dta", ["%tm", "%9.0g"], 720.0, 720),
        ("sav", ["DATE11", "MOYR8", "QYR8", "WKYR10", "SDATE10"], SECONDS_SINCE_1582, NEW_YEAR),
        ("por", ["DATETIME20"], SECONDS_SINCE_1582 + 18.5 * 3600, EVENING),
        ("sav", ["TIME8", "DTIME11", "MONTH9", "F8.2"], 90_000.0, 90_000),
        ("xport", ["DATE9.", "MONYY7.", "DDMMYYP10.", "YYQ6.", "WORDDATE18.", "E8601DA10."], DAYS_SINCE_1960, NEW_YEAR),
        ("xport", ["DATETIME20.", "DTDATE9.", "E8601DT19."], (DAYS_SINCE_1960 * 24 + 18.5) * 3600, EVENING),
        ("xport", ["TIME8.", "HHMM5.", "MMSS5.", "BEST12."], 90_000.0, 90_000),
    ],
)
def test_a_count_is_read_by_its_display_format(tmp_path, writer, displays, stored, meant):
    formats = {f"V{j}": display for j, display in enumerate(displays)}
    frame = pd.DataFrame({name: [stored, None] for name in formats})
    getattr(pyreadstat, f"write_{writer}")(frame, str(tmp_path / "a"), variable_format=formats)
    table = rmixed.read_table(tmp_path / "a")
    assert table.iloc[0].to_dict() == dict.fromkeys(formats, meant) and table.iloc[1].isna().all()


@pytest.mark.parametrize("copies", [1, 20_000])
def test_the_missing_codes_of_sas_and_stata_are_gaps_among_numbers(tmp_path, copies):
    (tmp_path / "a").write_text("id,rating\n" + "a,1\nb,.A\nc,5\nd,.z\ne,._\n" * copies)
    assert rmixed.read_table(tmp_path / "a").rating.fillna(0).tolist() == [1, 0, 5, 0, 0] * copies


def test_a_control_character_in_a_worksheet_makes_no_new_label(tmp_path):
    rows = [["id", "arm"], [1, "control_x000D_\n"], [2, "control"], [3, "_x0009_control"]]
    assert set(rmixed.read_table(workbook(tmp_path / "a", data=rows)).arm) == {"control"}
