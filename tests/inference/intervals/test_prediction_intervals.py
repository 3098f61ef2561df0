"""Intervals around predictions, R², the ICC and influence, against R and dense formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rmixed
from tests.inference.interval_cases import R, model, quietly, slopes, table


def dense_errors(fit, old, new):
    """Of the best linear predictor of y ~ x + (x | g) + (1 | h), from the joint covariance of all rows."""
    both = pd.concat([old, new])
    X, g, h, n = np.column_stack([np.ones(len(both)), both["x"]]), both["g"].to_numpy(), both["h"].to_numpy(), len(old)
    blocks = fit.varcorr()
    K = X @ blocks["g"].to_numpy() @ X.T * (g[:, None] == g) + blocks["h"].iloc[0, 0] * (h[:, None] == h)
    inverse = np.linalg.inv(K[:n, :n] + np.diag(fit.sigma**2 / old["w"]))
    rest = X[n:] - K[n:, :n] @ inverse @ X[:n]
    fixed = rest @ np.linalg.inv(X[:n].T @ inverse @ X[:n]) @ rest.T
    return np.sqrt(np.diag(K[n:, n:] - K[n:, :n] @ inverse @ K[:n, n:] + fixed))


@pytest.mark.parametrize("groups", [10, 60])
def test_errors_for_known_new_and_never_combined_levels(groups):
    old = slopes(1, (2.0, 1.0, 1.5), groups, 4 * groups)
    fit = quietly("y ~ x + (x | g) + (1 | h)", old, weights="w")
    new = pd.DataFrame([(g, h) for g in (0, 3, 7, 999) for h in (0, 2, 4, 9)], columns=["g", "h"])
    new = new.assign(x=np.linspace(-1, 3, 16), w=np.linspace(0.5, 4, 16))
    errors = dense_errors(fit, old, new)
    mean = fit.predict(new, allow_new_levels=True, interval="confidence", level=0.9, ddf="asymptotic")
    np.testing.assert_allclose(mean["std_error"], errors, rtol=1e-8)
    np.testing.assert_allclose(mean["upper"], fit.predict(new, allow_new_levels=True) + 1.6448536 * errors, atol=1e-5)
    single = fit.predict(new, allow_new_levels=True, interval="prediction")
    np.testing.assert_allclose(single["std_error"] ** 2, errors**2 + fit.sigma**2 / new["w"], rtol=1e-8)
    without = fit.predict(new.drop(columns="g"), re_form="~ (1 | h)", allow_new_levels=True, interval="prediction")
    pd.testing.assert_frame_equal(without, fit.predict(new.assign(g=999), allow_new_levels=True, interval="prediction"))


def test_the_population_mean_has_the_intervals_of_emmeans():
    got = model("sleepstudy").predict({"Days": [0, 4, 12]}, re_form="~0", interval="confidence")
    pd.testing.assert_frame_equal(got.iloc[:, 1:], pd.DataFrame(R["population"]), rtol=1e-4)


def test_a_new_group_has_the_classical_degrees_of_freedom():
    groups = table("Dyestuff")["Yield"].to_numpy().reshape(6, 5)
    parts = np.array([5 * groups.mean(1).var(ddof=1) * (1 / 5 + 1 / 30), groups.var(1, ddof=1).mean() * 4 / 5])
    want = stats.t.interval(0.95, parts.sum() ** 2 / (parts**2 / [5, 24]).sum(), groups.mean(), parts.sum() ** 0.5)
    got = model("dyestuff").predict({"Batch": ["new"]}, allow_new_levels=True, interval="prediction")
    np.testing.assert_allclose(got[["lower", "upper"]].iloc[0], want, atol=0.01)


def test_rows_keep_their_places_and_gaps():
    fit, data = model("uncorrelated"), table("sleepstudy")
    new = data.iloc[[5, 20, 170]].assign(Days=[5, np.nan, 0])
    for re_form in (None, "~ (0 + Days | Subject)", "~0"):
        for interval in ("confidence", "prediction"):
            got, own = (fit.predict(rows, re_form=re_form, interval=interval) for rows in (new, None))
            assert got.loc[20].isna().all()
            pd.testing.assert_frame_equal(got.drop(20), own.loc[[5, 170]], rtol=1e-6)
    assert fit.predict(new.iloc[:0], interval="prediction").shape == (0, 4)


def test_a_dispersion_model_sets_the_width():
    fit, new = model("unequal"), table("Orthodont").iloc[[0, -1]]
    mean, single = (fit.predict(new, interval=kind)["std_error"] for kind in ("confidence", "prediction"))
    np.testing.assert_allclose(single**2 - mean**2, np.exp(fit.dispersion()["estimate"].cumsum()), rtol=1e-8)


def test_generalised_intervals_on_both_scales():
    fit, new = model("cbpp"), table("cbpp").head(3)
    link, mean = (fit.predict(new, interval="confidence", type=scale) for scale in ("link", "response"))
    np.testing.assert_allclose(mean[["lower", "upper"]], special.expit(link[["lower", "upper"]]))
    nodes, weights = special.roots_hermitenorm(40)
    chances = special.expit(link["prediction"].iloc[0] + link["std_error"].iloc[0] * nodes)
    cumulative = stats.binom.cdf(np.arange(201)[:, None], 200, chances) @ weights / weights.sum()
    got = fit.predict(new, interval="prediction", weights=200).iloc[0]
    np.testing.assert_allclose(got[["lower", "upper"]], np.searchsorted(cumulative, [0.025, 0.975]) / 200, atol=0.011)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sleepstudy", {"interval": "predict"}, "Did you mean 'prediction'"),
        ("sleepstudy", {"interval": "confidence", "level": 0}, "between 0 and 1"),
        ("sleepstudy", {"interval": "confidence", "ddf": "kenward-roger"}, "only the fixed effects"),
        ("cbpp", {"interval": "prediction", "type": "link"}, "scale of the link"),
        ("cbpp", {"interval": "prediction", "newdata": {"period": ["1"], "herd": ["1"]}}, "trials"),
    ],
)
def test_what_does_not_apply_says_so(name, options, message):
    with pytest.raises(rmixed.OptionError, match=message):
        model(name).predict(**options)


@pytest.mark.parametrize("name", R["explained"])
def test_r2_and_icc_are_those_of_performance(name):
    np.testing.assert_allclose(model(name).r2(), R["explained"][name]["r2"], atol=2e-4)
    np.testing.assert_allclose(model(name).icc(), R["explained"][name]["icc"], atol=2e-4)


def test_the_icc_by_group():
    assert model("penicillin").icc(by_group=True).to_dict() == pytest.approx(R["icc_by_group"], abs=1e-4)


@pytest.mark.parametrize("name", R["rows"])
def test_leverage_and_cooks_distance_are_lme4s(name):
    pd.testing.assert_frame_equal(model(name).influence()[:20], pd.DataFrame(R["rows"][name]), rtol=1e-3)


def test_deleting_groups_is_as_in_lme4():
    got, want = model("sleepstudy").influence("Subject"), R["groups"]
    for name in ("dfbeta", "dfbetas"):
        np.testing.assert_allclose(got.filter(like=f"{name}_"), want[name], atol=1e-3)
    np.testing.assert_allclose(got["cooks_distance"] * (18 - 2) / 18, want["cooks_distance"], rtol=1e-3)


def test_deleting_a_level_removes_those_nested_in_it():
    fit, data = model("pastes"), table("Pastes")
    got, want = fit.influence("batch").loc["C"], quietly(fit.formula, data[data["batch"] != "C"])
    assert got["n"] == 6
    assert got["dfbeta_(Intercept)"] == pytest.approx((want.fixef() - fit.fixef()).item())
    np.testing.assert_allclose(got.iloc[-3:], want.varcorr().to_frame()["sdcor"], rtol=1e-3)


def test_a_level_that_a_coefficient_needs_is_reported():
    fit = rmixed.lmer("Yield ~ I(Batch == 'A') + (1 | Batch)", table("Dyestuff"))
    with pytest.warns(rmixed.ConvergenceWarning, match="cannot be estimated without the rows of '?A"):
        assert fit.influence("Batch")["cooks_distance"].isna().tolist() == [True] + 5 * [False]
    with pytest.raises(rmixed.OptionError, match="Did you mean 'Batch'"):
        fit.influence("batch")
