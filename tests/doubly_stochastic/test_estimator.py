"""The scikit-learn clusterer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import SpectralClustering
from sklearn.datasets import make_blobs
from sklearn.utils.estimator_checks import check_estimator

from rmixed import DataError, OptionError
from rmixed.doubly_stochastic import DoublyStochasticClustering

POINTS, TRUTH = make_blobs([40, 12], centers=[[0, 0], [12, 0]], shuffle=False, random_state=0)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    check_estimator(DoublyStochasticClustering(2, max_iter=20, tol=1e-3))


@pytest.mark.filterwarnings("ignore:Graph is not fully connected")
@pytest.mark.parametrize("affinity", ["rbf", "nearest_neighbors"])
def test_the_similarity_is_that_of_spectral_clustering(affinity):
    ours, theirs = (kind(2, affinity=affinity).fit(POINTS) for kind in (DoublyStochasticClustering, SpectralClustering))
    assert_allclose(abs(ours.affinity_matrix_ - theirs.affinity_matrix_).max(), 0)
    assert_array_equal(ours.labels_, TRUTH)
    again = DoublyStochasticClustering(2, affinity="precomputed", random_state=np.random.RandomState(0))
    assert_array_equal(again.fit_predict(ours.affinity_matrix_), TRUTH)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"affinity": "rfb"}, OptionError, "affinity"),
        ({"gamma": -1}, OptionError, "gamma"),
        ({"gamma": 1e12}, DataError, "Standardise"),
        ({"affinity": "precomputed"}, DataError, "square"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        DoublyStochasticClustering(2, **options).fit(POINTS)
