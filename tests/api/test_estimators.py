import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rmixed
from rmixed import MixedClassifier, MixedRegressor

SLEEP = rmixed.datasets.load("sleepstudy")
X, Y, SLOW = SLEEP[["Days", "Subject"]], SLEEP.Reaction, np.where(SLEEP.Reaction > 300, "slow", "quick")
FORMULA = "~ Days + (1 | Subject)"
FIT = rmixed.lmer("Reaction " + FORMULA, SLEEP)


@pytest.mark.parametrize("formula", [FORMULA, "Reaction " + FORMULA, "~ . - Subject + (1 | Subject)"])
@pytest.mark.parametrize("table", [X, pl.from_pandas(X), X.set_axis([7] * 180)], ids=["pandas", "polars", "index"])
def test_the_regressor_is_lmer(formula, table):
    model = pickle.loads(pickle.dumps(clone(MixedRegressor(formula)).fit(table, Y)))
    assert_allclose(model.predict(table), FIT.fitted())
    assert is_regressor(model) and list(model.feature_names_in_) == ["Days", "Subject"]


def test_held_out_groups_get_the_populations_prediction():
    found = cross_val_predict(MixedRegressor(FORMULA), X, Y, groups=X.Subject, cv=GroupKFold(3))
    for train, test in GroupKFold(3).split(X, groups=X.Subject):
        assert_allclose(found[test], FIT.update(data=SLEEP.iloc[train]).predict(X.iloc[test], re_form="~0"))


@pytest.mark.parametrize(("output", "formula"), [("pandas", FORMULA), ("default", "~ x0 + (1 | x1)")])
def test_in_a_pipeline(output, formula):
    scaler = make_column_transformer(
        (StandardScaler(), ["Days"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(scaler.set_output(transform=output), MixedRegressor(formula))
    assert_allclose(pipeline.fit(X, Y).predict(X), FIT.fitted())


def test_a_search_over_formulas_prefers_the_true_one():
    formulas = {"formula": ["~ Days", FORMULA, "~ Days + (Days | Subject)"]}
    folds = [(np.flatnonzero(X.Days % 3 != k), np.flatnonzero(X.Days % 3 == k)) for k in range(3)]
    search = GridSearchCV(MixedRegressor(FORMULA), formulas, cv=folds, error_score="raise").fit(X, Y)
    assert search.cv_results_["rank_test_score"].tolist() == [3, 2, 1]


def test_weights_options_and_families_reach_the_fit():
    weights = pd.Series(1.0 + X.Days.to_numpy(), np.arange(180)[::-1])
    model = MixedRegressor(FORMULA, options={"REML": False}).fit(X, Y, sample_weight=weights)
    assert model.model_.criterion == pytest.approx(FIT.update(weights="1 + Days", REML=False).criterion)
    gamma = rmixed.glmer(FIT.formula, SLEEP, "gamma", link="log")
    assert_allclose(MixedRegressor(FORMULA, family="gamma", link="log").fit(X, Y).predict(X), gamma.fitted())
    logged = TransformedTargetRegressor(MixedRegressor(FORMULA), func=np.log, inverse_func=np.exp).fit(X, Y)
    assert_allclose(logged.predict(X), np.exp(FIT.update("log(Reaction) ~ .").fitted()))


def test_a_column_called_y_is_still_a_predictor():
    renamed = X.rename(columns={"Days": "y"})
    assert_allclose(MixedRegressor("~ y + (1 | Subject)").fit(renamed, Y).predict(renamed), FIT.fitted())


def test_the_classifier_is_glmer():
    model, fit = MixedClassifier(FORMULA).fit(X, SLOW), rmixed.glmer("I(Reaction > 300) " + FORMULA, SLEEP, "binomial")
    assert is_classifier(model) and model.classes_.tolist() == ["quick", "slow"]
    assert_allclose(model.predict_proba(X), np.column_stack([1 - fit.fitted(), fit.fitted()]))
    assert_allclose(model.predict_proba(X.assign(Subject="new"))[:, 1], fit.predict(re_form="~0"))
    assert (model.predict(X) == np.where(fit.fitted() > 0.5, "slow", "quick")).all()
    scores = cross_val_score(model, X, SLOW, groups=X.Subject, cv=GroupKFold(3), scoring="roc_auc", error_score="raise")
    assert scores.min() > 0.7 and CalibratedClassifierCV(model, cv=2).fit(X, SLOW).predict_proba(X).shape == (180, 2)


def test_ordered_classes_keep_their_order_and_scikit_learns_columns():
    speed = pd.cut(Y, [0, 270, 320, 999], labels=["quick", "middling", "slow"])
    model = MixedClassifier(FORMULA, ordered=True).fit(X, speed)
    chances = rmixed.glmer("speed " + FORMULA, X.assign(speed=speed), "cumulative").predict()
    assert_allclose(model.predict_proba(X), chances[model.classes_])
    with pytest.raises(rmixed.DataError, match="need their order"):
        model.fit(X, speed.astype(str))


def test_missing_values_are_refused_unless_they_may_be_left_out():
    gappy = X.assign(Days=X.Days.mask(X.index == 3))
    with pytest.raises(rmixed.DataError, match="na_action='omit'"):
        MixedRegressor(FORMULA).fit(gappy, Y)
    with pytest.raises(rmixed.DataError, match="1 of the rows"):
        MixedRegressor(FORMULA).fit(X, Y).predict(gappy)
    assert np.isnan(MixedRegressor(FORMULA, na_action="omit").fit(gappy, Y).predict(gappy)).sum() == 1


def test_misuse_is_named():
    with pytest.raises(NotFittedError):
        MixedRegressor(FORMULA).predict(X)
    with pytest.raises(rmixed.FormulaError, match="TransformedTargetRegressor"):
        MixedRegressor("log(Reaction) " + FORMULA).fit(X, Y)
    with pytest.raises(ValueError, match="inconsistent numbers"):
        MixedRegressor(FORMULA).fit(X, Y[:9])
