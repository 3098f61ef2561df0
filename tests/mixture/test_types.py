"""Tied, diagonal and spherical covariances, against scikit-learn, closed forms and a numerical Hessian."""

import pickle
import tracemalloc
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sklearn.mixture
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from rmixed.errors import DataWarning, OptionError
from rmixed.mixture import CollapseWarning, GaussianMixture, Prior, select_components
from rmixed.mixture.search.solvers import SOLVERS

pytestmark = pytest.mark.filterwarnings("error")
PRECISIONS = {"tied": [[1.0, 0.3], [0.3, 2.0]], "diag": [[1, 1], [1, 2], [0.5, 0.5]], "spherical": [1, 2, 0.5]}
every_type = pytest.mark.parametrize("kind", PRECISIONS)


def as_full(kind, compact, count):
    if kind == "tied":
        return np.array([compact] * count)
    return np.array([each * np.eye(2) for each in compact])


@every_type
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_finds_the_optimum_of_scikit_learn(points, start, kind, solver):
    options = {**start, "precisions_init": np.array(PRECISIONS[kind]), "covariance_type": kind, "reg_covar": 0}
    peer = sklearn.mixture.GaussianMixture(3, tol=1e-14, max_iter=2000, **options).fit(points)
    model = GaussianMixture(3, solver, tol=1e-13, warmup=False, batch_size=100, random_state=0, **options).fit(points)
    assert model.converged_
    for name in ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_"):
        assert_allclose(getattr(model, name), getattr(peer, name), atol=2e-5, strict=True)
    for method in ("predict_proba", "score_samples", "bic", "aic"):
        assert_allclose(getattr(model, method)(points), getattr(peer, method)(points), atol=2e-4)
    assert model.lower_bound_ == pytest.approx(peer.score(points), abs=1e-10)


@every_type
@pytest.mark.parametrize(
    ("solver", "prior"), [("ntr", Prior(0, 0, 0)), ("ntr", Prior(2, 3, 4)), ("em", Prior(2, 3, 4))]
)
def test_the_penalised_optimum_and_its_standard_errors(points, kind, solver, prior):
    data, counts = points[::2], np.arange(250) % 3 + 1
    model = GaussianMixture(2, solver, covariance_type=kind, prior=prior, reg_covar=0, tol=1e-15, random_state=0)
    errors = model.fit(data, sample_weight=counts).standard_errors(data, counts)
    centre, spread = np.average(data, axis=0, weights=counts), np.cov(data.T, bias=True, fweights=counts)

    def cost(theta):
        compact = theta[5:][[[0, 1], [1, 2]],] if kind == "tied" else theta[5:].reshape(model.covariances_.shape)
        density, penalty = 0.0, 0.0
        for weight, mean, S in zip(
            [theta[0], 1 - theta[0]], theta[1:5].reshape(2, 2), as_full(kind, compact, 2), strict=True
        ):
            density += weight * multivariate_normal.pdf(data, mean, S)
            penalty += prior.concentration * np.log(weight) - prior.scatter * np.trace(np.linalg.solve(S, spread)) / 2
            penalty += prior.strength * multivariate_normal.logpdf(centre, mean, S)
        return -counts @ np.log(density) - penalty

    free = model.covariances_[[0, 0, 1], [0, 1, 1]] if kind == "tied" else model.covariances_.ravel()
    theta = np.concatenate([model.weights_[:1], model.means_.ravel(), free])
    assert_allclose(approx_fprime(theta, cost, centered=True), 0, atol=2e-3)
    variances = np.linalg.inv(approx_hess(theta, cost, 1e-4)).diagonal()
    assert_allclose(np.append(errors.weights[0], errors.means) ** 2, variances[:5], rtol=1e-3)


@every_type
def test_units_do_not_matter(points, kind):
    scale = 1e-7 if kind == "spherical" else np.array([1e-7, 1e9])
    plain, moved = (GaussianMixture(3, covariance_type=kind, random_state=0).fit(X) for X in (points, points * scale))
    assert_allclose(moved.predict_proba(points * scale), plain.predict_proba(points), atol=1e-5)


@every_type
def test_narrow_distant_clusters_keep_their_variance(kind):
    noise = np.random.default_rng(0).normal(size=(100, 2))
    model = GaussianMixture(2, covariance_type=kind, random_state=0).fit(np.vstack([noise, noise + 1e7]))
    expected = {
        "tied": np.cov(noise.T, bias=True),
        "diag": [noise.var(axis=0)] * 2,
        "spherical": noise.var(axis=0).mean(),
    }
    assert_allclose(model.covariances_, expected[kind], atol=2e-3)


@every_type
def test_draws_and_ellipses_have_the_fitted_covariances(points, kind):
    model = pickle.loads(pickle.dumps(GaussianMixture(3, covariance_type=kind, random_state=0).fit(points)))
    (draws, labels), covariance = model.sample(40_000), as_full(kind, model.covariances_, 3)[0]
    assert_allclose(np.cov(draws[labels == 0].T), covariance, atol=0.06)
    ax = model.plot(points, columns=[1, 0], level=0.9)
    offsets = ax.lines[0].get_xydata()[:, ::-1] - model.means_[0]
    assert_allclose(np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1), 4.60517, rtol=1e-5)
    plt.close(ax.figure)


@every_type
def test_collapse_and_the_prior(kind):
    data = np.repeat([[0.0, 0.0], [3.0, 1.0]], 20, axis=0)
    with pytest.warns((CollapseWarning, DataWarning)):
        assert GaussianMixture(2, covariance_type=kind, random_state=0).fit(data).collapsed_.all()
    data[0] = 1, -1
    assert not GaussianMixture(2, covariance_type=kind, prior=Prior(), random_state=0).fit(data).collapsed_.any()


def test_only_the_types_that_they_harm_report_redundant_columns(points):
    collinear, constant = np.column_stack([points, points.sum(axis=1)]), np.column_stack([points, np.ones(500)])
    GaussianMixture(2, covariance_type="diag", random_state=0).fit(collinear)
    GaussianMixture(2, covariance_type="spherical", random_state=0).fit(constant)
    for kind, data in {"tied": collinear, "diag": constant}.items():
        with pytest.warns(DataWarning, match="collinear|constant"):
            assert not GaussianMixture(2, covariance_type=kind, random_state=0).fit(data).collapsed_.any()


def test_a_diagonal_fit_forms_no_square_matrix():
    data = np.random.default_rng(0).normal(size=(30, 3000)) + np.repeat([[0], [1]], 15, axis=0)
    tracemalloc.start()
    labels = GaussianMixture(2, covariance_type="diag", random_state=0).fit_predict(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 3000**2
    assert labels.tolist() in ([0] * 15 + [1] * 15, [1] * 15 + [0] * 15)


def test_selection_over_types_finds_the_true_one():
    data = np.random.default_rng(0).normal(size=(400, 2)) @ [[1, 0.8], [0, 0.5]] + np.repeat([[0, 0], [0, 5]], 200, 0)
    selection = select_components(data, [1, 2], covariance_type=["full", *PRECISIONS], random_state=0)
    assert selection.best is selection.models["tied", 2]
    assert selection.table["parameters"].tolist() == [5, 11, 5, 8, 4, 9, 3, 7]
    assert repr(selection).endswith("Best: covariance_type='tied', n_components=2")
    assert list(select_components(data, [1, 2], covariance_type="diag", random_state=0).models) == [1, 2]


def test_a_changed_type_does_not_reinterpret_a_fit(points):
    model = GaussianMixture(2, covariance_type="diag", warm_start=True, random_state=0).fit(points)
    before = model.bic(points)
    assert model.fit(points).set_params(covariance_type="tied").bic(points) == pytest.approx(before)
    with pytest.raises(OptionError, match="covariance_type"):
        model.fit(points)


def test_check_estimator():
    with warnings.catch_warnings(action="ignore"):
        results = check_estimator(GaussianMixture(2, covariance_type="diag"), on_fail=None, on_skip=None)
    assert [result["check_name"] for result in results if result["status"] == "failed"] == []
