"""Every kernel's slopes, transforms, sparse precision and root, against differences and dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmixed.kernels import KERNELS, Correlation, Pattern

STEPS = np.array([0.0, 1, 3, 4, 7])


def of_kind(kind):
    return pytest.mark.parametrize("name", [name for name, kernel in KERNELS.items() if issubclass(kernel, kind)])


def kernel_and_values(name):
    kernel = KERNELS[name](STEPS)
    return kernel, kernel.guess(0.6, 1.0)


def differences(function, at):
    return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))])


@pytest.mark.parametrize("name", KERNELS)
def test_coordinates_map_to_values_within_the_limits(name):
    kernel, values = kernel_and_values(name)
    coordinates = kernel.coordinates(values)
    assert_allclose(kernel.values(coordinates)[0], values)
    assert_allclose(kernel.values(coordinates)[1], differences(lambda at: kernel.values(at)[0].sum(), coordinates))
    for far in (-30.0, 30.0):
        reached = kernel.values(np.full(len(values), far))[0]
        assert all(lower <= value <= upper for value, (lower, upper) in zip(reached, kernel.limits, strict=True))
    assert kernel.from_settings(kernel.settings).limits == kernel.limits


@of_kind(Correlation)
def test_correlations_have_their_slopes(name):
    kernel, values = kernel_and_values(name)
    (matrix,), slopes = kernel.matrices(values, STEPS[None, :, None])
    assert_allclose(matrix.diagonal(), 1)
    assert np.linalg.eigvalsh(matrix)[0] > 0
    numeric = differences(lambda at: kernel.matrices(at, STEPS[None, :, None])[0], values)
    assert_allclose(slopes.ravel(), numeric.ravel(), atol=1e-8)


@pytest.mark.parametrize("name", [name for name, kernel in KERNELS.items() if kernel.is_markov])
def test_the_precision_of_a_series_is_the_inverse_of_its_correlations(name):
    (kernel, values), positions = kernel_and_values(name), STEPS[[3, 0, 4, 1, 2], None]

    def inverse(at):
        return np.linalg.inv(kernel.matrices(at, positions[None])[0][0])

    found = kernel.precision(values, positions)
    triangle, order, logdet_slopes = found.root
    assert len(found.rows) == 2 * len(STEPS) - 1
    assert_allclose(found.symmetric(found.entries).toarray(), inverse(values), atol=1e-12)
    assert_allclose(found.symmetric(found.slopes[0]).toarray(), differences(inverse, values)[0], atol=1e-7)
    assert_allclose((triangle.T @ triangle).toarray(), inverse(values)[np.ix_(order, order)], atol=1e-12)
    assert_allclose(logdet_slopes, differences(lambda at: np.linalg.slogdet(inverse(at))[1], values))


@of_kind(Pattern)
def test_a_pattern_has_a_root_and_is_recognised_up_to_its_limits(name):
    kernel = KERNELS[name](STEPS)
    for rho in (*kernel.limits[0], -0.2, 0.5) if kernel.names else (0.0,):
        matrix, root = kernel.derivative(0, rho, kernel.own_lags), kernel.root(rho)
        assert_allclose(root @ root.T, matrix, atol=1e-12)
        assert kernel.nearest(4 * matrix, np.full(matrix.shape, 4.0)) == pytest.approx(rho)
        second = differences(lambda at: kernel.derivative(1, at[0], kernel.own_lags), np.array([rho]))[0]
        assert_allclose(kernel.derivative(2, rho, kernel.own_lags), second, atol=1e-7)
