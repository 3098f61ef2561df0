"""Balancing a sparse matrix without expanding it."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from rmixed import DataError, OptionError
from rmixed.doubly_stochastic import dad, sinkhorn

pytestmark = pytest.mark.filterwarnings("error")


def band(order):
    rng = np.random.default_rng(0)
    return sparse.csr_array(sparse.diags([rng.random(order - abs(k)) for k in range(-4, 6)], range(-4, 6)))


def permutations(order, spread=1.0):
    rng = np.random.default_rng(0)
    places = np.tile(np.arange(order), 10), np.concatenate([rng.permutation(order) for _ in range(10)])
    return sparse.csr_array((rng.lognormal(sigma=spread, size=10 * order), places))


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix])
@pytest.mark.parametrize("matrix", [band(40), permutations(40, 30.0)])
def test_the_result_is_that_of_the_dense_matrix_in_the_same_format(kind, matrix):
    for balance, given in [(sinkhorn, kind(matrix)), (dad, kind(matrix + matrix.T))]:
        before, found = given.toarray(), balance(given, keep_sparse=True).matrix
        assert type(found) is kind
        assert_allclose(found.toarray(), balance(before).matrix, atol=1e-10)
        assert_array_equal(given.toarray(), before)
    assert_array_equal(found.toarray(), found.toarray().T)


@pytest.mark.parametrize("balance", [sinkhorn, dad])
def test_by_default_only_a_matrix_too_large_to_expand_stays_sparse(balance):
    assert type(balance(sparse.identity(100)).matrix) is np.ndarray
    assert sparse.issparse(balance(sparse.identity(10_000)).matrix)
    with pytest.raises(OptionError, match="does not go with log=True"):
        balance(sparse.identity(3), log=True, keep_sparse=True)


def test_other_sums_with_an_empty_bin():
    matrix = band(30)[:, :28]
    plan = matrix.toarray() * np.random.default_rng(1).random((30, 28)) * (np.arange(30) != 3)[:, None]
    sums = {"row_sums": plan.sum(1), "column_sums": plan.sum(0)}
    assert_allclose(sinkhorn(matrix, **sums).matrix, sinkhorn(matrix.toarray(), **sums).matrix, atol=1e-10)


def test_dad_of_a_bipartite_graph():
    half = band(20)
    found = dad(sparse.bmat([[None, half], [half.T, None]])).matrix
    assert_allclose(found[:20, 20:], sinkhorn(half.toarray()).matrix, atol=1e-10)


def test_stored_zeros_and_repeated_entries():
    matrix = sparse.coo_array(([1, 2, 0, 5], ([0, 0, 0, 1], [0, 0, 1, 1])))
    assert_allclose(sinkhorn(matrix).matrix, np.eye(2))


@pytest.mark.parametrize("matrix", [band(4000), permutations(4000), permutations(4000, 5.0)])
def test_memory_is_in_proportion_to_the_entries(matrix):
    tracemalloc.start()
    try:
        found = sinkhorn(matrix, keep_sparse=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 600 * matrix.nnz
    assert_allclose([found.matrix.sum(0), found.matrix.sum(1)], 1, rtol=1e-12)
    rows, columns = matrix.nonzero()
    scaled = matrix.data * np.exp(found.log_row_scales[rows] + found.log_column_scales[columns])
    assert_allclose(found.matrix.data, scaled, rtol=1e-9)


@pytest.mark.parametrize(
    ("balance", "matrix", "message"),
    [
        (sinkhorn, [[1, 1], [0, 1]], "force the entry in row 0, column 1"),
        (sinkhorn, [[1, 1], [0, 0]], "row 1 is all zero"),
        (sinkhorn, [[0, 0], [0, 0]], "row 0 is all zero"),
        (sinkhorn, [[1, 1, 1], [1, 0, 0], [1, 0, 0]], "too few columns"),
        (sinkhorn, [[1, 0], [-2, 1]], "has -2 in row 1, column 0"),
        (sinkhorn, [[1, 0], [0, np.nan]], "has nan in row 1, column 1"),
        (sinkhorn, [[1j, 0], [0, 1]], "real numbers"),
        (dad, [[1, 0], [2, 1]], "transpose, but has 0 in row 0, column 1"),
        (dad, [[0, 0], [0, 0]], "row 0 is all zero"),
    ],
)
def test_bad_input(balance, matrix, message):
    with pytest.raises(DataError, match=message):
        balance(sparse.csr_array(np.array(matrix)))
