"""Pedigrees, relationship matrices and mm() as they are read, against the tabular method and plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import rmixed
from rmixed import DataError, DataWarning, FormulaError, OptionError, Pedigree, Precision
from rmixed.formula import build_design, encode
from rmixed.formula.related import ancestry


def random_pedigree(size, seed=0):
    """With overlapping generations, selfing and single parents. Individuals count from 1, and 0 is unknown."""
    rng = np.random.default_rng(seed)
    parents = [rng.integers(max(i - 12, 0), i, 2) * (rng.random(2) < 0.85) for i in range(1, size + 1)]
    return pd.DataFrame(np.column_stack([np.arange(1, size + 1), parents]), columns=["id", "sire", "dam"])


def tabular(table):
    A = np.zeros((len(table) + 1,) * 2)
    for i, sire, dam in table.to_numpy():
        A[i, :i] = A[:i, i] = (A[sire, :i] + A[dam, :i]) / 2
        A[i, i] = 1 + A[sire, dam] / 2
    return A[1:, 1:]


TABLE = random_pedigree(60)
A = tabular(TABLE)
LABELS = [f"L{i}" for i in range(1, 61)]
K = pd.DataFrame(A, LABELS, LABELS)
ROWS = pd.DataFrame({"y": np.sin(np.arange(50)), "line": LABELS[10:]})


def covariance(related, rows=ROWS):
    """Between the rows' effects."""
    term = build_design("y ~ (1 | line)", rows, related={"line": related}).rows.random[0]
    return (root := term.relation.adjoint(term.indicators.toarray())) @ root.T


@pytest.mark.parametrize("compiled", [False, True])
def test_a_pedigree_in_any_order_gives_the_tabular_relationships(compiled, monkeypatch):
    monkeypatch.setattr(ancestry, "_FEWEST_COMPILED", 0 if compiled else 10**9)
    pedigree = Pedigree(TABLE.sample(frac=1, random_state=1))
    assert_allclose(pedigree.relationship(), A, atol=1e-12)
    assert_allclose(pedigree.inbreeding(), A.diagonal() - 1, atol=1e-12)
    assert_allclose(pedigree.relationship([50, 7]), A[np.ix_([49, 6], [49, 6])], atol=1e-12)
    assert (TABLE["sire"] == TABLE["dam"])[TABLE["dam"] > 0].any()


@pytest.mark.parametrize(
    "respelled",
    [
        lambda t: t.mask(t == 0),
        lambda t: t.astype("Int64").mask(t == 0),
        lambda t: t.astype(str),
        lambda t: t.astype(str).replace("0", "*").astype("category"),
        lambda t: t.astype({"id": str, "sire": float}),
        lambda t: t[(t["sire"] > 0) | (t["dam"] > 0) | ~(t["id"].isin(t["sire"]) ^ t["id"].isin(t["dam"]))],
        lambda t: pd.concat([t, t[::3]]),
        lambda t: t.to_dict("list"),
    ],
)
def test_spellings_of_one_pedigree(respelled):
    assert_allclose(Pedigree(respelled(TABLE)).relationship(TABLE["id"]), A, atol=1e-12)


def test_the_individual_0_is_a_parent_if_it_has_a_row():
    table = {"id": [0, 1, 2, 3], "sire": [None, None, 0, 0], "dam": [None, None, 1, 1]}
    assert Pedigree(table).relationship([2, 3]).iloc[0, 1] == pytest.approx(0.5)


def test_another_code_for_unknown_is_noticed():
    table = TABLE.replace(0, -9)[["dam", "id", "sire"]]
    with pytest.warns(DataWarning, match="unknown=-9"):
        Pedigree(table, id="id")
    assert_allclose(Pedigree(table, "id", "sire", "dam", unknown=-9).relationship(), A, atol=1e-12)


def test_a_completed_pedigree_has_parents_first():
    frame = Pedigree({"id": ["b", "a"], "sire": ["z", "b"], "dam": [None, "z"]}, unknown=[]).to_frame()
    assert frame["id"].tolist() == ["z", "b", "a"]
    assert (frame["dam"].isna().tolist(), frame["inbreeding"].tolist()) == ([True, True, False], [0, 0, 0.25])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("a", "a", None), ("b", "a", None)], "'a' is its own ancestor"),
        ([("a", "c", None), ("b", None, "a"), ("c", "b", None), ("d", "a", None)], "'a', 'b', 'c' are their own"),
        ([("a", "x", "y"), ("b", "x", "y"), ("a", "x", None)], "'a' twice"),
        ([("a", "x", "y"), (None, "x", "y")], "no individual in row 1"),
        ([("a", "x")], "three different columns"),
    ],
)
def test_impossible_pedigrees_name_the_individual(rows, words):
    with pytest.raises(DataError, match=words):
        Pedigree(pd.DataFrame(rows))


def test_matrices_are_matched_by_label():
    shuffled = K.sample(frac=1, random_state=0).sample(frac=1, random_state=1, axis=1)
    order = np.random.default_rng(0).permutation(60)
    inverse = np.linalg.inv(A)
    precision = Precision(sparse.coo_array(inverse[order][:, order]), np.array(LABELS)[order])
    for related in (shuffled, precision, Precision(pd.DataFrame(inverse, LABELS, LABELS)[::-1])):
        assert_allclose(covariance(related), A[10:, 10:], atol=1e-9)
    from_file = pd.DataFrame(A, range(1, 61), [str(i) for i in range(1, 61)])
    assert_allclose(covariance(from_file, ROWS.assign(line=np.arange(11.0, 61))), A[10:, 10:], atol=1e-9)


@pytest.mark.parametrize("decimals", [16, 4])
def test_a_singular_matrix_survives_rounding(decimals):
    markers = np.random.default_rng(0).normal(size=(60, 20))
    singular = pd.DataFrame(markers @ markers.T / 20, LABELS, LABELS)
    assert_allclose(covariance(singular.round(decimals)), singular.iloc[10:, 10:], atol=max(5 * 0.1**decimals, 1e-12))


@pytest.mark.parametrize(
    ("related", "words"),
    [
        (K.drop(index="L20", columns="L20"), "a level that the relationship matrix lacks: 'L20'"),
        (K * np.tri(60), "not symmetric"),
        (K - 0.5 * np.eye(60), "negative eigenvalues"),
        (K.mask(np.tri(60) == 0), "missing"),
        (K.reset_index(), r"set_index\('index'\)"),
        (K.set_axis(range(60), axis=1), "same labels"),
        (K.rename(index={"L2": "L1"}), "more than once: 'L1'"),
        (A, "by label"),
        (TABLE, "Pedigree"),
        (pd.DataFrame(np.eye(60), LABELS, LABELS), "cannot be told from the residual"),
    ],
)
def test_unusable_matrices(related, words):
    with pytest.raises(rmixed.RmixedError, match=words):
        covariance(related)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [([[1, -1], [-1, 1]], "positive definite"), ([[1, 0], [-1, 2]], "not symmetric"), (np.eye(3), "shape")],
)
def test_unusable_precisions(matrix, words):
    with pytest.raises(DataError, match=words):
        Precision(matrix, ["a", "b"])


@pytest.mark.parametrize(("related", "words"), [({"lines": K}, "Did you mean 'line'"), (K, "must map")])
def test_related_names_a_grouping_factor(related, words):
    with pytest.raises(OptionError, match=words):
        build_design("y ~ (1 | line)", ROWS, related=related)


PUPILS = pd.DataFrame(
    {"y": [1.0, 3, 2, 5, 4], "a": ["p", "q", "r", "p", "q"], "b": ["q", "q", None, None, "s"], "u": [1, 2, 5, 1, 1]}
).assign(v=[3, 2, 0, 1, 0])


def test_members_share_their_levels_and_their_weights_sum_to_one():
    design = build_design("y ~ (1 | mm(a, b, weights = cbind(u, v)))", PUPILS)
    assert (design.schema.terms[0].name, design.schema.terms[0].levels.tolist()) == ("mm(a, b)", ["p", "q", "r"])
    assert_allclose(design.rows.random.to_sparse().toarray(), [[0.25, 0.75, 0], [0, 1, 0], [0, 0, 1], [0, 1, 0]])
    assert design.n_missing == 1
    unscaled = build_design("y ~ (1 | mm(a, b, weights = cbind(u, -v), scale = FALSE))", PUPILS[:3])
    assert_allclose(unscaled.rows.random.to_sparse().toarray(), [[1, -3, 0], [0, 0, 0], [0, 0, 5]])


def test_new_members_keep_their_share_of_the_variance():
    schema = build_design("y ~ (1 | mm(a, b))", PUPILS).schema
    new = {"a": ["p", "x", "x", None], "b": ["x", "x", "z", "p"]}
    with pytest.raises(DataError, match=r"new levels.*'x'"):
        encode(schema, new)
    term = encode(schema, new, allow_new_levels=True).random[0]
    assert_allclose(term.unseen_share, [0.25, 1, 0.5, 1])
    assert_allclose(term.indicators.toarray()[:, 0], [0.5, 0, 0, 0])
    assert_allclose(encode(schema, PUPILS[:2], unknown=[0]).random[0].unseen_share, [0.5, 1])


@pytest.mark.parametrize(
    ("right", "error", "words"),
    [
        ("mm(a, b) + (1 | a)", FormulaError, "whole grouping factor"),
        ("(1 | u/mm(a, b))", FormulaError, "whole grouping factor"),
        ("(1 | mm(a, b)) + (0 + u | mm(a, b, weights = cbind(u, v)))", FormulaError, "different weights"),
        ("(1 | mm(a))", DataError, "two or more"),
        ("(1 | mm(a, b, weights = u))", DataError, "a column for each"),
        ("(1 | mm(a, b, weights = cbind(u, -v)))", DataError, "negative"),
        ("(1 | mm(a, b, weights = cbind(v, v)))", DataError, "all zero in 2"),
    ],
)
def test_misused_members(right, error, words):
    with pytest.raises(error, match=words):
        build_design(f"y ~ {right}", PUPILS)
