"""Tests of coefficients, contrasts and terms against lmerTest and pbkrtest."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rmixed
from tests.inference.wald_support import DATA, REFERENCES, assert_columns, counts, crossed, lmer


@pytest.mark.parametrize("name", REFERENCES["wald"])
def test_against_lmertest(name):
    case = REFERENCES["wald"][name]
    fit = lmer(**case["arguments"])
    for ddf, expected in case["methods"].items():
        assert_columns(fit.tidy(ddf), expected["tidy"])
        assert_columns(fit.drop1(ddf=ddf), expected["drop1"])
        for kind, table in enumerate(expected["anova"], 1):
            assert_columns(fit.anova(kind, ddf), table)


@pytest.mark.parametrize("ddf", REFERENCES["contest"])
def test_contest(ddf):
    expected = REFERENCES["contest"][ddf]
    assert_columns(crossed().contest(REFERENCES["L"], [0.5, 11, 0], ddf=ddf), expected["joint"])
    assert_columns(crossed().contest(REFERENCES["L"], joint=False, ddf=ddf, level=0.9), expected["separate"])


@pytest.mark.parametrize("subset", [None, "full", "corner"])
@pytest.mark.parametrize("fixed", ["a * b + c * x", "a / b + x:c", "a:b", "0 + a * b", "a"])
def test_type_3_is_free_of_contrasts(fixed, subset):
    tables = [
        lmer(f"y ~ {fixed} + (1 | g)", contrasts=kind, subset=subset).anova() for kind in ("treatment", "SAS", "poly")
    ]
    np.testing.assert_allclose(tables[1:], [tables[0]] * 2, 1e-5)


def test_type_3_of_an_outer_factor_compares_its_unweighted_means():
    nested, full = lmer("y ~ a / b + (1 | g)").anova(), lmer("y ~ a * b + (1 | g)", contrasts="sum")
    assert nested.loc["a", "F"] == pytest.approx(full.contest(["a1", "a2"])["F"].iloc[0])


def test_too_few_contrasts_are_scores():
    scored = lmer("y ~ a * c + (1 | g)", contrasts={"a": np.array([[-1.0], [0.0], [1.0]])})
    numeric = lmer("y ~ a * c + (1 | g)", DATA.assign(a=DATA["a"].map({"p": -1, "q": 0, "r": 1})))
    np.testing.assert_allclose(scored.anova(), numeric.anova(), 1e-6)


def test_a_term_without_columns_has_no_test():
    fit = lmer("y ~ x + I(2 * x) + c + (1 | g)")
    assert [fit.anova(kind)["num_df"].tolist() for kind in (1, "II", "3")] == [[1, 0, 1]] * 3
    assert fit.drop1()["p_value"].isna().tolist() == [True, True, False]


def test_ways_to_write_a_contrast():
    fit, expected = crossed(), crossed().tidy().loc[["aq", "ar"]]
    matrix = np.eye(7)[1:3]
    for given in (["aq", "ar"], matrix, matrix.tolist(), pd.DataFrame({"ar": [0, 1], "aq": [1, 0]})):
        np.testing.assert_allclose(fit.contest(given, joint=False)[expected.columns], expected)
    for given in ("aq", {"aq": 2}, pd.Series({"aq": 1}), matrix[0], matrix[[0, 0]], [matrix[0], np.zeros(7)]):
        assert fit.contest(given)["p_value"].tolist() == pytest.approx([expected.loc["aq", "p_value"]])


def test_contrasts_over_dropped_columns_must_be_estimable():
    fit = lmer("y ~ x + I(2 * x) + (1 | g)")
    assert fit.contest([0, 1, 2], joint=False)["estimate"][0] == pytest.approx(fit.fixef()["x"])
    with pytest.raises(rmixed.OptionError, match="not estimable"):
        fit.contest("I(2 * x)")


def test_generalised_models_get_chi_square_tests():
    fit = counts()
    # lme4's sequential table leaves out the covariance of the coefficients with the variance.
    np.testing.assert_allclose(fit.anova(1)["chisq"], REFERENCES["counts"]["sequential"], 0.03)
    beta, covariance = fit.fixef().to_numpy(), fit.vcov().to_numpy()
    for kind in (1, 2, 3):
        assert fit.anova(kind)["chisq"].iloc[-1] == pytest.approx(
            beta[4:] @ np.linalg.solve(covariance[4:, 4:], beta[4:])
        )
    rest = np.linalg.inv(covariance)[:4, :4]
    additive = np.linalg.solve(rest, np.linalg.inv(covariance)[:4] @ beta)
    assert fit.anova(2).loc["c", "chisq"] == pytest.approx(additive[3] ** 2 / np.linalg.inv(rest)[3, 3])


@pytest.mark.filterwarnings("ignore:Separation")
def test_separation_leaves_the_other_tests_alone():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        fit = rmixed.glmer("count ~ a + x + (1 | g)", DATA.assign(count=DATA["count"] * (DATA["a"] != "r")), "poisson")
    for kind in (2, 3):
        assert fit.anova(kind).loc["x", "p_value"] == pytest.approx(fit.tidy().loc["x", "p_value"], rel=1e-4)


def test_notes_print_but_do_not_travel():
    table = lmer("y ~ `<b>` + (1 | g)", DATA.rename(columns={"x": "<b>"})).emmeans("1")
    assert "At <b> = " in repr(table) and "<b>" not in table._repr_html_()
    assert "At <b> = " not in repr(pd.DataFrame(table))
    tests = crossed().anova()
    assert "Satterthwaite" in repr(tests) and "Satterthwaite" not in repr(tests[["p_value"]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.anova(4), "one of 1, 2, 3"),
        (lambda fit: fit.anova(fit), "rmixed.anova"),
        (lambda fit: fit.contest([1, 0]), "7 coefficients: .*aq"),
        (lambda fit: fit.contest([]), "7 coefficients"),
        (lambda fit: fit.contest([[1, 0], [1]]), "equal length"),
        (lambda fit: fit.contest({"X": 1}), "Did you mean 'x'"),
        (lambda fit: fit.contest({"x": np.nan}), "finite"),
        (lambda fit: fit.contest("x", [1, 2]), "rhs has shape"),
        (lambda fit: fit.contest(["x", "x"], [1, 2]), "contradicts"),
        (lambda fit: fit.contest("x", level=95), "between 0 and 1"),
        (lambda fit: fit.drop1("a"), "part of an interaction"),
        (lambda fit: fit.drop1("z"), "'x', 'a:c'"),
        (lambda fit: fit.drop1(test="t"), "'F', 'chisq'"),
        (lambda fit: fit.drop1(test="chisq", ddf="cr2"), "leave it out"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(rmixed.OptionError, match=words):
        call(crossed())


@pytest.mark.parametrize("fixed", ["a", "a * c"])
def test_a_model_saved_without_rows(fixed, tmp_path):
    fit = lmer(f"y ~ {fixed} + (1 | g)")
    fit.save(tmp_path / "fit.rmixed", data=False)
    loaded = rmixed.load(tmp_path / "fit.rmixed")
    np.testing.assert_allclose(loaded.anova()["F"], fit.anova()["F"])
    np.testing.assert_allclose(loaded.drop1()["F"], fit.drop1()["F"])
