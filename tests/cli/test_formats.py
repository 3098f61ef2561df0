"""``-o`` writes the kind of file that its ending names."""

import openpyxl
import pandas as pd
import pytest

import rmixed
from rmixed.cli import main

READERS = {
    "csv": pd.read_csv,
    "out": pd.read_csv,
    "tsv": pd.read_table,
    "json": pd.read_json,
    "XLSX": lambda path: pd.read_excel(path, engine="openpyxl"),
    "parquet": pd.read_parquet,
    "feather": pd.read_feather,
}
SLEEP = rmixed.datasets.load("sleepstudy")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    fit = rmixed.lmer("Reaction ~ Days + (1 | Subject)", SLEEP)
    fit.save(path := tmp_path_factory.mktemp("model") / "sleep.rmixed")
    return fit, str(path)


@pytest.mark.parametrize("ending", READERS)
def test_the_ending_chooses_the_kind(tmp_path, model, ending):
    path = tmp_path / f"rows.{ending}"
    assert main(["datasets", "sleepstudy", "-o", str(path)]) == 0
    assert READERS[ending](path).Reaction.tolist() == pytest.approx(SLEEP.Reaction.tolist())
    assert main(["predict", model[1], "sleepstudy", "-o", str(path)]) == 0
    assert READERS[ending](path).iloc[:, -1].tolist() == pytest.approx(model[0].fitted().tolist())


@pytest.mark.parametrize("arguments", [["a.rds"], ["a.sav"], ["a.csv.gz"], ["a.csv", "--json"]])
def test_a_kind_that_cannot_be_written_is_refused(tmp_path, model, arguments, capsys):
    assert main(["predict", model[1], "-o", str(tmp_path / arguments[0]), *arguments[1:]]) == 1
    assert ".json" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_text_in_a_workbook_is_no_formula(tmp_path, model):
    (tmp_path / "new.csv").write_text("Days,Subject,=note\n1,308,=1+1\n2,308,\n")
    assert main(["predict", model[1], str(tmp_path / "new.csv"), "-o", str(tmp_path / "a.xlsx")]) == 0
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["C"]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=note", "s"), ("=1+1", "s"), (None, "n")]
