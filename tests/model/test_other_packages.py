"""Fits in the real marginaleffects and maketables, which the extra `interop` installs."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.model.kinds import KINDS

me, mt = pytest.importorskip("marginaleffects"), pytest.importorskip("maketables")
pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
compares_factors = pytest.mark.skipif(
    int(pl.__version__.partition(".")[0]) > 1, reason="marginaleffects 0.6 needs Polars 1 to compare levels"
)

SLEEP, CAKE, CBPP = map(rmixed.datasets.load, ["sleepstudy", "cake", "cbpp"])
FIT = rmixed.lmer("Reaction ~ Days + (Days | Subject)", SLEEP)
HERDS = rmixed.glmer("cbind(incidence, size - incidence) ~ period + (1 | herd)", CBPP, "binomial")


def numbers(result):
    return np.column_stack([result["estimate"], result["std_error"]])


def test_a_linear_slope_is_its_coefficient():
    slopes = me.avg_slopes(FIT.to_marginaleffects(df=17))
    assert slopes["term"].to_list() == ["Days"]
    assert_allclose(numbers(slopes)[0], FIT.tidy().loc["Days", ["estimate", "std_error"]], rtol=1e-3)
    assert slopes["p_value"][0] == pytest.approx(FIT.tidy().p_value["Days"], rel=0.02)
    by_subject = me.avg_slopes(FIT.to_marginaleffects(), by="Subject")
    assert_allclose(by_subject["estimate"], FIT.coef()["Subject"].Days, rtol=1e-6)
    assert me.hypotheses(FIT.to_marginaleffects(), "b1 = 10")["estimate"][0] == pytest.approx(0.467286)


def test_predictions_are_the_models():
    assert_allclose(me.predictions(FIT.to_marginaleffects())["estimate"], FIT.fitted())
    model = HERDS.to_marginaleffects(re_form="~0")
    found = me.predictions(model, newdata=me.datagrid(model=model, period=["1", "2", "3", "4"]))
    expected = HERDS.predict({"period": list("1234")}, re_form="~0", interval="confidence")
    assert_allclose(numbers(found), expected[["prediction", "std_error"]], rtol=1e-4)
    assert me.plot_predictions(model, condition="period").draw().axes


@compares_factors
def test_an_average_comparison_is_the_delta_method():
    """With the groups' effects held at their estimates, as in R."""
    beta, effects = HERDS.fixef().to_numpy(), HERDS.predict(type="link") - HERDS.predict(type="link", re_form="~0")
    high, low = (1 / (1 + np.exp(-(effects + shift))) for shift in (beta[0] + beta[1], beta[0]))
    slope = np.array([(high * (1 - high) - low * (1 - low)).mean(), (high * (1 - high)).mean(), 0, 0])
    found = me.avg_comparisons(HERDS.to_marginaleffects())
    assert found["contrast"].to_list() == ["2 - 1", "3 - 1", "4 - 1"]
    assert_allclose(numbers(found)[0], [(high - low).mean(), (slope @ HERDS.vcov() @ slope) ** 0.5], rtol=1e-4)


@compares_factors
def test_what_formulaic_could_not_read():
    data = CAKE.rename(columns={"recipe": "group", "temp": "oven heat"}).assign(batch=CAKE.replicate.astype(int) % 3)
    data.loc[4, "angle"] = np.nan
    fit = rmixed.lmer("angle ~ group + scale(`oven heat`) + factor(batch) + (1 | group:replicate)", data)
    found = me.avg_slopes(fit.to_marginaleffects(re_form="~0")).to_pandas().set_index(["term", "contrast"]).estimate
    assert found["group_", "B - A"] == pytest.approx(fit.fixef()["groupB"])
    assert found["batch", "2 - 0"] == pytest.approx(fit.fixef()["factor(batch)2"])
    assert found["oven heat"].item() == pytest.approx(fit.fixef().iloc[3] / data["oven heat"].std(), rel=1e-6)


def test_another_covariance_is_given_as_a_matrix():
    found = me.avg_slopes(FIT.to_marginaleffects(), vcov=4 * FIT.vcov().to_numpy())
    assert found["std_error"][0] == pytest.approx(2 * FIT.tidy().std_error["Days"], rel=1e-3)
    with pytest.raises(rmixed.OptionError, match="not 'HC3'"):
        me.avg_slopes(FIT.to_marginaleffects(), vcov="HC3")


def test_ordered_categories_get_a_row_each():
    data = SLEEP.assign(speed=pd.cut(SLEEP.Reaction, [0, 270, 320, 999], labels=["quick", "middling", "slow"]))
    fit = rmixed.glmer("speed ~ Days + (1 | Subject)", data, "cumulative")
    found = me.avg_predictions(fit.to_marginaleffects()).to_pandas().set_index("group")
    assert found.estimate.to_dict() == pytest.approx(fit.predict().mean().to_dict()) and (found.std_error > 0).all()
    change = fit.predict(data.assign(Days=5)).mean() - fit.predict(data.assign(Days=2)).mean()
    found = me.avg_comparisons(fit.to_marginaleffects(), variables={"Days": [2, 5]}).to_pandas().set_index("group")
    assert found.estimate.to_dict() == pytest.approx(change.to_dict())


def test_an_error_that_would_be_too_small_is_refused():
    fit = rmixed.glmer("incidence ~ period + (1 | herd)", CBPP, "poisson", zero_inflation="~ 1")
    with pytest.raises(rmixed.OptionError, match="type='conditional'"):
        me.avg_predictions(fit.to_marginaleffects())
    assert me.avg_predictions(fit.to_marginaleffects(), vcov=False)["estimate"][0] == pytest.approx(fit.fitted().mean())


def test_maketables_shows_the_models_numbers():
    import statsmodels.formula.api as smf

    table = mt.ETable([FIT, HERDS, smf.ols("Reaction ~ Days", SLEEP).fit()], coef_fmt="b:.2f [ci95l:.2f]")
    cells = table.df.droplevel(0)
    assert cells.loc["Days"].iloc[0] == f"10.47 [{FIT.tidy(conf_int=True).lower['Days']:.2f}]"
    assert [cell[:5] for cell in cells.loc["Intercept"]] == ["251.4", "-1.40", "251.4"]
    assert cells.loc["Observations"].tolist() == ["180", "56", "180"] and cells.loc["Groups: herd"].iloc[1] == "15"
    assert cells.loc["sd(Days | Subject)"].iloc[0] == "5.922" and "tabular" in table.make("tex")
    chosen = mt.ETable([FIT], model_stats=["aic", "r2_conditional", "method"]).df.droplevel(0).iloc[:, 0]
    assert (chosen["R² conditional"], chosen["Method"]) == ("0.799", "REML")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model(kind):
    fit = KINDS[kind].fit(KINDS[kind].data(groups=14, seed=1))
    assert fit.__maketables_coef_table__.b.tolist()[: len(fit.fixef())] == fit.fixef().tolist()
    assert mt.ETable([fit, FIT]).df.droplevel(0).loc["Observations"].iloc[0] == str(fit.nobs)
    if "partitioned" in kind or kind == "two_responses":
        with pytest.raises(rmixed.OptionError, match=r"data|one response"):
            fit.to_marginaleffects()
        return
    model, has_errors = fit.to_marginaleffects(type="link"), not kind.startswith(("smooth", "nonlinear"))
    if not has_errors:
        with pytest.raises(rmixed.OptionError, match=r"would miss.*vcov=False"):
            me.avg_predictions(model)
    found, expected = me.avg_predictions(model, vcov=has_errors), fit.predict(type="link").mean()
    expected = expected[list(found["group"])] if "group" in found.columns else expected
    assert list(found["estimate"]) == pytest.approx(list(np.ravel(expected)))


def test_the_adapter_warns_where_polars_is_too_new_for_factors(monkeypatch):
    monkeypatch.setattr(pl, "__version__", "2.0.0")
    with pytest.warns(rmixed.RmixedWarning, match="levels of 'period'. Run pip install 'polars<2'"):
        HERDS.to_marginaleffects()


def test_a_joint_test_is_the_models():
    with pytest.warns(rmixed.DataWarning, match="places of the coefficients"):
        found = me.hypotheses(HERDS.to_marginaleffects(), joint=[0])["p_value"][0]
    assert found == pytest.approx(HERDS.tidy().p_value["(Intercept)"], rel=1e-4)
    found = me.hypotheses(FIT.to_marginaleffects(df=17), joint=[1])["p_value"][0]
    assert found == pytest.approx(FIT.tidy().p_value["Days"], rel=1e-3)
