"""Parameters that were set by hand, and those in a pickle of version 0.1."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm
from sklearn.datasets import load_iris

from rmixed.errors import DataError, OptionError
from rmixed.mixture import GaussianMixture

COVARIANCE = np.array([[4.0, 1.0], [1.0, 9.0]])
PRECISION = np.linalg.inv(COVARIANCE)


@pytest.mark.parametrize(
    ("kind", "name", "value", "covariance"),
    [
        ("full", "covariances_", [COVARIANCE], COVARIANCE),
        ("full", "precisions_", [PRECISION], COVARIANCE),
        ("full", "precisions_cholesky_", [np.linalg.cholesky(PRECISION)], COVARIANCE),
        ("tied", "covariances_", COVARIANCE, COVARIANCE),
        ("diag", "precisions_", [[0.25, 0.5]], np.diag([4.0, 2.0])),
        ("spherical", "precisions_cholesky_", [0.5], 4 * np.eye(2)),
    ],
)
@pytest.mark.parametrize("in_place", [True, False])
def test_draws_and_densities_follow_what_was_set(points, kind, name, value, covariance, in_place):
    model = GaussianMixture(covariance_type=kind, random_state=0).fit(points)
    model.means_ = [[1.0, -1.0]]
    if in_place:
        getattr(model, name)[:] = value
    else:
        setattr(model, name, value)
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.score_samples(points), multivariate_normal([1, -1], covariance).logpdf(points))
    assert_allclose(np.cov(model.sample(40_000)[0].T), covariance, atol=0.15)


def test_a_mixture_that_was_never_fitted():
    model = GaussianMixture(2, covariance_type="spherical")
    model.weights_, model.means_, model.covariances_ = [0.0, 1.0], [[0.0], [3.0]], [1.0, 4.0]
    assert model.score_samples([[1.0]]) == pytest.approx(norm(3, 2).logpdf(1))
    assert model.sample(20)[1].tolist() == [1] * 20
    with pytest.raises(DataError, match="2 columns"):
        model.predict([[1.0, 2.0]])


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("covariances_", [-COVARIANCE], "positive definite"),
        ("covariances_", COVARIANCE, "shape"),
        ("weights_", [0.5], "sum to 1"),
        ("means_", [0.0, 0.0], "a row for each"),
    ],
)
def test_impossible_parameters(points, name, value, message):
    model = GaussianMixture().fit(points)
    setattr(model, name, value)
    with pytest.raises((DataError, OptionError), match=message):
        model.sample()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_of_version_0_1():
    """The file, and the numbers here, were made by that version. Never regenerate them."""
    model, iris = pickle.loads((Path(__file__).parent / "version1/iris.pickle").read_bytes()), load_iris().data
    assert model.bic(iris) == pytest.approx(574.1363816006713, rel=1e-12)
    assert_allclose(model.standard_errors(iris).weights, 0.03829863, rtol=1e-6)
    assert model.set_params(warm_start=True).fit(iris).score(iris) == pytest.approx(-1.429426526906266)
