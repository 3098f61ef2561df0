"""The fitted model as a user holds it."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from tests.mixed.support import dataset, quiet_lmer

FORMULA = "Reaction ~ Days + (Days | Subject)"


@pytest.fixture(scope="module")
def sleep():
    return dataset("sleepstudy")


@pytest.fixture(scope="module")
def fit(sleep):
    return rmixed.lmer(FORMULA, sleep)


def test_a_model_cannot_be_changed(fit):
    with pytest.raises(AttributeError, match="cannot be changed"):
        fit.sigma = 1.0
    before = pickle.dumps((fit.fixef(), fit.ranef()["Subject"], fit.theta, fit.varcorr()["Subject"], fit.fitted()))
    fixed, modes, theta, block, fitted = (
        fit.fixef(),
        fit.ranef()["Subject"],
        fit.theta,
        fit.varcorr()["Subject"],
        fit.fitted(),
    )
    fixed.iloc[0] = modes.iloc[0, 0] = theta[0] = block.iloc[0, 0] = fitted.iloc[0] = 0.0
    assert before == pickle.dumps(
        (fit.fixef(), fit.ranef()["Subject"], fit.theta, fit.varcorr()["Subject"], fit.fitted())
    )


def test_the_data_are_neither_changed_nor_followed(sleep):
    frame = sleep.copy()
    fit = rmixed.lmer(FORMULA, frame, weights="w", offset="o")
    pd.testing.assert_frame_equal(frame, sleep)
    residuals = fit.residuals()
    frame.loc[:, ["Reaction", "Days", "o"]] = 0
    pd.testing.assert_series_equal(fit.residuals(), residuals)
    assert_allclose(fit.update(REML=True).criterion, fit.criterion)


def test_rows_keep_their_labels(sleep):
    frame = sleep.set_axis([f"r{i}" for i in range(180)])
    frame.loc["r3", "Days"] = np.nan
    fit = rmixed.lmer(FORMULA, frame)
    assert list(fit.fitted().index) == list(fit.residuals().index) == list(frame.index.drop("r3"))
    predicted = fit.predict(frame)
    assert list(predicted.index) == list(frame.index) and np.isnan(predicted["r3"])
    assert_allclose(predicted.drop("r3"), fit.fitted())


def test_prediction_by_level(fit, sleep):
    new = pd.DataFrame({"Days": [2, 2], "Subject": ["308", "nobody"]})
    with pytest.raises(rmixed.DataError, match="nobody"):
        fit.predict(new)
    own, population = fit.coef()["Subject"].loc["308"] @ [1, 2], fit.fixef() @ [1, 2]
    assert_allclose(fit.predict(new, allow_new_levels=True), [own, population])
    assert_allclose(fit.predict(new[["Days"]], re_form="~0"), [population] * 2)


def test_prediction_with_some_of_the_terms():
    frame = rmixed.datasets.load("Penicillin")
    fit = rmixed.lmer("diameter ~ (1 | plate) + (1 | sample)", frame)
    want = fit.coef()["sample"].loc[frame["sample"], "(Intercept)"]
    assert_allclose(fit.predict(re_form="~ (1 | sample)"), want)
    assert_allclose(fit.predict(frame[["sample"]], re_form="~ (1 | sample)"), want)


def test_a_prediction_that_the_data_do_not_determine_warns(sleep):
    frame = sleep.assign(hours=24 * sleep["Days"] + 6)
    with pytest.warns(rmixed.RankDeficiencyWarning, match="hours"):
        fit = rmixed.lmer("Reaction ~ Days + hours + (1 | Subject)", frame)
    assert_allclose(fit.predict(frame), fit.fitted())
    with pytest.warns(rmixed.RankDeficiencyWarning, match="1 of the new rows"):
        fit.predict({"Days": [1, 1], "hours": [30, 31]}, re_form="~0")


def test_refit_equals_a_new_fit(sleep):
    frame = sleep.assign(other=np.random.default_rng(0).normal(sleep["Reaction"], 30))
    frame.loc[5, "Days"] = np.nan
    for options in ({"weights": "w", "offset": "o"}, {"dispersion": "~ late"}):
        fit, want = (quiet_lmer(f"{y} ~ Days + (Days | Subject)", frame, **options) for y in ("Reaction", "other"))
        for response in (frame["other"], frame["other"].drop(5).to_numpy()):
            got = fit.refit(response)
            assert_allclose(got.criterion, want.criterion, atol=1e-6, rtol=0)
            assert_allclose(got.residuals(), want.residuals(), atol=1e-2)


def test_update_after_a_refit_keeps_the_new_response(fit, sleep):
    other = np.random.default_rng(0).normal(sleep["Reaction"], 30)
    want = rmixed.lmer("Reaction ~ Days + (1 | Subject)", sleep.assign(Reaction=other))
    got = fit.refit(other).update(". ~ Days + (1 | Subject)")
    assert_allclose(got.criterion, want.criterion, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("response", "words"),
    [(np.ones(5), "180 rows"), (np.full(180, np.nan), "missing"), (["a"] * 180, "numbers"), (np.ones(180), "constant")],
)
def test_refit_refuses(fit, response, words):
    with pytest.raises(rmixed.DataError, match=words):
        fit.refit(response)


def test_update(fit, sleep):
    for formula, changes, want in [
        (". ~ . + late", {}, rmixed.lmer(FORMULA + " + late", sleep)),
        ("log(.) ~ .", {"REML": False}, rmixed.lmer("log(Reaction) ~ Days + (Days | Subject)", sleep, REML=False)),
        (". ~ Days + (Days || Subject)", {}, rmixed.lmer("Reaction ~ Days + (Days || Subject)", sleep)),
        (None, {"data": sleep[20:], "weights": "w"}, rmixed.lmer(FORMULA, sleep[20:], weights="w")),
        (None, {"dispersion": "~ late"}, rmixed.lmer(FORMULA, sleep, dispersion="~ late")),
    ]:
        assert_allclose(fit.update(formula, **changes).criterion, want.criterion, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"optimizer": "bobyqa"}, "'ntr', 'cg', 'lbfgs'"),
        ({"REML": "False"}, "True or False"),
        ({"REML": False, "reml": True}, "disagree"),
        ({"start": [1, 0]}, "3 values"),
        ({"start": [1, np.nan, 1]}, "finite"),
        ({"control": {"starts": 3}}, "rmixed.Control"),
    ],
)
def test_bad_options(sleep, options, words):
    with pytest.raises(rmixed.OptionError, match=words):
        rmixed.lmer(FORMULA, sleep, **options)


def test_both_spellings_of_reml(fit, sleep):
    criteria = [rmixed.lmer(FORMULA, sleep, reml=False), fit.refit(reml=False), fit.refit(REML=False)]
    assert_allclose([other.criterion for other in criteria], 1751.9393445, atol=1e-6, rtol=0)
    with pytest.raises(rmixed.OptionError, match="use update"):
        fit.refit(weights="w")


def test_a_singular_optimum_is_exact_and_announced():
    with pytest.warns(rmixed.SingularFitWarning, match=r"\(1 \| Batch\) has rank 0") as caught:
        fit = rmixed.lmer("Yield ~ (1 | Batch)", rmixed.datasets.load("Dyestuff2"))
    assert caught[0].filename == __file__
    assert fit.converged and fit.is_singular and fit.theta[0] == 0.0
    assert not fit.ranef(cond_var=True).cond_sd["Batch"].any(axis=None)


def test_a_run_that_is_cut_short_says_so(sleep):
    with pytest.warns(rmixed.ConvergenceWarning, match="limit on iterations"):
        fit = rmixed.lmer(FORMULA, sleep, control=rmixed.Control(max_iterations=1, warm_steps=0, starts=1))
    assert not fit.converged and fit.convergence.certificate.remaining_decrease > 1e-3


def test_verbose_shows_the_iterations(sleep, capsys):
    rmixed.lmer(FORMULA, sleep, verbose=True)
    assert "1743.6282" in capsys.readouterr().out.splitlines()[-1]


HEAVY = """numba matplotlib statsmodels sklearn joblib dask sksparse threadpoolctl scipy.stats scipy.optimize
scipy.interpolate scipy.spatial scipy.sparse.csgraph rmixed.mixed.generalized rmixed.mixed.nonlinear rmixed.mixture
rmixed.doubly_stochastic rmixed.io rmixed.inference.means rmixed.inference.resampling rmixed.report.plots
rmixed.mixed.linear.residuals.within_subject rmixed.formula.related.pedigree"""


def test_a_small_fit_imports_nothing_heavy():
    code = f"""import gc, sys, pandas, scipy.linalg, formulaic
before, heavy = set(sys.modules), {HEAVY.split()}
import rmixed
fit = rmixed.lmer({FORMULA!r}, rmixed.datasets.load("sleepstudy"))
str(fit)
print(*(set(sys.modules) - before) & {{*heavy, "scipy.special"}})
str(fit.summary())
print(*(set(sys.modules) - before) & set(heavy))
assert gc.isenabled()"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []


def test_a_repeated_factor_gives_lme4s_term_names(sleep):
    fit = quiet_lmer("Reaction ~ (Days || Subject) + (1 | Subject:late)", sleep)
    assert list(fit.varcorr()) == ["Subject.late", "Subject", "Subject.1"]
    assert list(fit.ranef()) == ["Subject:late", "Subject"]


def test_numbers_with_leading_zeros_do_not_become_a_factor_silently(sleep):
    with pytest.warns(rmixed.DataWarning, match="Days is text that spells numbers"):
        rmixed.lmer("Reaction ~ Days + (1 | Subject)", sleep.assign(Days=sleep["Days"].map("{:02.0f}".format)))
