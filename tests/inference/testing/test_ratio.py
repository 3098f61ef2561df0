"""Likelihood-ratio tests against lme4 and lmerTest."""

import numpy as np
import pytest

import rmixed
from tests.inference.wald_support import DATA, REFERENCES, assert_columns, counts, crossed, lmer

SMALL, LARGE = "y ~ x + (1 | g)", "y ~ a + x + (x | g)"


def test_anova_refits_and_says_so():
    table = rmixed.anova(crossed(), lmer(SMALL), lmer(LARGE))
    assert_columns(table, REFERENCES["compared"], 1e-6)
    assert table.index.tolist() == ["model 2", "model 3", "model 1"]
    assert "refitted by maximum likelihood" in repr(table)
    assert "refitted" not in repr(rmixed.anova(lmer(SMALL, REML=False), lmer(LARGE, REML=False)))


def test_reml_criteria_are_compared_only_for_equal_fixed_effects():
    small, large = lmer("y ~ a + x + (1 | g)"), lmer(LARGE)
    table = rmixed.anova(small, large, refit=False, names=["small", "large"])
    assert table.loc["large", "chisq"] == pytest.approx(small.criterion - large.criterion)
    for other in (lmer(SMALL), small.refit(REML=False), lmer(small.formula, DATA.assign(x=2 * DATA["x"]))):
        with pytest.raises(rmixed.OptionError, match="REML criteria"):
            rmixed.anova(other, large, refit=False)


def test_priors_are_left_out():
    table = rmixed.anova(lmer(SMALL), lmer(LARGE, prior="wishart"))
    np.testing.assert_allclose(table, rmixed.anova(lmer(SMALL), lmer(LARGE)), 1e-6)
    assert "without their prior" in repr(table)


def test_the_same_rows_may_come_in_another_table():
    gaps = DATA.assign(x=DATA["x"].mask(DATA.index % 10 == 0))
    expected = rmixed.anova(lmer(SMALL, gaps), lmer(LARGE, gaps))
    for data in (gaps.dropna().reset_index(drop=True), gaps.iloc[::-1]):
        np.testing.assert_allclose(rmixed.anova(lmer(SMALL, data), lmer(LARGE, gaps)), expected, 1e-6)


def test_other_data_are_refused():
    fit, twins = lmer(SMALL), DATA.assign(y=[10.0, 10.0, *DATA["y"][2:]])
    pairs = {
        "different rows": [
            (fit, lmer(LARGE, DATA[1:])),
            (lmer(SMALL, twins, subset=DATA.index != 0), lmer(LARGE, twins, subset=DATA.index != 1)),
        ],
        "different values": [(fit, lmer("log(y) ~ x + (1 | g)")), (fit, fit.refit(DATA["y"].to_numpy()[::-1]))],
        "densities": [(lmer("count ~ a + (1 | g)"), counts())],
    }
    for words, cases in pairs.items():
        for case in cases:
            with pytest.raises(rmixed.DataError, match=words):
                rmixed.anova(*case)


def test_models_that_are_not_nested():
    assert np.isnan(rmixed.anova(lmer(SMALL), lmer("y ~ t + (1 | g)"))["p_value"]).all()
    assert "not nested" in repr(rmixed.anova(lmer(SMALL), lmer("y ~ b + (1 | g)")))


def test_bad_arguments():
    for fits, options in (([crossed()], {}), ([[crossed()] * 2], {}), ([crossed()] * 2, {"names": "ab"})):
        with pytest.raises(rmixed.OptionError):
            rmixed.anova(*fits, **options)


@pytest.mark.parametrize("formula", REFERENCES["ranova"])
def test_ranova(formula):
    assert_columns(lmer(formula).ranova(), REFERENCES["ranova"][formula], 1e-6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("(0 + x | g)", {"(0 + x | g)": 1}),
        ("(1 | g) + diag(0 + c | h)", {"(1 | g)": 1, "diag(0 + c | h)": 2}),
        ("diag(1 + x + t | g)", {"x in diag(1 + x + t | g)": 1, "t in diag(1 + x + t | g)": 1}),
        ("ar1(0 + factor(k) | g)", {"ar1(0 + factor(k) | g)": 2}),
        ("(x * c | h)", {"x:c in (1 + x + c + x:c | h)": 4}),
    ],
)
def test_ranova_reduces_only_to_nested_models(term, expected):
    assert lmer(f"y ~ x + {term}").ranova()["df"][1:].to_dict() == expected


def test_ranova_estimates_the_dispersion_anew():
    table = lmer("y ~ c + (1 | g)", dispersion="~ c", REML=False).ranova()
    cells = DATA.groupby("c")["y"]
    assert -2 * table["loglik"].iloc[1] == pytest.approx(cells.size() @ (np.log(2 * np.pi * cells.var(ddof=0)) + 1))


def test_drop1():
    np.testing.assert_allclose(
        crossed().drop1(test="chisq")["chisq"], np.array(REFERENCES["drop1"]["linear"], float), 1e-6
    )
    np.testing.assert_allclose(counts().drop1()["chisq"], np.array(REFERENCES["drop1"]["counts"], float), 1e-4)
    assert counts().ranova()["chisq"].iloc[1] == pytest.approx(REFERENCES["counts"]["ranova"][0], 1e-5)


def test_deletions_keep_the_rows_and_a_replaced_response():
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 7 == 0))
    replaced, direct = lmer(LARGE, data).refit(data["count"].to_numpy()), lmer("count" + LARGE[1:], data.dropna())
    np.testing.assert_allclose(replaced.drop1(test="chisq"), direct.drop1(test="chisq"), 1e-6)
    np.testing.assert_allclose(replaced.ranova(), direct.ranova(), 1e-6)
