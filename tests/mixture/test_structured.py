"""Factor, PPCA and block-diagonal covariances, against scikit-learn, dense densities and differences."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.decomposition import PCA, FactorAnalysis

from rmixed.errors import OptionError
from rmixed.mixture import CollapseWarning, GaussianMixture, Prior, select_components
from rmixed.mixture.covariance.choice import form_of
from rmixed.mixture.covariance.sample import prepare
from rmixed.mixture.likelihood import likelihood_of, objective_near
from rmixed.mixture.search.solvers import SOLVERS
from rmixed.mixture.search.starts import STARTS

pytestmark = pytest.mark.filterwarnings("error")
BLOCKS = [[4, 0], [1], [2, 6], [3, 7, 5]]
OPTIONS = {"factor": {"n_factors": 2}, "ppca": {"n_factors": 2}, "block": {"blocks": BLOCKS}}
every_type = pytest.mark.parametrize("kind", OPTIONS)


def clusters(size=200, order=8, gap=1.5):
    rng = np.random.default_rng(0)
    shared = [rng.normal(size=(size, 2)) @ rng.normal(size=(2, order)) + gap * k for k in range(2)]
    return np.vstack(shared) + rng.normal(size=(2 * size, order)) * rng.uniform(0.7, 1.3, order)


X = clusters()


def model_of(kind, count=2, **options):
    return GaussianMixture(count, covariance_type=kind, random_state=0, **OPTIONS[kind] | options)


def test_one_component_is_factor_analysis_or_pca_or_the_blocks_of_the_covariance():
    points = clusters(500)[:500]
    peer = FactorAnalysis(2, tol=1e-9, max_iter=10_000, svd_method="lapack").fit(points)
    model = model_of("factor", 1).fit(points)
    assert_allclose(model.covariances_[0], peer.get_covariance(), atol=1e-3)
    assert model.score(points) == pytest.approx(peer.score(points), abs=1e-8)
    assert_allclose(model_of("ppca", 1).fit(X).covariances_[0], PCA(2).fit(X).get_covariance() * 399 / 400, atol=1e-4)
    for block, matrices in zip(BLOCKS, model_of("block", 1, reg_covar=0).fit(X).block_covariances_, strict=True):
        assert_allclose(matrices[0], np.cov(X[:, block].T, bias=True), atol=1e-10)


@pytest.mark.parametrize(("blocks", "kind"), [([range(8)], "full"), ([[j] for j in range(8)], "diag")])
def test_extreme_blocks_are_the_other_types(blocks, kind):
    options = {"prior": Prior(), "means_init": [[0] * 8, [1.5] * 8]}
    ours, other = model_of("block", blocks=blocks, **options), GaussianMixture(2, covariance_type=kind, **options)
    assert ours.fit(X).bic(X) == pytest.approx(other.fit(X).bic(X), abs=1e-3)
    assert_allclose(ours.standard_errors(X).means, other.standard_errors(X).means, rtol=1e-3)


@every_type
def test_gradient_and_hessian_match_differences(kind):
    rng, options = np.random.default_rng(1), OPTIONS[kind]
    form = form_of(kind, options.get("n_factors"), options.get("blocks"), list(range(8)))
    sample = prepare(X, rng.uniform(1, 2, 400), 0.01, form)
    objective = objective_near(likelihood_of(sample, 2, Prior(20, 30, 4)), STARTS["kmeans"](sample, 2, rng))
    space = objective.start.retract(0.5 * objective.start.random_tangent(rng))
    here, u, v = objective.evaluate(space), space.random_tangent(rng), space.random_tangent(rng)
    low, high = (objective.evaluate(space.retract(step * v)).value for step in (-1e-3, 1e-3))
    assert here.gradient @ v == pytest.approx((high - low) / 2e-3, abs=1e-6)
    assert v @ here.hessian_product(v) == pytest.approx((high + low - 2 * here.value) / 1e-6, abs=1e-6)
    assert u @ here.hessian_product(v) == pytest.approx(v @ here.hessian_product(u), abs=1e-12)


@every_type
def test_every_solver_reaches_one_optimum(kind):
    options = {"prior": Prior(20, 3, 4), "means_init": [[0] * 8, [1.5] * 8], "batch_size": 200}
    bounds = [model_of(kind, solver=solver, tol=1e-9, **options).fit(X).lower_bound_ for solver in SOLVERS]
    assert_allclose(bounds, bounds[0], atol=1e-5)


@every_type
def test_every_method_follows_the_dense_density(kind):
    model = pickle.loads(pickle.dumps(clone(model_of(kind)).fit(X)))
    parts = list(zip(model.weights_, model.means_, model.covariances_, strict=True))
    logs = np.column_stack([np.log(weight) + multivariate_normal(mean, S).logpdf(X) for weight, mean, S in parts])
    densities, count = logsumexp(logs, axis=1), {"factor": 63, "ppca": 49, "block": 43}[kind]
    assert_allclose(model.predict_proba(X), np.exp(logs - densities[:, None]), atol=1e-10)
    assert model.bic(X) == pytest.approx(-2 * densities.sum() + count * np.log(400))
    assert model.lower_bound_ == pytest.approx(densities.mean(), abs=1e-4)
    assert_allclose(model.precisions_, np.linalg.inv(model.covariances_), atol=1e-10)
    draws, labels = model.sample(40_000)
    assert_allclose(np.cov(draws[labels == 1].T), model.covariances_[1], atol=0.25)
    ellipse = model.plot(X, [0, 4]).lines[0].get_xydata() - model.means_[0, [0, 4]]
    plt.close("all")
    assert_allclose((ellipse @ np.linalg.inv(model.covariances_[0][::4, ::4]) * ellipse).sum(1), 5.9915, rtol=1e-4)
    assert model.set_params(warm_start=True).fit(X).n_iter_ <= 2
    model.covariances_ = np.array(model.covariances_)
    with pytest.raises(OptionError, match="covariances_ cannot be set"):
        model.predict(X)


@every_type
def test_standard_errors_of_separated_clusters_are_those_of_their_means(kind):
    points = clusters(gap=30)
    model = model_of(kind).fit(points)
    expected = np.sqrt(np.diagonal(model.covariances_, axis1=1, axis2=2) / 200)
    assert_allclose(model.standard_errors(points).means, expected, rtol=1e-4)


@pytest.mark.parametrize("reg_covar", ["auto", 0])
def test_noise_that_reaches_zero_is_no_collapse(reg_covar):
    white = np.linalg.qr(X[:, :3] - X[:, :3].mean(axis=0))[0] * 20
    points = white @ np.linalg.cholesky([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]]).T
    model = model_of("factor", 1, n_factors=1, reg_covar=reg_covar).fit(points)
    assert_allclose(model.noise_variances_[0], [0, 0.36, 0.36], atol=1e-4)


@every_type
def test_a_collapse_is_reported_and_the_prior_prevents_it(kind):
    points, start = np.vstack([X, np.full((20, 8), 30.0)]), [[0] * 8, [30] * 8]
    with pytest.warns(CollapseWarning):
        assert model_of(kind, means_init=start).fit(points).collapsed_.tolist() == [False, True]
    assert not model_of(kind, means_init=start, prior=Prior()).fit(points).collapsed_.any()


@every_type
def test_no_square_matrix_is_formed(kind):
    points = clusters(20, 1200, gap=5)
    options = {"blocks": np.arange(1200).reshape(-1, 3)} if kind == "block" else {}
    tracemalloc.start()
    model_of(kind, init_params="kmeans", tol=1e-3, **options).fit(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1200**2


def test_selection_gives_each_type_its_own_option():
    frame, blocks = pd.DataFrame(X, columns=list("abcdefgh")), [list("hab"), list("cdefg")]
    kinds = ["diag", "factor", "block"]
    best = select_components(frame, [1, 2], covariance_type=kinds, n_factors=2, blocks=blocks, random_state=0).best
    assert (best.covariance_type, best.n_components) == ("factor", 2)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("factor", {"n_factors": None}, "needs n_factors"),
        ("ppca", {"n_factors": 8}, "less than the number of columns"),
        ("block", {"n_factors": 1}, "no meaning"),
        ("block", {"blocks": [4, 4]}, "must be lists"),
        ("block", {"blocks": [[0, 1], [1, 2]]}, "exactly one"),
        ("block", {"blocks": [["a"]]}, "no column 'a'"),
        ("factor", {"precisions_init": np.ones((2, 8))}, "precisions_init is not available"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(OptionError, match=message):
        model_of(kind, **options).fit(X)
