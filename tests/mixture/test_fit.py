"""What a fit finds, against scikit-learn, closed forms and invariances."""

import tracemalloc
import warnings

import numpy as np
import pytest
import sklearn.exceptions
import sklearn.mixture
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from rmixed.errors import ConvergenceWarning, DataError, DataWarning
from rmixed.mixture import CollapseWarning, GaussianMixture, Prior
from rmixed.mixture.search.solvers import SOLVERS
from rmixed.mixture.search.starts import STARTS

pytestmark = pytest.mark.filterwarnings("error")
FITTED = ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_")


@pytest.fixture(scope="module")
def peer(points, start):
    return sklearn.mixture.GaussianMixture(3, tol=1e-14, max_iter=2000, reg_covar=0, **start).fit(points)


@pytest.mark.parametrize("warmup", [True, False])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_finds_the_optimum_of_scikit_learn(points, start, peer, solver, warmup):
    options = {"tol": 1e-13, "reg_covar": 0, "warmup": warmup, "batch_size": 100, "random_state": 0}
    model = GaussianMixture(3, solver, **options, **start).fit(points)
    assert model.converged_ and model.n_iter_ == len(model.lower_bounds_)
    for name in FITTED:
        assert_allclose(getattr(model, name), getattr(peer, name), atol=2e-5)
    for method in ("predict_proba", "score_samples", "score", "bic", "aic"):
        assert_allclose(getattr(model, method)(points), getattr(peer, method)(points), atol=1e-4)
    assert model.lower_bound_ == pytest.approx(peer.score(points), abs=1e-10)
    assert np.diff(model.lower_bounds_).min() > -1e-11


def test_em_takes_the_steps_of_scikit_learn(points, start):
    with pytest.warns(sklearn.exceptions.ConvergenceWarning):
        peer = sklearn.mixture.GaussianMixture(3, max_iter=3, tol=0, reg_covar=0, **start).fit(points)
    with pytest.warns(ConvergenceWarning, match="3 iterations"):
        model = GaussianMixture(3, "em", max_iter=3, reg_covar=0, **start).fit(points)
    assert not model.converged_
    assert_allclose(model.covariances_, peer.covariances_, rtol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_max_iter_counts_the_warmup(points, start, solver):
    with pytest.warns(sklearn.exceptions.ConvergenceWarning):
        assert GaussianMixture(3, solver, max_iter=2, **start).fit(points).n_iter_ == 2


@pytest.mark.parametrize("solver", SOLVERS)
def test_penalised_fit_is_a_fixed_point_of_the_conjugate_update(points, start, solver):
    model = GaussianMixture(3, solver, prior=Prior(2, 3, 4), reg_covar=0, tol=1e-13, random_state=0, **start)
    shares, centre = model.fit(points).predict_proba(points), points.mean(axis=0)
    assert_allclose(model.weights_, (shares.sum(axis=0) + 4) / (len(points) + 12), atol=1e-5)
    for share, mean, covariance in zip(shares.T, model.means_, model.covariances_, strict=True):
        assert_allclose(mean, (share @ points + 3 * centre) / (share.sum() + 3), atol=1e-5)
        scatter = (share * (points - mean).T) @ (points - mean) + 3 * np.outer(mean - centre, mean - centre)
        assert_allclose(covariance, (scatter + 2 * np.cov(points.T, bias=True)) / (share.sum() + 3), atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_component_is_the_sample_moments(points, solver):
    model = GaussianMixture(1, solver, reg_covar=0.25, random_state=0).fit(points)
    assert model.converged_
    assert_allclose(model.means_[0], points.mean(axis=0), atol=1e-6)
    assert_allclose(model.covariances_[0], np.cov(points.T, bias=True) + 0.25 * np.eye(2), atol=1e-5)


@pytest.mark.parametrize(("solver", "prior"), [("ntr", None), ("sgd", None), ("em", Prior())])
def test_weights_equal_repeated_rows_in_any_order(points, solver, prior):
    rng = np.random.default_rng(1)
    counts = rng.integers(0, 4, len(points))
    repeated = rng.permutation(np.repeat(points, counts, axis=0))
    weighted = GaussianMixture(3, solver, prior=prior, random_state=0).fit(points, sample_weight=counts)
    plain = GaussianMixture(3, solver, prior=prior, random_state=0).fit(repeated)
    assert_array_equal(weighted.covariances_, plain.covariances_)
    assert weighted.bic(points, counts) == pytest.approx(plain.bic(repeated))
    assert weighted.score(points, sample_weight=counts) == pytest.approx(plain.score(repeated))


@pytest.mark.parametrize("prior", [None, Prior()])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e9, 0), ([1e-6, 1e9], 0), (1, 1e9)])
def test_units_and_origin_do_not_matter(points, scale, shift, prior):
    plain = GaussianMixture(3, prior=prior, random_state=0).fit(points)
    moved = GaussianMixture(3, prior=prior, random_state=0).fit(points * scale + shift)
    assert_allclose((moved.means_ - shift) / scale, plain.means_, atol=1e-5)
    assert_allclose(moved.predict_proba(points * scale + shift), plain.predict_proba(points), atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_narrow_distant_clusters_keep_their_variance(solver):
    noise = np.random.default_rng(0).normal(size=(2, 100, 2))
    model = GaussianMixture(2, solver, random_state=0).fit(np.vstack([noise[0], noise[1] + 1e7]))
    for found, part in zip(model.covariances_[np.argsort(model.means_[:, 0])], noise, strict=True):
        assert_allclose(found, np.cov(part.T, bias=True), atol=2e-3)


def test_default_start_finds_separated_clusters():
    rng = np.random.default_rng(3)
    labels = np.repeat(np.arange(6), [1500, 1000, 500, 300, 100, 30])
    points = 9 * rng.normal(size=(6, 4))[labels] + rng.normal(size=(labels.size, 4)) * [1, 0.3, 2, 1]
    for seed in range(6):
        assert adjusted_rand_score(labels, GaussianMixture(6, random_state=seed).fit_predict(points)) > 0.99


@pytest.mark.parametrize("init_params", ["auto", *STARTS])
def test_every_kind_of_start(points, peer, init_params):
    model = GaussianMixture(3, init_params=init_params, n_init=3, random_state=0).fit(points)
    assert model.score(points) == pytest.approx(peer.score(points), abs=1e-8)


def test_more_starts_find_a_better_optimum(points):
    options = {"init_params": "random_from_data", "prior": Prior(), "random_state": 0}
    one, many = (GaussianMixture(5, n_init=count, **options).fit(points).lower_bound_ for count in (1, 6))
    assert many > one + 1e-4


def test_more_starts_prefer_a_fit_that_has_not_collapsed():
    iris, options = load_iris().data, {"init_params": "random_from_data", "random_state": 1}
    with pytest.warns(CollapseWarning):
        first = GaussianMixture(4, **options).fit(iris)
    best = GaussianMixture(4, n_init=4, **options).fit(iris)
    assert best.lower_bound_ < first.lower_bound_ and not best.collapsed_.any()


def test_each_given_parameter_is_the_start(points, start):
    for name, value in start.items():
        model = GaussianMixture(3, max_iter=0, random_state=0, **{name: value}).fit(points)
        assert_allclose(getattr(model, name.removesuffix("init")), value, atol=1e-12)


def test_warm_start_continues(points, start):
    model = GaussianMixture(3, "em", max_iter=2, warm_start=True, **start)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        whole = GaussianMixture(3, "em", max_iter=4, **start).fit(points)
        assert_allclose(model.fit(points).fit(points).means_, whole.means_, rtol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_tied_points_collapse_a_component_unless_there_is_a_prior(points, solver):
    tied = np.vstack([points[:250], np.full((40, 2), 8.0)])
    with pytest.warns(CollapseWarning, match="Prior"):
        model = GaussianMixture(2, solver, random_state=0).fit(tied)
    assert_allclose(model.weights_[model.collapsed_], [40 / 290], rtol=1e-5)
    assert not GaussianMixture(2, solver, prior=Prior(), random_state=0).fit(tied).collapsed_.any()
    with pytest.raises(DataError, match="collapsed"):
        GaussianMixture(2, solver, reg_covar=0, random_state=0).fit(tied)


@pytest.mark.parametrize("prior", [None, Prior()])
@pytest.mark.parametrize(("slopes", "cause"), [([0, 0], r"constant columns, \[2\]"), ([2, -1], "collinear")])
def test_a_redundant_column_changes_no_cluster(points, slopes, cause, prior):
    wide = np.column_stack([points, points @ slopes + 7])
    with pytest.warns(DataWarning, match=cause):
        model = GaussianMixture(3, prior=prior, random_state=0).fit(wide)
    plain = GaussianMixture(3, prior=prior, random_state=0).fit(points)
    assert model.converged_ and not model.collapsed_.any()
    assert_allclose(np.sort(model.means_[:, 0]), np.sort(plain.means_[:, 0]), atol=2e-3)
    with pytest.raises(DataError, match=cause):
        GaussianMixture(3, prior=prior, reg_covar=0, random_state=0).fit(wide)


def test_an_empty_component_is_reported(points):
    with pytest.warns(DataWarning, match=r"\[1\] hold no points"):
        model = GaussianMixture(2, means_init=[[0, 0], [500, 500]], precisions_init=[np.eye(2)] * 2).fit(points)
    assert_allclose(model.means_[0], points.mean(axis=0), atol=1e-5)


def test_a_floor_above_the_data_is_reported(points):
    with pytest.warns(DataWarning, match="less variance than reg_covar"):
        GaussianMixture(reg_covar=1e-6).fit(points * 1e-6)


def test_as_many_components_as_distinct_points():
    with pytest.warns(CollapseWarning):
        model = GaussianMixture(3, random_state=0).fit([[1.0], [1.0], [2.0], [5.0]])
    assert_allclose(model.weights_[np.argsort(model.means_[:, 0])], [0.5, 0.25, 0.25])


def test_memory_beyond_the_cache_is_linear(monkeypatch):
    monkeypatch.setattr("rmixed.mixture.likelihood.sweeps._CACHE_BYTES", 2**20)
    size, order, count = 12_000, 20, 6
    points = np.random.default_rng(0).normal(size=(size, order)) + 5 * np.eye(order)[np.arange(size) % count]
    tracemalloc.start()
    GaussianMixture(count, warmup=False, tol=1e-3, means_init=5 * np.eye(count, order)).fit(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 8 * size * (order + count)
