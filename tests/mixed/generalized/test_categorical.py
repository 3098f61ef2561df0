"""Unordered categories, against nnet, the binomial family and a change of the reference."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import rmixed
from rmixed import DataWarning, FormulaError, OptionError, glm, glmer

R = json.loads((Path(__file__).parents[2] / "references" / "thresholds.json").read_text())
DATA, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])
FORMULA, ONCE = "mode ~ x + kind + (1 | g)", rmixed.Control(starts=1)


@pytest.fixture(scope="module")
def fit():
    return glmer(FORMULA, DATA, "categorical", control=ONCE)


def test_without_random_terms_it_is_multinom():
    fit, theirs = glm("mode ~ x + kind", DATA, "categorical"), R["choice"]
    assert fit.criterion == pytest.approx(theirs["criterion"])
    assert_allclose(fit.fixef(), theirs["estimate"], atol=1e-5)
    assert_allclose(fit.vcov(), theirs["vcov"], atol=1e-5)
    assert_allclose(fit.predict(NEW), theirs["chances"], atol=1e-5)
    assert fit.drop1(test="chisq").loc["x", ["chisq", "df"]].tolist() == pytest.approx([theirs["without_x"], 2])
    assert (fit.residuals("deviance") ** 2).sum() == pytest.approx(theirs["criterion"])


def test_quadrature_gives_the_likelihood_of_a_plain_grid(fit):
    fit = fit.refit(nAGQ=9)
    axis, weights = np.polynomial.hermite_e.hermegauss(40)
    effects = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2) @ fit._fit.relative_factors[0].T
    etas = np.pad(fit.predict(type="link", re_form="~0").to_numpy() + effects[:, None], ((0, 0), (0, 0), (1, 0)))
    own = special.softmax(etas, axis=2)[:, np.arange(len(DATA)), pd.factorize(DATA["mode"], sort=True)[0]]
    exact = np.log(np.outer(weights, weights).ravel() / (2 * np.pi) @ own.reshape(-1, 24, 10).prod(axis=2)).sum()
    assert fit.loglik == pytest.approx(exact, abs=1e-3)


def test_the_reference_changes_no_chance_interval_or_test(fit):
    modes = pd.Categorical(DATA["mode"], ["train", "bus", "car"])
    other = glmer(FORMULA, DATA.assign(mode=modes), "categorical", control=ONCE)
    rows = DATA[:3].assign(g=["1", "2", "new"])
    ours, theirs = (own.predict(rows, interval="confidence", allow_new_levels=True) for own in (fit, other))
    assert_allclose(theirs[ours.columns], ours, atol=1e-3)
    assert_allclose(other.anova().chisq, fit.anova().chisq, rtol=1e-3)
    assert list(other.varcorr()["g"].columns) == ["bus.(Intercept)", "car.(Intercept)"]


def test_two_categories_are_a_binary_outcome():
    data = DATA[DATA["mode"] != "train"]
    ours, theirs = (glmer(FORMULA, data, family, control=ONCE) for family in ("categorical", "binomial"))
    assert_allclose(ours.tidy().iloc[:, :2], theirs.tidy().iloc[:, :2], atol=1e-4)
    assert_allclose(ours.predict()["car"], theirs.predict(), atol=1e-4)
    assert list(ours.fixef().index) == ["car.(Intercept)", "car.x", "car.kindq"]


def test_weights_count_rows_and_labels_may_be_any_words():
    labels = DATA["mode"].map({"bus": "a", "car": "dispersion", "train": "mean"})
    weighted = glm("mode ~ x", DATA.assign(mode=labels), "categorical", weights=1 + np.arange(len(DATA)) % 2)
    repeated = glm("mode ~ x", pd.concat([DATA, DATA[1::2]]), "categorical")
    assert_allclose(weighted.tidy().iloc[:, :2], repeated.tidy().iloc[:, :2], atol=1e-5)
    assert list(weighted.predict(NEW).columns) == ["a", "dispersion", "mean"]


def test_a_category_that_a_level_lacks_is_separated():
    data = DATA[(DATA["mode"] != "train") | (DATA.kind == "p")]
    with pytest.warns(DataWarning, match=r"no finite estimate of train\.kindq\."):
        fit = glmer(FORMULA, data, "categorical", control=ONCE)
    assert fit.converged and fit.predict(NEW, re_form="~0")["train"][1] < 1e-10
    assert fit.tidy().std_error.drop("train.kindq").max() < 1


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_replicate_that_lacks_a_category_says_nothing_of_it():
    data = DATA[:120].assign(mode=DATA["mode"].replace("train", "bus"))
    data.loc[3, "mode"] = "train"
    fit = glmer("mode ~ x + diag(1 | g)", data, "categorical", control=ONCE)
    lacks = (fit.simulate(6, seed=0) != "train").all().to_numpy()
    found = fit.bootstrap(6, seed=0, progress=False).estimates[lacks]
    assert lacks.any() and (found["train.(Intercept)"] == -np.inf).all() and found["car.x"].notna().all()
    assert found[["train.x", "sd_train.(Intercept)|g"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_slope_is_tested_in_all_categories(fit):
    slopes = fit.update(". ~ x + (x | g)")
    assert slopes.ranova().df.iloc[1] == 10 - 3
    assert_allclose(slopes.predict(DATA[:1].assign(x=0.0), re_form="~ (1 | g)"), slopes.predict(DATA[:1].assign(x=0.0)))


def test_the_classifier_takes_three_classes(fit):
    X = DATA[["x", "kind", "g"]]
    model = rmixed.MixedClassifier("~ x + kind + (1 | g)", options={"control": ONCE}).fit(X, DATA["mode"])
    assert_allclose(model.predict_proba(X), fit.fitted(), atol=1e-8)
    assert model.score(X, DATA["mode"]) > 0.5


def test_refusals_name_the_cause():
    with pytest.raises(FormulaError, match="has no order"):
        glmer("mode ~ x + ar1(0 + kind | g)", DATA, "categorical")
    with pytest.raises(FormulaError, match="takes no fields"):
        glmer("mode ~ sp_exp(x) + (1 | g)", DATA, "categorical")
    with pytest.raises(OptionError, match="has no dispersion"):
        glmer(FORMULA, DATA, "categorical", dispersion="~ x")
    with pytest.raises(OptionError, match="zero_inflation"):
        glmer(FORMULA, DATA, "categorical", zero_inflation="~ 1")
