"""Pedigrees, members and relationship matrices as people keep them."""

import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.cli import main

pytestmark = pytest.mark.filterwarnings("error::rmixed.DataWarning")

# The parents of e are half-siblings, so F = 0.125.
FAMILY = {
    "id": list("abcde"),
    "sex": list("MFMFM"),
    "sire": list("00aac"),
    "dam": list("00b0d"),
    "year": [1, 1, 2, 2, 3],
}


@pytest.mark.parametrize(
    "names",
    [
        {"id": "id", "sex": "sex", "sire": "sire", "dam": "dam"},
        {"year": "Born", "dam": "Mother ID", "sire": "Father ID", "id": "Animal"},
        {"sire": "SireID", "dam": "DamID", "id": "ring"},
        {"year": "FID", "id": "IID", "sire": "PAT", "dam": "MAT", "sex": "SEX"},
        {"id": "ring", "sex": "Gender", "sire": "cock", "dam": "hen"},
        {"id": "sire", "sire": "father", "dam": "mother"},
        {"id": "sire", "sire": "grandsire", "dam": "granddam"},
    ],
)
def test_columns_are_found_by_name(names):
    pedigree = rmixed.Pedigree({name: FAMILY[column] for column, name in names.items()})
    assert pedigree.inbreeding().to_dict() == dict.fromkeys("abcd", 0.0) | {"e": 0.125}


@pytest.mark.parametrize("second", ["sex", "year"])
def test_an_unnamed_column_that_is_no_parent_is_warned_of(second):
    with pytest.warns(rmixed.DataWarning, match="'V2'.*does not look like a parent"):
        rmixed.Pedigree({f"V{j}": FAMILY[name] for j, name in enumerate(["id", second, "sire", "dam"], 1)})


@pytest.mark.parametrize(("own", "other"), [("007", 7), ("A7", "a7"), ("A7", "A7 "), ("7", "7.0"), ("A07", "A7")])
def test_a_second_spelling_is_warned_of(own, other):
    with pytest.warns(rmixed.DataWarning, match="for different individuals"):
        rmixed.Pedigree({"id": [own, "x"], "sire": [None, other], "dam": [None, None]})
    data = {"y": [1.0, 2, 4, 3, 6, 9], "a": [own, "x"] * 3, "b": pd.Series([other, "x", "x"] * 2, dtype=object)}
    with warnings.catch_warnings(action="ignore"), pytest.warns(rmixed.DataWarning, match="for different levels"):
        rmixed.lmer("y ~ 1 + (1 | mm(a, b))", data)


def test_two_spellings_that_both_have_rows_are_two_individuals():
    assert len(rmixed.Pedigree({"id": ["A", "a"], "sire": [None, "A"], "dam": [None, None]})) == 2


@pytest.mark.parametrize("code", [-9, "-", "?", "Unknown", "N/A", 9999, "onbekend"])
def test_a_code_for_an_unknown_dam_is_warned_of(code):
    table = {"id": range(11, 41), "sire": [1, 2, 3] * 10, "dam": [code] * 30}
    with pytest.warns(rmixed.DataWarning, match="unknown="):
        rmixed.Pedigree(table)
    assert rmixed.Pedigree(table, unknown=code).relationship([11, 12]).iloc[0, 1] == 0
    assert rmixed.Pedigree(table, unknown=[]).relationship([11, 12]).iloc[0, 1] == 0.25


@pytest.mark.parametrize("code", [" 0", "000", "0.0", "na"])
def test_the_usual_codes_may_be_padded(code):
    assert len(rmixed.Pedigree({"id": ["c", "d"], "sire": ["a", "b"], "dam": [code] * 2})) == 4


def test_zero_is_warned_of_beside_another_code():
    with pytest.warns(rmixed.DataWarning, match=r"unknown=\[-9, 0\]"):
        rmixed.Pedigree({"id": [3, 4, 5, 6], "sire": [0, 0, -9, 3], "dam": [1, 2, -9, 4]}, unknown=-9)


@pytest.mark.parametrize("first", ["A1,A2,A3", "A1,0,0", "Bella,NA,NA"])
def test_a_file_of_text_without_a_header_is_warned_of(tmp_path, first):
    text = "\n".join([first, "A8,NA,0", "A9,A1,Bella", *(f"A{30 + i},A{i % 5},A{10 + i % 8}" for i in range(20))])
    (tmp_path / "p.csv").write_text(text)
    with pytest.warns(rmixed.DataWarning) as caught:
        rmixed.read_table(tmp_path / "p.csv")
    assert "header to 0" in str(caught[0].message)
    with pytest.warns(rmixed.DataWarning) as caught:
        rmixed.Pedigree(pd.read_csv(io.StringIO(text)))
    assert "first individual was lost" in str(caught[0].message)


def test_text_with_row_numbers_as_r_writes_it(tmp_path):
    rows = [f'"{i}","A{i + 20}","A{i % 10 + 1}","A{i % 7 + 11}"' for i in range(1, 51)]
    (tmp_path / "p.csv").write_text("\n".join(['"","id","sire","dam"', *rows, ""]))
    table = rmixed.read_table(tmp_path / "p.csv")
    assert list(table.columns) == ["id", "sire", "dam"] and len(table) == 50


MARKERS = np.random.default_rng(0).binomial(2, 0.4, (6, 30))
K = rmixed.kinship(MARKERS).to_numpy()


def lines(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows) + "\n"


@pytest.mark.parametrize("names", [range(1, 7), range(101, 107), [f"L-{i}" for i in range(6)]])
@pytest.mark.parametrize("form", ["pandas", "corner", "write.table", "data.frame", "no header", "no row names"])
def test_a_matrix_file_keeps_its_labels(tmp_path, names, form):
    body = [[name, *row] for name, row in zip(names, K.tolist(), strict=True)]
    as_in_r = [f"X{name}" if isinstance(name, int) else name.replace("-", ".") for name in names]
    text = {
        "pandas": lines([["", *names], *body]),
        "corner": lines([["id", *names], *body]),
        "write.table": lines([names, *body], " "),
        "data.frame": lines([["", *as_in_r], *body]),
        "no header": lines(body, "\t"),
        "no row names": lines([names, *K.tolist()]),
    }[form]
    (tmp_path / "k.txt").write_text(text)
    found = rmixed.kinship(matrix=tmp_path / "k.txt")
    assert list(map(str, found.index)) == list(map(str, names))
    assert_allclose(found, K)
    if form in ("pandas", "write.table", "data.frame"):
        assert_allclose(rmixed.kinship(matrix=rmixed.read_table(tmp_path / "k.txt")), K)


def test_markers_give_vanradens_matrix():
    counts = MARKERS.astype(float)
    counts[0, :4] = np.nan
    p = np.nanmean(counts, axis=0) / 2
    centred = np.where(np.isnan(counts), 0, counts - 2 * p)
    expected = centred @ centred.T / (2 * p @ (1 - p))
    table = pd.DataFrame(counts, list("fedcba")).assign(empty=np.nan)
    assert list(rmixed.kinship(table).columns) == list("fedcba")
    for coded in (table, table - 1, 2 - table):
        assert_allclose(rmixed.kinship(coded), expected)
    assert_allclose(rmixed.kinship(2 * table, ploidy=4), 2 * expected)
    with pytest.raises(rmixed.DataError, match="missing genotype"):
        rmixed.kinship(table.fillna(-9))
    with pytest.raises(rmixed.DataError, match="set_index"):
        rmixed.kinship(table.reset_index())


def test_pairs_and_gcta_files(tmp_path):
    names, (i, j) = np.array(list("abcdef")), np.tril_indices(6)
    pairs = pd.DataFrame({"id1": names[i], "id2": names[j], "value": K[i, j]})
    pairs.to_csv(tmp_path / "pairs.txt", sep=" ", header=False, index=False)
    assert_allclose(rmixed.kinship(pairs=tmp_path / "pairs.txt"), K)
    with pytest.raises(rmixed.DataError, match="'a' with itself"):
        rmixed.kinship(pairs=pairs[1:])
    with pytest.raises(rmixed.DataError, match="listed twice"):
        rmixed.kinship(pairs=pd.concat([pairs, pairs[:1].assign(value=5.0)]))
    (tmp_path / "g.grm.id").write_text(lines([[1, name] for name in names], "\t"))
    (tmp_path / "g.grm.bin").write_bytes(K[i, j].astype("<f4").tobytes())
    (tmp_path / "g.grm.gz").write_bytes(
        gzip.compress(lines(zip(i + 1, j + 1, i * 0 + 30, K[i, j], strict=True), "\t").encode())
    )
    (tmp_path / "g.grm.sp").write_text(lines(zip(i, j, K[i, j], strict=True), "\t"))
    for name in ("g", "g.grm.gz", "g.grm.sp"):
        assert_allclose(rmixed.kinship(gcta=tmp_path / name).loc[names, names], K, atol=1e-6)
    (tmp_path / "g.grm.bin").write_bytes(bytes(80))
    with pytest.raises(rmixed.FileError, match="84 bytes"):
        rmixed.kinship(gcta=tmp_path / "g")


def test_repair_gives_the_nearest_semidefinite_matrix():
    rounded = rmixed.kinship(np.random.default_rng(1).binomial(2, 0.4, (40, 20))).round(2)
    data = {"g": [*range(40)] * 2, "y": np.tile(np.sin(np.arange(40)), 2) + np.cos(np.arange(80) ** 2)}
    with pytest.raises(rmixed.DataError, match="repair=True"):
        rmixed.lmer("y ~ 1 + (1 | g)", data, related={"g": rounded})
    values, axes = np.linalg.eigh(rounded)
    assert_allclose(rmixed.kinship(matrix=rounded, repair=True), axes * values.clip(0) @ axes.T, atol=1e-12)
    with pytest.warns(rmixed.DataWarning, match="more than rounding"):
        rmixed.kinship(matrix=rounded - 0.5 * np.eye(40), repair=True)


@pytest.mark.parametrize(
    ("written", "weights"),
    [
        ('mm(a, b, missing = "skip")', "mm(a0, b0, weights = cbind(wa / total, wb / total), scale = FALSE)"),
        ('mm(a, b, missing = "zero")', "mm(a0, b0, weights = cbind(wa, wb) / 2, scale = FALSE)"),
        ('mm(a, missing = "zero")', "mm(a0, b0, weights = cbind(wa, 0 * wb), scale = FALSE)"),
        ('mm(a9, unknown = -9, missing = "zero")', "mm(a0, b0, weights = cbind(wa, 0 * wb), scale = FALSE)"),
    ],
)
def test_missing_members_keep_their_rows(written, weights):
    rng = np.random.default_rng(2)
    codes, known = rng.integers(8, size=(2, 120)), rng.random((2, 120)) < 0.7
    data = pd.DataFrame(dict(zip(["a0", "b0", "wa", "wb"], [*codes, *known.astype(float)], strict=True)))
    data = data.assign(a=data["a0"].where(known[0]), b=data["b0"].where(known[1]), a9=data["a0"].where(known[0], -9))
    data["y"] = (rng.normal(size=8)[codes] * known).sum(0) + rng.normal(size=120)
    data["total"] = known.sum(0).clip(1)
    fit, same = (rmixed.lmer(f"y ~ 1 + (1 | {term})", data) for term in (written, weights))
    assert fit.nobs == 120 and fit.criterion == pytest.approx(same.criterion)
    assert_allclose(fit.predict(data), same.fitted(), atol=1e-5)


def test_the_command_reads_a_pedigree_without_a_header(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"id": range(20, 80), "sex": 1, "sire": rng.integers(1, 6, 60), "dam": [-9, 7, 8] * 20})
    data = pd.DataFrame({"animal": table["id"], "y": rng.normal(size=6)[table["sire"]] + 2 * rng.normal(size=60)})
    table.to_csv("p.txt", sep=" ", header=False, index=False)
    data.to_csv("d.csv", index=False)
    options = ["--pedigree-header", "0", "--pedigree-columns", "1,3,4", "--pedigree-unknown", "-9"]
    assert main(["fit", "d.csv", "y ~ 1 + (1 | animal)", "--pedigree", "animal=p.txt", *options]) == 0
    fit = rmixed.lmer("y ~ 1 + (1 | animal)", data, related={"animal": rmixed.Pedigree(table, unknown=-9)})
    assert f"{fit.criterion:.2f}" in capsys.readouterr().out
    assert main(["fit", "d.csv", "y ~ 1 + (1 | animal)", "--pedigree", "animal=p.txt"]) != 0
    assert "--pedigree-header" in capsys.readouterr().err
    assert main(["fit", "d.csv", "y ~ 1 + (1 | animal)", "--pedigree", "animal=p.txt", *options[:4]]) == 0
    assert "pass --pedigree-unknown -9" in capsys.readouterr().err
