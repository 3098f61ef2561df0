"""The distribution of the greatest of several t statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from rmixed.inference.distributions import correlated_log_tail, pairs_log_tail, studentised_bound, studentised_tail


@pytest.mark.parametrize(("count", "degrees"), [(2, 1.0), (3, 2.5), (5, 17.3), (40, 400.0), (4, np.inf)])
def test_studentised_range(count, degrees):
    ranges, degrees, normal = np.array([0.0, 0.7, 3.5, 6.0]), np.full(4, degrees), pairs_log_tail(count)
    expected = stats.studentized_range.sf(ranges, count, degrees)
    assert_allclose(studentised_tail(normal, ranges / 2**0.5, degrees), expected, 1e-5)
    bounds = studentised_bound(normal, 0.05, count * (count - 1) // 2, degrees)
    assert_allclose(studentised_tail(normal, bounds, degrees), 0.05, 1e-6)


def test_the_far_tail_of_the_range_of_two_is_students():
    statistics, degrees = np.array([12.0, 30.0, 200.0]) / 2**0.5, np.array([1e4, 50.0, 8.0])
    assert_allclose(studentised_tail(pairs_log_tail(2), statistics, degrees), 2 * stats.t.sf(statistics, degrees), 1e-6)


def test_many_quantiles_of_the_range_at_once():
    degrees, normal = np.geomspace(1.5, 5000, 600), pairs_log_tail(6)
    assert_allclose(studentised_tail(normal, studentised_bound(normal, 0.01, 15, degrees), degrees), 0.01, 1e-5)


@pytest.mark.parametrize("count", [3, 5, 10])
def test_all_pairs_have_tukeys_distribution(count):
    first, second = np.triu_indices(count, 1)
    directions = (np.eye(count)[first] - np.eye(count)[second]) / 2**0.5
    statistics, degrees = np.array([0.5, 2.0, 3.0, 5.0, 9.0]), np.full(5, 12.5)
    expected = studentised_tail(pairs_log_tail(count), statistics, degrees)
    assert_allclose(studentised_tail(correlated_log_tail(directions), statistics, degrees), expected, 2e-3)


def test_dunnetts_integral_for_unequal_groups():
    shared = np.array([0.3, 0.6, 0.7, 0.9])
    own = np.sqrt(1 - shared**2)

    def beyond(z, w):
        tails = special.ndtr((-w - shared * z) / own) + special.ndtr((-w + shared * z) / own)
        return stats.norm.pdf(z) * (1 - np.prod(1 - tails))

    widths, directions = np.array([0.3, 1.5, 2.5, 5.0]), np.column_stack([shared, np.diag(own)])
    expected = [integrate.quad(beyond, -9, 9, (w,), epsabs=1e-13)[0] for w in widths]
    for rows in (directions, np.vstack([directions, -directions[:2]])):
        assert_allclose(np.exp(correlated_log_tail(rows)(widths)), expected, 2e-4)
