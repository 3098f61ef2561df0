"""Prediction, simulation and refitting with offsets, gaps, dates and parts of terms. The table is synthetic."""

import datetime
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")


@pytest.fixture
def d():
    return pd.read_csv(Path(__file__).parents[1] / "references" / "groups.csv")


@pytest.mark.parametrize("argument", ["weights", "offset", "subset"])
def test_update_keeps_an_array_with_its_rows(d, argument):
    series = {"weights": d["w"], "offset": d["z"], "subset": d["z"] > 3}[argument]
    fit = rmixed.lmer("y ~ x + (1 | g)", d, **{argument: series})
    for new in (d.sort_values("x"), d[d["x"] > 0], d.sort_values("x").eval("y = y * y"), d.eval("y = -y\nx = x * x")):
        direct = rmixed.lmer("y ~ x + (1 | g)", new, **{argument: series[new.index]})
        assert fit.update(data=new).criterion == pytest.approx(direct.criterion)
    assert fit.update(data=d.set_index(d.index[::-1])).criterion == pytest.approx(fit.criterion)
    for new in (d.sort_values("x"), d[d["x"] > 0], pd.concat([d, d])):
        with pytest.raises(rmixed.DataError, match=f"Pass {argument}= for the new data"):
            fit.update(data=new.reset_index(drop=True))


def test_update_keeps_positions_and_single_numbers(d):
    fit = rmixed.lmer("y ~ x + (1 | g)", d, subset=[*range(200, 0, -1), 5], weights=2)
    assert fit.update(data=d.sort_values("x")).criterion == pytest.approx(fit.criterion)
    assert fit.update(data=pd.concat([d, d]), subset=None).nobs == 480


def test_an_offset_for_new_rows_stands_for_the_models_own(d):
    fit, new = rmixed.glmer("c ~ x + offset(log(t)) + (1 | g)", d, "poisson"), d.head(3)
    assert_allclose(fit.predict(new, offset=np.log(new["t"])), fit.predict(new))
    assert_allclose(fit.predict(new[["x", "g"]], offset=0), fit.predict(new.assign(t=1)))
    assert fit.simulate(2, 1, newdata=new, offset=0).equals(fit.simulate(2, 1, newdata=new.assign(t=1)))
    both = fit.update(offset=d["z"] / 10)
    assert_allclose(both.predict(new, offset=new["z"] / 10), both.fitted()[:3])
    with pytest.warns(rmixed.DataWarning, match="two offsets"):
        both.predict(new, offset=0)


@pytest.mark.parametrize("spelling", [{"formula": "c ~ x + offset(log(t)) + (1 | g)"}, {"offset": "log(t)"}])
def test_a_new_row_without_exposure_has_no_events(d, spelling):
    fit = rmixed.glmer(**{"formula": "c ~ x + (1 | g)", "data": d, "family": "poisson"} | spelling)
    new = d.head(2).assign(t=[0, d["t"][1]])
    assert_allclose(fit.predict(new), [0, fit.fitted()[1]])
    assert fit.predict(new, type="link")[0] == -np.inf and not fit.simulate(5, 1, newdata=new).loc[0].any()
    for interval in ("confidence", "prediction"):
        assert fit.predict(new, interval=interval).loc[0].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-03-01", periods=20),
        pd.date_range("2024-03-01", periods=20, freq="7h", tz="Europe/Paris"),
        pd.period_range("2024-03", periods=20, freq="M"),
        pd.to_timedelta(range(20), "D"),
        pd.Index([datetime.date(2024, 3, day) for day in range(1, 21)]),
    ],
)
def test_groups_that_are_times_stay_times(d, times):
    by_text = rmixed.lmer("y ~ x + (1 | g)", d).ranef()["g"]
    fit = rmixed.lmer("y ~ x + (1 | day)", d.assign(day=times[pd.factorize(d["g"], sort=True)[0]]))
    for table in (fit.ranef()["day"], fit.coef()["day"], pickle.loads(pickle.dumps(fit)).ranef()["day"]):
        assert table.index.tolist() == times.tolist() and table.index.dtype == times.dtype
    assert_allclose(fit.ranef()["day"], by_text, atol=1e-7)
    assert fit.ranef().to_frame()["level"].tolist() == times.tolist()


def test_excluded_rows_have_gaps_in_every_result(d, tmp_path):
    d = d.assign(x=d["x"].mask(d.index % 10 == 0)).set_index(d["g"].rename("id"))
    fit, omitted = (rmixed.lmer("y ~ x + (1 | g)", d, na_action=action) for action in ("exclude", "omit"))
    fit.save(tmp_path / "fit.rmixed")
    calls = [
        lambda model: model.fitted(),
        lambda model: model.residuals(),
        lambda model: model.residuals("quantile", n=50, seed=1),
        lambda model: model.predict(interval="confidence"),
        lambda model: model.simulate(2, seed=1),
        lambda model: model.influence(),
        lambda model: model.refit(model.simulate(seed=1)).update(REML=False).fitted(),
    ]
    for model in (fit, rmixed.load(tmp_path / "fit.rmixed")):
        for call in calls:
            found = call(model)
            assert found.index.equals(d.index) and found[d["x"].isna().to_numpy()].isna().all(axis=None)
            assert_allclose(found.dropna(), call(omitted), rtol=1e-6)


def test_only_the_subset_is_padded(d):
    d = d.assign(x=d["x"].mask(d.index % 10 == 0))
    fit = rmixed.lmer("y ~ x + (1 | g)", d, na_action="exclude", subset="z > 3")
    assert fit.residuals().isna().equals(d["x"][d["z"] > 3].isna())
    assert fit.refit(fit.fitted() + fit.residuals()).criterion == pytest.approx(fit.criterion)
    lazy = rmixed.lmer("y ~ x + (1 | g)", dd.from_pandas(d, npartitions=2), na_action="exclude", subset="z > 3")
    pd.testing.assert_series_equal(lazy.residuals().compute(), fit.residuals(), atol=1e-6)


def test_the_command_pads_its_predictions(d, tmp_path):
    data, model, output = (str(tmp_path / name) for name in ("data.csv", "fit.rmixed", "out.csv"))
    d.assign(x=d["x"].mask(d.index % 10 == 0)).to_csv(data, index=False)
    assert main(["fit", data, "y ~ x + (1 | g)", "--na-action", "exclude", "--save", model]) == 0
    assert main(["predict", model, "-o", output]) == 0
    assert (pd.read_csv(output)["prediction"].isna() == (d.index % 10 == 0)).all()


def test_part_of_a_term(d):
    fit, new = rmixed.lmer("y ~ x + (x | g)", d), d.head(3)
    assert_allclose(fit.predict(new, re_form="~ (1 | g)"), [13.442652, 13.977857, 13.424662], rtol=1e-4)  # lme4 2.0-6
    parts = [fit.predict(re_form=form) for form in ("~ (1 | g)", "~ (0 + x | g)", "~0", "~ (x || g)")]
    assert_allclose(parts[0] + parts[1] - parts[2], fit.fitted())
    assert_allclose(parts[3], fit.fitted())
    with pytest.raises(rmixed.OptionError, match="whole terms"):
        fit.predict(new, re_form="~ (1 | g)", interval="prediction")


def test_a_part_that_is_left_out_needs_no_column(d):
    fit = rmixed.lmer("y ~ 1 + (x + k | g)", d)
    found = fit.predict(d[["g"]], re_form="~ (1 | g)", interval="confidence")
    assert_allclose(found, fit.predict(d.assign(x=0.0, k="u"), interval="confidence"))


def test_simulated_slopes_are_drawn_given_the_kept_intercepts():
    fit = rmixed.lmer("Reaction ~ Days + (Days | Subject)", rmixed.datasets.load("sleepstudy"))
    new, (mode, _) = {"Days": [0, 1000], "Subject": "309"}, fit.ranef()["Subject"].loc["309"]
    start, end = fit.simulate(4000, seed=1, newdata=new, re_form="~ (1 | Subject)").to_numpy()
    (a, b), (_, c) = fit.varcorr()["Subject"].to_numpy()
    slopes = (end - start) / 1000 - fit.fixef()["Days"]
    assert_allclose([start.mean() - fit.fixef().iloc[0], start.std()], [mode, fit.sigma], rtol=0.04)
    assert_allclose([slopes.mean(), slopes.std()], [b / a * mode, np.sqrt(c - b * b / a)], atol=0.25)


def test_new_rows_of_one_group_share_its_effect(d):
    fit = rmixed.lmer("y ~ x + (1 | g)", d, weights="w")
    new = pd.DataFrame({"x": 0.0, "g": ["g00", "g00", "A", "A", "B", None], "w": [1, 1, 1, 4, 1, 1]})
    between, within = fit.varcorr()["g"].iloc[0, 0], np.diag(fit.sigma**2 / new["w"][:5])
    for re_form, groups in (("~0", [0, 0, 1, 1, 2]), (None, [np.nan, np.nan, 1, 1, 2])):
        draws = fit.simulate(3000, seed=1, newdata=new, re_form=re_form, allow_new_levels=True)
        centred = draws[:5].sub(fit.predict(new[:5], re_form=re_form, allow_new_levels=True), axis=0)
        white = np.linalg.solve(np.linalg.cholesky(between * np.equal.outer(groups, groups) + within), centred)
        assert np.abs(white @ white.T / 3000 - np.eye(5)).max() < 0.08 and draws.loc[5].isna().all()
    with pytest.raises(rmixed.DataError, match="allow_new_levels"):
        fit.simulate(newdata=new[:5], re_form=None)
    assert fit.simulate(2, seed=1, newdata=d).equals(fit.simulate(2, seed=1))


def test_new_rows_take_their_trials_from_weights_or_the_response(d, tmp_path):
    rmixed.glmer("cbind(s, n - s) ~ x + (1 | g)", d, "binomial").save(tmp_path / "fit.rmixed", data=False)
    fit = rmixed.load(tmp_path / "fit.rmixed")
    draws = fit.simulate(3, seed=1, newdata=d)
    assert draws.equals(fit.simulate(3, seed=1, newdata=d[["x", "g", "n"]], weights="n"))
    assert_allclose(counts := draws.mul(d["n"], axis=0), counts.round(), atol=1e-9)
    with pytest.raises(rmixed.OptionError, match="trials"):
        fit.simulate(newdata=d[["x", "g"]])


def test_bootstrap_that_keeps_the_random_effects(d):
    fit, new = rmixed.lmer("y ~ f + x + (1 | g)", d), d.head(2)
    result = fit.bootstrap(100, seed=1, re_form=None, statistic=lambda model: model.predict(new))
    assert_allclose(result.estimates.std(), [0.386, 0.417], rtol=0.3)  # lme4 2.0-6, bootMer(use.u = TRUE)


def test_refit_with_successes_and_failures(d):
    formula = "cbind(s, n - s) ~ x + f + (1 | g)"
    fit = rmixed.glmer(formula, d, "binomial")
    assert fit.refit(np.c_[d["s"], d["n"] - d["s"]]).loglik == pytest.approx(-415.8081, abs=1e-3)  # lme4 2.0-6
    other = d.assign(n=d["n"] + d["c"], copies=1 + d["b"])
    again = rmixed.glmer(formula, d, "binomial", weights=1 + d["b"]).refit(other.eval("r = n - s")[["s", "r"]])
    direct = rmixed.glmer(formula, other, "binomial", weights="copies")
    assert_allclose(
        [m.loglik for m in (again, again.update(". ~ . - f"))], [direct.loglik, direct.update(". ~ . - f").loglik]
    )
    shares = rmixed.glmer("I(s / n) ~ x + f + (1 | g)", d, "binomial", weights="n")
    assert shares.refit(np.c_[d["s"], d["n"] - d["s"]]).loglik == pytest.approx(fit.loglik)
    with pytest.raises(rmixed.DataError, match="do not add up"):
        shares.refit(np.c_[d["s"], d["n"]])


def test_refit_with_the_responses_own_labels(d):
    fit = rmixed.glmer("k ~ x + (1 | g)", d, "binomial")
    assert_allclose(fit.refit(d["k"].map({"u": "v", "v": "u"})).fixef(), -fit.fixef(), atol=1e-5)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda d: rmixed.glmer("c ~ x + (1 | g)", d, "quasipoisson"), "nbinom1"),
        (lambda d: rmixed.lmer("f ~ x + (1 | g)", d), r"3 levels.*I\(f == 'c'\)"),
        (lambda d: rmixed.lmer("y ~ x + (1 | g)", d).update(link="log"), "call glmer"),
    ],
)
def test_advice_leads_to_the_model_that_was_asked_for(d, call, advice):
    with pytest.raises(rmixed.RmixedError, match=advice):
        call(d)


def test_lmer_sends_a_family_to_glmer():
    with pytest.raises(rmixed.OptionError, match=r"glmer\(formula, data, family='poisson'\)"):
        rmixed.lmer("TICKS ~ (1 | BROOD)", rmixed.datasets.load("grouseticks"), family="poisson")


@pytest.mark.parametrize("options", [{}, {"subset": "z > 2"}, {"subset": "z > 2", "na_action": "exclude"}])
def test_refit_refuses_a_shuffled_response_when_rows_were_left_out(d, options):
    d.loc[d["z"].idxmax(), "x"] = np.nan
    fit = rmixed.lmer("y ~ x + (1 | g)", d, **options)
    response = d["y"][d["z"] > 2] if "na_action" in options else d["y"]
    assert fit.refit(response).criterion == pytest.approx(fit.criterion)
    with pytest.raises(rmixed.DataError, match="in another order"):
        fit.refit(response.sample(frac=1, random_state=0))
