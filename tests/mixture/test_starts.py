"""What the default start finds, and what counts as a collapse."""

import numpy as np
import pytest
from sklearn.datasets import load_iris

from rmixed.errors import DataWarning
from rmixed.mixture import CollapseWarning, GaussianMixture

pytestmark = pytest.mark.filterwarnings("error")
MEANS = np.array([[5.0, 3.4, 1.5, 0.25], [5.9, 2.8, 4.3, 1.3], [6.6, 3.0, 5.6, 2.0]])
SPREADS = np.array([[0.35, 0.38, 0.17, 0.1], [0.5, 0.3, 0.47, 0.2], [0.63, 0.32, 0.55, 0.27]])


def log_likelihoods(X, count, seeds):
    return np.array([len(X) * GaussianMixture(count, random_state=seed).fit(X).score(X) for seed in range(seeds)])


def test_iris():
    assert log_likelihoods(load_iris().data, 3, 10).min() > -180.2


@pytest.mark.parametrize(("data_seed", "optimum"), [(1, -150.07), (20, -175.64)])
def test_three_equal_groups(data_seed, optimum):
    """The optimum is the one that the true means lead to."""
    rng, groups = np.random.default_rng(data_seed), np.repeat([0, 1, 2], 50)
    noise = 0.8 * rng.normal(size=(150, 1)) + 0.6 * rng.normal(size=(150, 4))
    assert np.sum(log_likelihoods((MEANS[groups] + SPREADS[groups] * noise).round(1), 3, 10) > optimum - 0.5) >= 8


@pytest.mark.parametrize("kind", ["full", "diag"])
@pytest.mark.parametrize("seed", range(4))
def test_rounded_ratings_end_in_a_proper_fit(kind, seed):
    rng = np.random.default_rng(seed)
    ratings = (rng.normal(size=(400, 3)) * 0.9 + np.repeat([[2.5], [5.0]], 200, axis=0)).round().clip(1, 7)
    model = GaussianMixture(2, covariance_type=kind, random_state=seed).fit(ratings)
    np.testing.assert_allclose(np.sort(model.means_.mean(axis=1)), [2.5, 5.0], atol=0.15)


@pytest.mark.parametrize("kind", ["full", "diag"])
def test_a_tight_group_of_many_distinct_points_is_no_collapse(kind):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(size=(200, 2)) * [1, 0.08], rng.normal(size=(200, 2)) + 8])
    model = GaussianMixture(2, covariance_type=kind, reg_covar=0.1, random_state=0)
    assert not model.fit(X).collapsed_.any()
    X[:200, 1] = 0
    with pytest.warns(CollapseWarning):
        assert model.set_params(means_init=[[0, 0], [8, 8]]).fit(X).collapsed_.tolist() == [True, False]


def test_a_group_that_the_automatic_floor_widens_is_reported():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(size=(50, 2)) * 1e-6, rng.normal(size=(400, 2)) + 8])
    with pytest.warns(DataWarning, match="much tighter"):
        assert not GaussianMixture(2, random_state=0).fit(X).collapsed_.any()
