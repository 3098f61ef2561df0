"""The estimator among scikit-learn's tools, its extras, and its errors."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from rmixed.errors import DataError, OptionError
from rmixed.mixture import CollapseWarning, GaussianMixture, Prior, select_components


@pytest.fixture(scope="module")
def frame(points):
    return pd.DataFrame(points, columns=["height", r"$\price$"])


@pytest.fixture(scope="module")
def model(frame):
    return GaussianMixture(3, random_state=0).fit(frame)


@pytest.mark.filterwarnings("ignore")
def test_check_estimator():
    results = check_estimator(GaussianMixture(2), on_fail=None)
    assert len(results) > 40
    assert [result["check_name"] for result in results if result["status"] == "failed"] == []


def test_grid_search_over_a_pipeline(frame):
    pipeline = make_pipeline(StandardScaler(), GaussianMixture(prior=Prior(), random_state=0))
    grid = {"gaussianmixture__n_components": np.arange(1, 4)}
    search = GridSearchCV(pipeline, grid, cv=KFold(3, shuffle=True, random_state=0)).fit(frame)
    assert search.best_params_ == {"gaussianmixture__n_components": 3}


def test_column_names_are_kept_and_checked(model, frame):
    assert list(pickle.loads(pickle.dumps(model)).feature_names_in_) == list(frame)
    with pytest.raises(DataError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


def test_samples_have_the_fitted_moments(model):
    draws, labels = model.sample(60_000)
    assert_allclose(np.bincount(labels) / labels.size, model.weights_, atol=0.01)
    for k in range(3):
        assert_allclose(draws[labels == k].mean(axis=0), model.means_[k], atol=0.04)
        assert_allclose(np.cov(draws[labels == k].T), model.covariances_[k], atol=0.06)


def test_progress_is_shown_on_request(points, capsys):
    GaussianMixture(2, random_state=0).fit(points)
    assert capsys.readouterr().err == ""
    GaussianMixture(2, random_state=0, verbose=1).fit(points)
    assert "Fitting the mixture" in capsys.readouterr().err


def test_bic_chooses_the_true_number(frame, model):
    selection = select_components(frame, range(1, 6), random_state=0)
    assert selection.best is selection.models[3]
    assert selection.table.loc[3, "bic"] == pytest.approx(model.bic(frame))
    assert selection.table["parameters"].tolist() == [5, 11, 17, 23, 29]


def test_bic_passes_over_collapsed_fits(points):
    tied = np.vstack([points[:250], np.full((40, 2), 8.0)])
    with pytest.warns(CollapseWarning, match="n_components=1 was chosen"):
        assert select_components(tied, [1, 2], random_state=0).best.n_components == 1


def test_ellipses_hold_their_level(model, frame):
    ax = model.plot(frame, columns=[1, "height"], level=0.9)
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == r"$\price$"
    offsets = ax.lines[0].get_xydata()[:, ::-1] - model.means_[0]
    assert_allclose(np.sum(offsets @ model.precisions_[0] * offsets, axis=1), 4.60517, rtol=1e-5)
    plt.close(ax.figure)


def test_plotted_density_has_the_mean_of_the_data(model, frame):
    ax = model.plot(frame, "height")
    x, density = ax.lines[0].get_data()
    assert np.sum(x * density * np.gradient(x)) == pytest.approx(frame["height"].mean(), abs=2e-3)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 0}, "n_components"),
        ({"n_components": 2.5}, "n_components"),
        ({"solver": "lbfg"}, "Did you mean 'lbfgs'"),
        ({"covariance_type": "diagonal"}, "covariance_type"),
        ({"covariance_type": "diag", "precisions_init": [[1, 0]]}, "positive"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": -1}, "max_iter"),
        ({"reg_covar": -1}, "reg_covar"),
        ({"prior": True}, "Prior"),
        ({"random_state": "a"}, "random_state"),
        ({"weights_init": [0.5]}, "sum to 1"),
        ({"means_init": [0, 0]}, r"shape \(1, 2\)"),
        ({"precisions_init": [[[1, 2], [2, 1]]]}, "positive definite"),
        ({"precisions_init": [[[1, 0.5], [0, 1]]]}, "symmetric"),
    ],
)
def test_bad_options(points, options, message):
    with pytest.raises((OptionError, DataError), match=message):
        GaussianMixture(**options).fit(points)


@pytest.mark.parametrize(
    ("X", "weights", "message"),
    [
        (pd.DataFrame({"a": [1, 2, 3], "b": [1, np.nan, 2]}), None, "missing value .* column 'b', at row position 1"),
        (pd.DataFrame({"a": pd.array([1, None, 3], dtype="Int64")}), None, "missing value"),
        (pd.DataFrame({"a": [1, pd.NA, 3]}, dtype=object), None, "missing value"),
        (np.ma.masked_equal([[1], [2], [-9]], -9), None, "missing value"),
        ([[1.0], [-np.inf]], None, "infinite value"),
        (pd.DataFrame({"id": pd.Categorical(["308", "309"])}), None, "column 'id'"),
        (pd.DataFrame({"day": pd.date_range("2020", periods=3)}), None, "column 'day'"),
        ([1.0, 2.0, 3.0], None, "Reshape"),
        ([[1.0]] * 9, None, "distinct points"),
        ([[1.0], [2.0]], [1, 0], "distinct points"),
        ([[1e200], [2.0]], None, "Rescale"),
        ([[1.0], [2.0]], [1, -1], "negative"),
        ([[1.0], [2.0]], [1, np.nan], "finite"),
        (pd.DataFrame({"a": [1, 2]}), pd.Series([1, 2], index=[1, 0]), "another order"),
    ],
)
def test_bad_data(X, weights, message):
    with pytest.raises(DataError, match=message):
        GaussianMixture(2).fit(X, sample_weight=weights)


def test_other_mistakes(model, points):
    with pytest.raises(OptionError, match="Did you mean 'height'"):
        model.plot(columns="heigth")
    with pytest.raises(OptionError, match="range"):
        select_components(points, 5)
    with pytest.raises(OptionError, match="from 1 components to 2"):
        GaussianMixture(warm_start=True).fit(points).set_params(n_components=2).fit(points)


def test_a_failed_fit_leaves_no_stale_parameters(points):
    model = GaussianMixture().fit(points)
    with pytest.raises(DataError):
        model.fit([[np.nan]])
    with pytest.raises(NotFittedError):
        model.predict([[1.0]])
