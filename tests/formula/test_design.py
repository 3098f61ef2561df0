"""What R's references do not cover: structures, responses, options, and Python's spellings."""

import inspect

import numpy as np
import pandas as pd
import pytest
from formulaic.materializers import FormulaMaterializer

from rmixed.formula import build_design, grid_columns
from rmixed.formula.coding.materialize import _Materializer
from tests.formula.reference import assert_same_rows, table

DATA = table()
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("term", "structure", "homogeneous"),
    [
        ("us(0 + o | g)", "us", False),
        ("diag(0 + o | g)", "diag", False),
        ("diag(0 + o | g, hom = TRUE)", "diag", True),
        ("homdiag(0 + o | g)", "diag", True),
        ("cs(0 + o | g)", "cs", False),
        ("homcs(0 + o | g)", "cs", True),
        ("ar1(0 + o | g)", "ar1", True),
        ("ar1(0 + o | g, hom = FALSE)", "ar1", False),
        ("hetar1(0 + o | g)", "ar1", False),
    ],
)
def test_structures(term, structure, homogeneous):
    (made,) = build_design(f"y ~ {term}", DATA).schema.terms
    (again,) = build_design(f"y ~ {made.text}", DATA).schema.terms
    for found in (made, again):
        assert (found.structure, found.homogeneous, found.columns) == (
            structure,
            homogeneous,
            ("oS", "oM", "oL", "oXL"),
        )


def test_repeated_groups_are_numbered_as_in_varcorr():
    assert [term.name for term in build_design("y ~ (x + z || g)", DATA).schema.terms] == ["g", "g.1", "g.2"]


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("np.log(z) + np.sqrt(z) + I(x**2)", "log(z) + sqrt(z) + I(x^2)"),
        ("(x + z + k)**2", "x + z + k + x:z + x:k + z:k"),
        ("C(k) + C(h, Treatment('q'))", "factor(k) + relevel(factor(h), 'q')"),
        ("C(h, Sum) + Q('my var')", "C(h, sum) + `my var`"),
        ("np.where(x > 0, z, 0) + center(z)", "ifelse(x > 0, z, 0) + scale(z, scale = FALSE)"),
        ("own(x, by = 2) + log(z)", "I(2 * x) + I(-z)"),
    ],
)
def test_python_spellings(python, r):
    functions = {"own": lambda x, by: by * x, "log": np.negative}
    got = build_design(f"y ~ {python} + (1 | g)", DATA, functions=functions)
    assert_same_rows(got.rows, build_design(f"y ~ {r} + (1 | g)", DATA).rows)


def test_a_dot_stands_for_the_other_columns():
    design = build_design("log(y) ~ . - g + (1 | g)", DATA[["x", "y", "my var", "g"]])
    assert design.schema.fixed_names == ("(Intercept)", "x", "`my var`")
    assert design.schema.formula == "log(y) ~ x + `my var` + (1 | g)"


def test_rows_without_weight_are_dropped_with_their_levels():
    design = build_design("y ~ m + (1 | h)", DATA, weights="as.numeric(h != 'p')")
    used = ((DATA["h"] != "p") & DATA["m"].notna()).to_numpy()
    assert (design.n_missing, design.n_zero_weight) == (3, 117 - used.sum())
    assert design.schema.terms[0].levels.tolist() == ["q", "r", "s"]
    np.testing.assert_array_equal(design.rows.positions, np.flatnonzero(used))
    pd.testing.assert_index_equal(design.rows.index, DATA.index[used])


def test_ways_to_choose_rows_agree():
    data = DATA.reset_index(drop=True).rename(index=str)
    mask = data["x"] > 0
    want = build_design("y ~ x + (1 | g)", data[mask]).rows
    for subset in ("x > 0", mask, mask.tolist(), np.flatnonzero(mask), data.index[mask]):
        assert_same_rows(build_design("y ~ x + (1 | g)", data, subset=subset).rows, want)


@pytest.mark.parametrize("left", ["b", "as.numeric(b)", "factor(b)", "ifelse(b, 'yes', 'no')", "cbind(b, !b)"])
def test_binary_responses(left):
    rows = build_design(f"{left} ~ (1 | g)", DATA, response="binomial").rows
    np.testing.assert_array_equal(rows.y, DATA["b"])


def test_counts_become_a_proportion_weighted_by_the_trials():
    design = build_design("cbind(k, w - 1) ~ (1 | g)", DATA, response="binomial", weights="z")
    trials = (DATA["k"] + DATA["w"] - 1).to_numpy()
    used = trials > 0
    assert design.n_zero_weight == (~used).sum() > 0
    np.testing.assert_allclose(design.rows.y, DATA["k"][used] / trials[used])
    np.testing.assert_allclose(design.rows.weights, (DATA["z"] * trials)[used])


def test_one_effect_for_each_row_can_be_allowed():
    design = build_design("~ (1 | id)", DATA.assign(id=range(120)), response="none", observation_effects=True)
    assert design.rows.y is None
    assert len(design.schema.terms[0].levels) == 120


def test_dispersion_shares_the_rows():
    design = build_design("y ~ x + (1 | g)", DATA, dispersion="~ m + a")
    assert design.schema.columns_of("dispersion") == ("(Intercept)", "m", "av")
    np.testing.assert_array_equal(
        design.rows.predictors["dispersion"].X, build_design("y ~ m + a + (1 | g)", DATA).rows.X
    )
    assert len(design.rows.X) == 117


def test_contrasts_by_label_follow_the_levels():
    given = pd.DataFrame({"Trend": [-1, 0, 1]}, index=["lo", "mid", "hi"])
    design = build_design("y ~ f + (1 | g)", DATA, contrasts={"f": given})
    assert design.schema.fixed_names == ("(Intercept)", "fTrend")
    np.testing.assert_array_equal(design.rows.X[:, 1], DATA["f"].astype(str).map(given["Trend"]))


def test_predictors_for_a_reference_grid():
    found = grid_columns(build_design("y ~ f + factor(w) + b + I(m > 0) + offset(log(z)) + (x | g)", DATA))
    used = DATA[DATA["m"].notna()]
    assert {name: predictor.levels or predictor.mean for name, predictor in found.items()} == {
        "f": ("mid", "lo", "hi"),
        "w": (1, 2, 3),
        "b": (False, True),
        "m": pytest.approx(used["m"].mean()),
        "z": pytest.approx(used["z"].mean()),
    }


def test_formulaic_still_has_the_private_methods_that_are_overridden():
    ours = {name: method for name, method in vars(_Materializer).items() if inspect.isfunction(method)}
    names = "_prepare_model_specs _prepare_factor_evaluation_model_spec _encode_evaled_factor _combine_columns"
    assert list(ours) == names.split()
    for name, method in ours.items():
        theirs = getattr(FormulaMaterializer, name)
        assert list(inspect.signature(method).parameters) == list(inspect.signature(theirs).parameters)
