"""Both clustering methods, and the heat map."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from rmixed import ConvergenceWarning, DataError, DataWarning, OptionError
from rmixed.doubly_stochastic import cluster, nearest
from rmixed.doubly_stochastic.clustering.low_rank import Decomposition
from rmixed.manifolds import Multinomial
from rmixed.optimize import check_gradient, check_hessian

pytestmark = pytest.mark.filterwarnings("error")
both_methods = pytest.mark.parametrize("method", ["convex", "low-rank"])


def blocks(order, inside=0.95, between=0.05, noise=0.1):
    rng, labels = np.random.default_rng(0), np.arange(order) % 3
    links = rng.random((order, order)) < np.where(labels[:, None] == labels, inside, between)
    upper = np.triu(np.maximum(links + noise * rng.standard_normal((order, order)), 0), 1)
    return upper + upper.T, labels


@both_methods
def test_the_three_block_model_is_recovered(method):
    similarity, truth = blocks(150, 0.7, 0.2, 0.2)
    found = cluster(similarity, 3, method)
    assert found.converged
    assert adjusted_rand_score(truth, found.labels) >= 0.95
    assert_allclose([found.matrix.sum(0), found.matrix.sum(1)], 1, atol=1e-10)
    assert found.matrix.min() >= 0
    assert np.linalg.eigvalsh(found.matrix)[0] > -1e-12


@both_methods
@pytest.mark.parametrize("units", [1e-200, 1.0, 1e200])
def test_exact_blocks_of_unequal_sizes_in_any_units(method, units):
    truth = np.repeat([0, 1, 2], [3, 9, 5])
    same = truth[:, None] == truth
    found = cluster(sparse.csr_array(units * same), 3, method)
    assert_array_equal(found.labels, truth)
    assert_allclose(found.matrix, same / same.sum(0), atol=1e-3)


def groups(sizes, distance, seed=0, gamma=1.0):
    truth = np.repeat(range(len(sizes)), sizes)
    points = np.random.default_rng(seed).normal(size=(truth.size, 2)) + distance * np.eye(3, 2)[truth]
    return np.exp(-gamma * cdist(points, points, "sqeuclidean")), truth


@pytest.mark.parametrize("method", ["convex", "low-rank", "square"])
@pytest.mark.parametrize("sizes", [(70, 10), (40, 2), (30, 8, 4)])
def test_distant_groups_of_unequal_size(method, sizes):
    similarity, truth = groups(sizes, 12)
    found = cluster(similarity, len(sizes), method)
    assert found.converged
    assert_array_equal(found.labels, truth)


def test_low_rank_does_not_even_out_the_sizes_of_groups_that_touch():
    similarity, truth = groups((90, 10), 3.2, seed=16)
    found = cluster(similarity, 2, "low-rank")
    assert found.normalized
    assert np.mean(found.labels == truth) >= 0.95
    assert_allclose(found.memberships.sum(1), 1)


def test_outliers_do_not_become_a_cluster():
    points = np.r_[np.linspace(0, 3, 30), np.linspace(20, 21, 5), -4]
    found = cluster(np.exp(-(np.subtract.outer(points, points) ** 2)), 2, normalize=True)
    assert_array_equal(found.labels, np.repeat([0, 1, 0], [30, 5, 1]))


@pytest.mark.parametrize("options", [{"normalize": False}, {"alpha": 1.0}])
def test_a_split_group_is_reported_where_normalising_is_off(options):
    with pytest.warns(DataWarning, match="normalize=True"):
        assert not cluster(groups((70, 10), 12)[0], 2, "low-rank", **options).normalized


def test_the_chosen_penalty_gives_the_trace_and_solves_the_stated_programme():
    similarity = blocks(18, 0.7, 0.2)[0]
    found = cluster(similarity, 3, tolerance=1e-8)
    scaled = similarity / found.scale
    assert np.trace(found.matrix) == pytest.approx(3, abs=1e-4)
    assert_allclose(found.matrix, nearest(scaled - found.penalty / 2 * np.eye(18), "definite").matrix, atol=1e-4)
    assert cluster(scaled, 3, penalty=found.penalty, tolerance=1e-8).value == pytest.approx(found.value)


@pytest.mark.parametrize("prior", [0.0, 0.5])
def test_low_rank_derivatives(prior):
    cost = Decomposition(blocks(9)[0], Multinomial(9, 3), prior)
    assert check_gradient(cost)
    assert check_hessian(cost)


def test_alpha_softens_memberships():
    hard, soft = (cluster(blocks(15)[0], 3, "low-rank", alpha=alpha) for alpha in (1, 2))
    assert hard.memberships.min() < 1e-8 < 0.01 < soft.memberships.min()
    assert_array_equal(soft.memberships.argmax(1), soft.labels)


@both_methods
@pytest.mark.parametrize("normalize", ["auto", True])
def test_one_cluster_and_one_for_each_item(method, normalize):
    assert_array_equal(cluster(blocks(6)[0], 1, method, normalize=normalize).labels, 0)
    assert_array_equal(cluster(np.eye(4) + 0.01, 4, method, normalize=normalize).labels, range(4))


@both_methods
def test_an_unfinished_run_says_so(method):
    with pytest.warns(ConvergenceWarning):
        assert not cluster(blocks(15, 0.7, 0.2)[0], 3, method, max_iterations=1).converged


@both_methods
def test_doubtful_similarities(method):
    similarity = blocks(12)[0]
    with pytest.warns(DataWarning, match="not symmetric"):
        assert_array_equal(cluster(np.triu(similarity), 3, method).labels, np.arange(12) % 3)
    similarity[4] = similarity[:, 4] = 0
    with pytest.warns(DataWarning, match="row 4"):
        assert np.isfinite(cluster(similarity, 3, method).matrix).all()


def test_labels_are_kept_and_plotted_as_text():
    names = [f"$\\no{i}$" for i in range(9)]
    frame = pd.DataFrame(blocks(9)[0], names, names)
    found = cluster(frame, 3)
    assert list(found.labels.index) == list(found.matrix.columns) == names
    figure = found.plot(frame)
    figure.canvas.draw()
    order = [0, 3, 6, 1, 4, 7, 2, 5, 8]
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == [names[i] for i in order]
    assert_array_equal(figure.axes[0].images[0].get_array(), frame.iloc[order, order])
    plt.close(figure)
    with pytest.raises(DataError, match="same order"):
        found.plot(frame.iloc[::-1, ::-1])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cluster(np.ones((3, 2)), 2), DataError, "square"),
        (lambda: cluster(-np.ones((3, 3)), 2), DataError, "negative"),
        (lambda: cluster(np.ones((3, 3)), 2, normalize="yes"), OptionError, "normalize"),
        (lambda: cluster(np.eye(3), 2), DataError, "says nothing"),
        (lambda: cluster(np.ones((3, 3)), 4), OptionError, "only 3 items"),
        (lambda: cluster(np.ones((3, 3)), 2.5), OptionError, "whole number"),
        (lambda: cluster(np.ones((3, 3)), 2, "lowrank"), OptionError, "Did you mean"),
        (lambda: cluster(np.ones((3, 3)), 2, alpha=2), OptionError, "only to method='low-rank'"),
        (lambda: cluster(np.ones((3, 3)), 2, "low-rank", alpha=0.5), OptionError, "at least 1"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
