"""Sinkhorn and DAD balancing."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from rmixed import DataError
from rmixed.doubly_stochastic import dad, sinkhorn
from rmixed.manifolds import DoublyStochastic, SymmetricStochastic

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("balance", [sinkhorn, dad])
def test_undoes_scales_that_span_300_orders(balance):
    rng = np.random.default_rng(0)
    truth, scales = SymmetricStochastic(12).random_point(rng), np.logspace(-75, 75, 12)
    assert_allclose(balance(truth * np.outer(scales, scales)).matrix, truth, rtol=1e-10)


@pytest.mark.parametrize("span", [1, 30, 300, 600])
@pytest.mark.parametrize("order", [1, 3, 30])
def test_the_result_is_a_scaling_with_the_right_sums(order, span):
    rng = np.random.default_rng(order)
    wide, sums = 10 ** rng.uniform(-span / 2, span / 2, (order, order)), rng.uniform(0.1, 9, order)
    for matrix, found in [
        (wide, sinkhorn(wide, row_sums=sums, column_sums=sums)),
        (wide + wide.T, dad(wide + wide.T, sums=sums)),
    ]:
        assert_allclose([found.matrix.sum(0), found.matrix.sum(1)], [sums, sums], rtol=1e-12)
        scaled = np.exp(np.log(matrix) + np.add.outer(found.log_row_scales, found.log_column_scales))
        assert_allclose(found.matrix, scaled, rtol=1e-9, atol=1e-300)
    assert_array_equal(found.matrix, found.matrix.T)


def test_logarithms_reach_optimal_transport():
    cost = np.subtract.outer(np.arange(6.0), np.arange(6.0)[::-1] + 0.3) ** 2
    assert_allclose(sinkhorn(-1e4 * cost, log=True).matrix, np.eye(6)[::-1], atol=1e-11)


def bells(first_width, second_width):
    grid = np.arange(100.0)
    source, target = np.exp(-((grid - 20) ** 2) / first_width), np.exp(-((grid - 60) ** 2) / second_width)
    return source / source.sum(), target / target.sum(), np.subtract.outer(grid, grid) ** 2 / 99**2


def test_transport_between_bell_shaped_histograms_agrees_with_pot():
    source, target, cost = bells(50, 200)
    plan = sinkhorn(-cost / 1e-3, log=True, row_sums=source, column_sums=target).matrix
    assert np.sum(plan * cost) == pytest.approx(0.166268052788, rel=1e-8)  # POT 0.9.7


@pytest.mark.parametrize("widths", [(50, 200), (8, 200), (2, 4)])
def test_masses_down_to_underflow_and_a_kernel_that_underflows(widths):
    source, target, cost = bells(*widths)
    for matrix, log in [(-cost / 1e-3, True), (-cost / 1e-5, True), (np.exp(-cost / 1e-3), False)]:
        plan = sinkhorn(matrix, log=log, row_sums=source, column_sums=target).matrix
        assert_allclose([plan.sum(1), plan.sum(0)], [source, target], rtol=1e-11, atol=1e-320)


@pytest.mark.parametrize("orders", [10, 100, 300])
@pytest.mark.parametrize("steepness", [1, 1e3, 1e5])
def test_scales_give_each_tiny_mass_its_own_digits(orders, steepness):
    rng = np.random.default_rng(orders)
    rows, columns = (masses / masses.sum() for masses in (10 ** -rng.uniform(0, orders, size) for size in (17, 30)))
    logarithm = -steepness * rng.random((17, 30))
    found = sinkhorn(logarithm, log=True, row_sums=rows, column_sums=columns)
    scaled = logarithm + np.add.outer(found.log_row_scales, found.log_column_scales)
    assert_allclose(logsumexp(scaled, 1), np.log(rows), rtol=0, atol=1e-9)
    assert_allclose(logsumexp(scaled, 0), np.log(columns), rtol=0, atol=1e-9)


def test_empty_bins():
    found = sinkhorn(pd.DataFrame(np.ones((3, 3)), list("abc")), row_sums=[0.5, 0, 0.5], column_sums=[0, 0.5, 0.5])
    assert_allclose(found.matrix, [[0, 0.25, 0.25], [0, 0, 0], [0, 0.25, 0.25]])
    assert found.log_row_scales["b"] == found.log_column_scales[0] == -np.inf
    assert_allclose(dad([[1, 0, 1], [0, 0, 0], [1, 0, 1]], sums=[2, 0, 2]).matrix, [[1, 0, 1], [0, 0, 0], [1, 0, 1]])


@pytest.mark.parametrize("seed", range(5))
def test_single_precision_masses(seed):
    rng = np.random.default_rng(seed)
    rows, columns = (masses / masses.sum() for masses in (rng.random(size, np.float32) for size in (6, 800)))
    plan = sinkhorn(np.ones((6, 800)), row_sums=rows, column_sums=columns).matrix
    assert_allclose(plan, np.outer(rows, columns), rtol=1e-6)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("log", [False, True])
def test_dad_accepts_an_asymmetry_of_one_rounding_unit(precision, log):
    exact = np.array([[1, 0.3, 0], [0.3, 2, 1e-30], [0, 1e-30, 900]], precision)
    rounded = np.where(np.tri(3, dtype=bool), exact, np.nextafter(exact, precision(np.inf)))
    found = dad(rounded, log=log).matrix
    assert_array_equal(found, found.T)
    assert_allclose(found, dad(exact, log=log).matrix, rtol=1e-6, atol=1e-40)


def test_exactly_the_patterns_with_total_support_are_balanced():
    permutations = [np.eye(3)[list(order)] for order in itertools.permutations(range(3))]
    for code in range(0, 512, 3):
        pattern = (code >> np.arange(9) & 1).reshape(3, 3)
        covered = sum((p for p in permutations if (p <= pattern).all()), np.zeros((3, 3)))
        if pattern.any() and ((covered > 0) == pattern).all():
            assert_array_equal(sinkhorn(pattern).matrix > 0, pattern)
        else:
            with pytest.raises(DataError, match="cannot be balanced"):
                sinkhorn(pattern)


def test_whether_zeros_allow_balancing_depends_on_the_sums():
    triangle = [[1, 1], [0, 1]]
    assert_allclose(sinkhorn(triangle, row_sums=[3, 1], column_sums=[1, 3]).matrix, [[1, 2], [0, 1]])
    with pytest.raises(DataError, match="force the entry in row 0, column 1"):
        sinkhorn(triangle, row_sums=[3, 1], column_sums=[3, 1])
    with pytest.raises(DataError, match="too few columns"):
        sinkhorn(triangle, row_sums=[1, 3], column_sums=[3, 1])


def test_labels_are_kept_and_sums_are_matched_by_them():
    frame = pd.DataFrame([[1, 2, 3], [4, 5, 6]], ["a", "b"], ["x", "y", "z"])
    found = sinkhorn(frame, row_sums=pd.Series({"b": 2.0, "a": 1.0}))
    assert found.matrix.sum(axis=1).to_dict() == pytest.approx({"a": 1, "b": 2})
    assert list(found.log_column_scales.index) == ["x", "y", "z"]
    with pytest.raises(DataError, match="other labels"):
        sinkhorn(frame, row_sums=pd.Series({"b": 2.0, "c": 1.0}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sinkhorn(np.ones((2, 3))), "square"),
        (lambda: dad(np.ones((2, 3))), "square"),
        (lambda: sinkhorn([1, 2]), "rows and columns"),
        (lambda: sinkhorn([[1, -1], [1, 1]]), "negative entry, but has -1 in row 0, column 1"),
        (lambda: sinkhorn([[1, np.inf], [1, 1]]), "finite"),
        (lambda: sinkhorn(pd.DataFrame({"a": [1, None], "b": [1, 2]}, dtype="Int64")), "nan in row 1, column 'a'"),
        (lambda: sinkhorn(np.ma.masked_equal([[1, 2], [3, 4]], 2)), "finite"),
        (lambda: sinkhorn([["a", "b"], ["c", "d"]]), "real numbers"),
        (lambda: dad([[1, 1e-20], [1e-30, 1]]), "transpose"),
        (lambda: dad(pd.DataFrame(np.eye(2), ["a", "b"], ["b", "a"])), "different orders"),
        (lambda: sinkhorn(np.ones((2, 2)), row_sums=[1, 1], column_sums=[1, 2]), "totals"),
        (lambda: sinkhorn(np.ones((2, 2)), row_sums=[1, -1]), "negative"),
        (lambda: sinkhorn(np.ones((2, 2)), row_sums=[0, 0]), "all zero"),
        (lambda: sinkhorn(np.ones((2, 2)), row_sums=[1, 1], column_sums=[1, 1.0001]), "totals"),
        (lambda: sinkhorn([[1, 1], [1, 1], [0, 0]], row_sums=[0, 1, 1]), "row 2 is all zero"),
        (lambda: dad([[1, 1.001], [1, 1]]), "transpose"),
        (lambda: DoublyStochastic(2, row_sums=[1, 0]), "positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=message):
        call()
