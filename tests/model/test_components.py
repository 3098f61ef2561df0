"""Tests, means and tables of the zero inflation and the dispersion, beside glmmTMB and emmeans."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rmixed

REFERENCE = json.loads((Path(__file__).parents[1] / "references" / "components.json").read_text())
DATA, FIXED = pd.DataFrame(REFERENCE["data"]), REFERENCE["fixed"]
ZEROS, SPREAD = "zero_inflation", "dispersion"


@cache
def counts():
    return rmixed.glmer(
        "y ~ x + (1 | g)", DATA, "negative_binomial", zero_inflation="~ f * h + z", dispersion="~ h + x"
    )


@cache
def linear():
    return rmixed.lmer("w ~ x + (1 | g)", DATA, dispersion="~ f + z", reml=False)


@pytest.mark.parametrize(("component", "key"), [(ZEROS, "zi"), (SPREAD, "disp")])
def test_coefficients_and_their_covariance(component, key):
    fit = counts()
    assert_allclose(fit.fixef(component), FIXED[key], atol=2e-4)
    assert_allclose(fit.vcov(component), FIXED[f"{key}_vcov"], atol=2e-4)
    table = fit.tidy(component=component, conf_int=True)
    assert_allclose(table["std_error"] ** 2, np.diag(FIXED[f"{key}_vcov"]), rtol=2e-3)
    assert table.index.equals(fit.fixef(component).index)


@pytest.mark.parametrize(
    ("key", "specs", "component", "scale"),
    [("zi_means", "f", ZEROS, "link"), ("zi_chances", "f", ZEROS, "response"), ("disp_means", "h", SPREAD, "link")],
)
def test_marginal_means(key, specs, component, scale):
    means = counts().emmeans(specs, component=component, type=scale)
    assert_allclose(means[["estimate", "std_error"]], pd.DataFrame(FIXED[key]), atol=3e-4)


def test_slopes_and_joint_tests():
    fit = counts()
    assert_allclose(fit.emtrends("f", "z", component=ZEROS)["estimate"], FIXED["zi_slopes"], atol=2e-4)
    for table in fit.joint_tests(component=ZEROS), fit.anova(component=ZEROS):
        assert table["chisq"].to_dict() == pytest.approx(FIXED["zi_joint"], abs=0.01)


def test_deletions_and_contrasts():
    fit = counts()
    assert fit.drop1("z", component=ZEROS).loc["z", "chisq"] == pytest.approx(FIXED["without_z"], abs=1e-3)
    wald = fit.drop1(component=ZEROS, test="F")["chisq"]
    assert wald.to_dict() == pytest.approx({term: FIXED["zi_joint"][term] for term in ("z", "f:h")}, abs=0.01)
    assert fit.contest(["fb:hv", "fc:hv"], component=ZEROS)["chisq"].iloc[0] == pytest.approx(wald["f:h"])


def test_the_dispersion_of_a_linear_model():
    fit = linear()
    smaller = rmixed.lmer("w ~ x + (1 | g)", DATA, dispersion="~ z", reml=False)
    ratio = fit.drop1(component=SPREAD).loc["f", "chisq"]
    assert ratio == pytest.approx(smaller.criterion - fit.criterion, abs=1e-5)
    assert fit.anova(component=SPREAD).loc["f", "chisq"] == pytest.approx(ratio, rel=0.1)
    assert_allclose(np.diag(fit.vcov(SPREAD)), fit.dispersion()["std_error"] ** 2)
    variances = fit.emmeans("f", component=SPREAD, type="response", at={"z": 0})
    assert variances["estimate"].iloc[0] == pytest.approx(fit.sigma**2)
    assert variances.pairs()["estimate"].iloc[0] == pytest.approx(np.exp(-fit.fixef(SPREAD)["fb"]))


def test_the_mean_is_the_default():
    fit = linear()
    pd.testing.assert_frame_equal(fit.tidy(component="mean"), fit.tidy())
    pd.testing.assert_frame_equal(fit.anova(component="mean"), fit.anova())
    assert not fit.ranef(component=SPREAD) and not fit.coef(SPREAD)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.fixef(ZEROS), "no zero_inflation formula"),
        (lambda fit: fit.anova(component="dispersoin"), "dispersion"),
        (lambda fit: fit.vcov([SPREAD]), "component"),
        (lambda fit: fit.tidy("kenward-roger", component=SPREAD), "only ddf='asymptotic'"),
        (lambda fit: fit.emmeans("x", component=SPREAD), "A predictor in specs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rmixed.OptionError, match=message):
        call(linear())


@pytest.mark.parametrize("model", [counts, linear])
@pytest.mark.parametrize("data", [True, False])
def test_a_saved_model_keeps_the_covariances(model, data, tmp_path):
    model().save(tmp_path / "fit.rmixed", data=data)
    loaded = rmixed.load(tmp_path / "fit.rmixed")
    pd.testing.assert_frame_equal(loaded.anova(component=SPREAD), model().anova(component=SPREAD))


def test_a_hurdle_with_a_level_of_only_zeros_is_its_positive_part():
    for level in "ac":
        data, formula = DATA.assign(y=DATA["y"] * (DATA["f"] != level)), "y ~ f + x + (1 | g)"
        with pytest.warns(rmixed.RankDeficiencyWarning):
            hurdle = rmixed.glmer(formula, data, "truncated_poisson", zero_inflation="~ 1")
        positive = rmixed.glmer(formula, data[data["y"] > 0], "truncated_poisson")
        for kind in 1, 2, 3:
            assert_allclose(
                hurdle.anova(kind)[["chisq", "num_df"]], positive.anova(kind)[["chisq", "num_df"]], rtol=1e-3
            )
        means, expected = (fit.emmeans("f", at={"x": 0.5}) for fit in (hurdle, positive))
        assert not means.loc[level, "estimable"]
        assert_allclose(means.drop(index=level)["estimate"], expected["estimate"], atol=1e-4)
        new = {"f": ["b"], "x": [1.0]}
        assert_allclose(*(fit.predict(new, re_form="~0", type="link") for fit in (hurdle, positive)), atol=1e-4)


def test_a_slope_leaves_out_that_of_an_offset():
    data = DATA.assign(effort=np.exp(DATA["z"] / 3))
    fit = rmixed.lmer("w ~ effort + offset(log(effort)) + (1 | g)", data)
    assert fit.emtrends("1", var="effort")["estimate"].iloc[0] == pytest.approx(fit.fixef()["effort"])


def test_the_hooks_of_maketables_have_every_part_under_the_names_of_statsmodels():
    names = counts().__maketables_coef_table__.index.tolist()
    assert names[:4] == ["Intercept", "x", "Zero inflation, Intercept", "Zero inflation, f[T.b]"]
    assert "Zero inflation, f[T.c]:h[T.v]" in names and names[-1] == "Dispersion, x"
    cells = rmixed.lm("w ~ 0 + f + factor(g == '1') + I(x > 0)", DATA).__maketables_coef_table__.index.tolist()
    assert cells == ["f[a]", "f[b]", "f[c]", 'C(g == "1")[T.True]', "I(x > 0)[T.True]"]


@pytest.mark.parametrize("component", [ZEROS, SPREAD])
def test_a_dropped_column_of_any_predictor_is_reported(component):
    data = DATA[(DATA["f"] != "c") | (DATA["h"] != "v")]
    with pytest.warns(rmixed.RankDeficiencyWarning, match=f"of {component}=.*fc:hv"):
        fit = rmixed.glm("y ~ x", data, "negative_binomial", **{component: "~ f * h"})
    assert "fc:hv" in str(fit.summary()) and "fc:hv" in rmixed.model_table([fit]).to_text()
    assert fit.emmeans(["f", "h"], component=component)["estimable"].tolist() == [True] * 5 + [False]
    with pytest.warns(rmixed.RankDeficiencyWarning, match=f"1 of the new rows.*{component}="):
        fit.predict({"x": 0.0, "f": ["a", "c"], "h": "v"}, type="zprob" if component == ZEROS else "disp")


def test_leverage_with_extra_zeros_is_from_the_expected_information():
    fit = rmixed.glm("y ~ x", DATA.assign(y=DATA["y"] // 4), "poisson", zero_inflation="~ z")
    mean, extra = (fit.predict(type=scale).to_numpy()[:, None] for scale in ("conditional", "zprob"))

    def chances(step):
        return (1 - extra) * stats.poisson.pmf(np.arange(60), mean * np.exp(step)) + extra * (np.arange(60) == 0)

    information = (((chances(1e-5) - chances(-1e-5)) / 2e-5) ** 2 / chances(0.0)).sum(1)
    X = fit.model_matrix().to_numpy()
    assert_allclose(fit.influence()["leverage"], information * (X @ fit.vcov().to_numpy() * X).sum(1), rtol=1e-6)


@cache
def random_zeros():
    return rmixed.glmer("y ~ x + (1 | g)", DATA, "negative_binomial", zero_inflation="~ z + (1 | g)")


def test_random_effects_of_the_zeros():
    fit, expected, levels = random_zeros(), REFERENCE["random"], [str(g) for g in range(1, 21)]
    assert_allclose(fit.ranef()["g"].loc[levels, "(Intercept)"], expected["modes"], atol=1e-3)
    assert_allclose(fit.ranef(component=ZEROS)["g"].loc[levels, "(Intercept)"], expected["zi_modes"], atol=1e-3)
    assert fit.varcorr_se().loc["sd_(Intercept)|zero_inflation.g", "estimate"] == pytest.approx(
        expected["zi_sd"], abs=1e-3
    )
    assert fit.ranova().loc["zero_inflation: (1 | g)", "chisq"] == pytest.approx(expected["without_term"], abs=1e-3)
    assert fit.influence()["leverage"].min() > 0 and 15 < fit.influence()["leverage"].sum() < 22


@pytest.mark.parametrize("scale", ["link", "response", "conditional", "zprob"])
@pytest.mark.parametrize(("key", "re_form"), [("own", None), ("population", "~0")])
def test_predictions_with_random_effects_of_the_zeros(scale, key, re_form):
    expected = REFERENCE["random"]["predictions"][scale][key]
    found = random_zeros().predict(REFERENCE["random"]["new"], type=scale, re_form=re_form, interval="confidence")
    assert_allclose(found["prediction"], expected["fit"], rtol=1e-3)
    assert_allclose(found["std_error"], expected["se.fit"], rtol=5e-3)


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_term_of_the_dispersion_is_named_so_and_explains_no_variance():
    formula = "w ~ x + (1 | p | g) + (1 | f)"
    fit = rmixed.glmer("w ~ x + (1 | f)", DATA, "gaussian", dispersion="~ 1 + (1 | g)")
    assert "sd_(Intercept)|dispersion.g" in fit.varcorr_se().index
    assert fit.icc(by_group=True).index.tolist() == ["f"]
    linked, smaller = (
        rmixed.glmer(formula, DATA, "gaussian", dispersion="~ (1 | p | g)"),
        rmixed.lmer("w ~ x + (1 | f)", DATA, reml=False),
    )
    assert linked.ranova().iloc[1][["chisq", "df"]].tolist() == pytest.approx(
        [smaller.criterion - linked.criterion, 3], abs=1e-4
    )
