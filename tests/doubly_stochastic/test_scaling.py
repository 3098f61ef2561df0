"""Sinkhorn and DAD balancing."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rmixed import DataError
from rmixed.doubly_stochastic import dad, sinkhorn
from rmixed.manifolds import SymmetricStochastic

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
        (lambda: sinkhorn(np.ones((2, 2)), row_sums=[1, 0]), "positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=message):
        call()
