"""Every solver against numpy's dense answers, and the rules that choose among them."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from rmixed.errors import DataError, MissingDependencyError, OptionError
from rmixed.linalg import compiled, threads
from rmixed.linalg.solvers import analyse, check_solver, choice, symbolic

SPARSE = ["superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)]
every_method = pytest.mark.parametrize("method", ["dense", *SPARSE])


def band(order, width):
    return np.abs(np.subtract.outer(np.arange(order), np.arange(order))) <= width


def blocks(order, size, full_rows=0):
    mask = np.equal.outer(np.arange(order) // size, np.arange(order) // size)
    mask[:full_rows] = True
    return mask


def scattered(order, density, seed=0):
    return np.random.default_rng(seed).random((order, order)) < density


PATTERNS = {
    "one entry": band(1, 0),
    "diagonal": band(30, 0),
    "tridiagonal": band(90, 1),
    "band": band(300, 40),
    "blocks": blocks(120, 5),
    "blocks with full rows": blocks(400, 4, full_rows=3),
    "scattered": scattered(250, 0.004),
    "dense trailing block": scattered(450, 0.02),
    "full": band(290, 290),
}


def problem(mask, seed=0, scales=None):
    """S = I + ΛKΛ with K positive definite on the mask, and its lower triangle's entries in a shuffled order."""
    rng = np.random.default_rng(seed)
    order = len(mask)
    rows, cols = rng.permutation(np.argwhere(np.tril(mask | mask.T | np.eye(order, dtype=bool)))).T
    k = np.zeros((order, order))
    k[rows, cols] = k[cols, rows] = rng.normal(size=len(rows))
    np.fill_diagonal(k, np.abs(k).sum(1))
    return np.eye(order) + (k if scales is None else k * np.outer(scales, scales)), rows, cols


def assert_factors(factor, matrix, rows, cols):
    inverse = np.linalg.inv(matrix)
    rhs = np.asfortranarray(np.cos(np.arange(3.0 * len(matrix))).reshape(-1, 3))
    kept = rhs.copy()
    assert factor.logdet == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12, abs=1e-12)
    for _ in range(2):  # neither call may spoil the factor for the other
        assert_allclose(factor.inverse(), inverse[rows, cols], rtol=1e-9, atol=1e-15)
        assert_allclose(factor.solve(rhs), inverse @ rhs, rtol=1e-9, atol=1e-14)
    assert_array_equal(rhs, kept)


@every_method
@pytest.mark.parametrize("name", PATTERNS)
def test_agrees_with_the_dense_inverse(name, method):
    matrix, rows, cols = problem(PATTERNS[name])
    solver = analyse(len(matrix), rows, cols, method)
    assert solver.name == method and solver.work > 0
    assert_factors(solver.factor(matrix[rows, cols]), matrix, rows, cols)


@every_method
def test_random_patterns_with_values_that_are_exactly_zero(method):
    rng = np.random.default_rng(1)
    for seed in range(40):
        order = rng.integers(2, 70)
        mask = scattered(order, rng.uniform(0, 3 / order), seed)
        _, rows, cols = problem(mask)
        matrix = problem(mask & scattered(order, 0.7, seed + 100), scales=rng.random(order) < 0.8)[0]
        solver = analyse(order, rows.astype(np.int32), cols.astype(np.int32), method)
        assert_factors(solver.factor(matrix[rows, cols]), matrix, rows, cols)


@every_method
@pytest.mark.parametrize("name", ["band", "blocks with full rows", "dense trailing block"])
def test_rows_scaled_almost_to_zero_keep_their_relative_accuracy(name, method):
    order = len(PATTERNS[name])
    scales = np.where(np.arange(order) % 3 == 0, 1e-20, 1.0)
    matrix, rows, cols = problem(PATTERNS[name], scales=scales)
    # S = Λ(Λ⁻² + K)Λ, and S⁻¹ = I − Λ(K⁻¹ + Λ²)⁻¹Λ, in which nothing small is computed by cancellation.
    k = problem(PATTERNS[name])[0] - np.eye(order)
    expected = -np.linalg.solve(np.eye(order) + k * scales**2, k)
    found = analyse(order, rows, cols, method).factor(matrix[rows, cols]).inverse()
    off = rows != cols
    assert_allclose((found / scales[rows] / scales[cols])[off], expected[rows, cols][off], rtol=1e-8, atol=1e-13)


@every_method
def test_factors_outlive_later_ones_in_any_thread(method):
    matrix, rows, cols = problem(PATTERNS["band"])
    solver = analyse(len(matrix), rows, cols, method)
    with ThreadPoolExecutor(3) as pool:
        factors = list(pool.map(lambda k: solver.factor(k * matrix[rows, cols]), range(1, 5)))
        list(pool.map(lambda k: assert_factors(factors[k - 1], k * matrix, rows, cols), [1, 2, 3, 4, 1, 1]))


@every_method
@pytest.mark.parametrize("name", ["one entry", "tridiagonal", "full"])
@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan, np.inf])
def test_refuses_what_is_not_positive_definite_and_carries_on(name, bad, method):
    matrix, rows, cols = problem(PATTERNS[name])
    solver = analyse(len(matrix), rows, cols, method)
    with pytest.raises(np.linalg.LinAlgError):
        solver.factor(np.where((rows == cols) & (rows < 2), bad, matrix[rows, cols]))
    assert solver.factor(matrix[rows, cols]).logdet == pytest.approx(np.linalg.slogdet(matrix)[1])


@every_method
def test_nothing_to_factor_or_to_solve(method):
    none, first = np.zeros(0, int), np.zeros(1, int)
    empty = analyse(0, none, none, method).factor(np.zeros(0))
    assert (empty.logdet, empty.inverse().shape, empty.solve(np.zeros((0, 2))).shape) == (0, (0,), (0, 2))
    assert analyse(1, first, first, method).factor(np.ones(1)).solve(np.zeros((1, 0))).shape == (1, 0)


@pytest.mark.parametrize("seed", range(5))
def test_column_counts_are_those_of_the_cholesky_factor(seed):
    matrix, rows, cols = problem(scattered(80, 0.015, seed))
    tree = symbolic.elimination_tree(rows, cols, np.random.default_rng(seed).permutation(80))
    source = np.argsort(tree.rank)
    assert_array_equal(tree.counts, np.count_nonzero(np.linalg.cholesky(matrix[np.ix_(source, source)]), axis=0))


def long_band(order):
    return sparse.diags([1.0] * 3, [0, -1, -2], shape=(order, order)).nonzero()


def test_auto_is_dense_only_when_small_or_filled():
    assert analyse(400, *long_band(400)).name == "dense"
    assert analyse(600, *np.nonzero(np.tril(scattered(600, 0.3) | band(600, 0)))).name == "dense"
    assert analyse(1500, *np.nonzero(np.tril(scattered(1500, 0.05) | band(1500, 0)))).name == "dense"  # fills in
    assert analyse(5000, *long_band(5000)).name != "dense"


@pytest.mark.cholmod
def test_auto_prefers_cholmod():
    assert analyse(5000, *long_band(5000)).name == "cholmod"


def test_without_scikit_sparse(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse", None)
    assert analyse(5000, *long_band(5000)).name == "superlu"
    with pytest.raises(MissingDependencyError, match=r"pip install 'rmixed\[cholmod\]'"):
        check_solver("cholmod")


def test_unknown_solver():
    with pytest.raises(OptionError, match="Did you mean 'cholmod'"):
        check_solver("colmod")


@pytest.mark.parametrize("method", ["auto", "dense", *SPARSE])
def test_refuses_a_factor_that_cannot_fit(method, monkeypatch):
    monkeypatch.setattr(choice, "memory_limit", lambda: 1e5)
    with pytest.raises(DataError, match=r"order 5,000 .* GB"):
        analyse(5000, *long_band(5000), method)


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


def test_a_small_system_imports_nothing_heavy():
    code = """
import sys, numpy as np
from rmixed.linalg.solvers import analyse
analyse(500, np.arange(500), np.arange(500)).factor(np.ones(500)).inverse()
print([name for name in ("numba", "sksparse") if name in sys.modules])
"""
    assert run_python(code).strip() == "[]"


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert compiled.kernel(lambda x: x + 1)(2) == 3


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    for name in threads._LIMITS:
        monkeypatch.delenv(name, raising=False)
    with threadpool_limits(4):
        if threads.thread_count() != 4:
            pytest.skip("this BLAS does not let its threads be set")
        yield


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"])
@pytest.mark.parametrize(("setting", "expected"), [("1", 1), ("3,2", 3), ("64", 4), ("0", 4), ("", 4), ("many", 4)])
def test_thread_limits_in_the_environment(name, setting, expected, eight_cores, monkeypatch):
    monkeypatch.setenv(name, setting)
    assert threads.thread_count() == expected


def test_chunks_run_together_unless_limited(eight_cores):
    meeting = threading.Barrier(2, timeout=30)
    assert sorted(threads.in_threads(lambda chunk: meeting.wait(), "ab")) == [0, 1]
    assert threads.in_threads(abs, range(0, -9, -1)) == list(range(9))
    with threadpool_limits(1):
        assert set(threads.in_threads(lambda chunk: threading.get_ident(), "abc")) == {threading.get_ident()}
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda chunk: 1 / chunk, [1, 0])


def test_a_fit_holds_the_blas_and_gives_back_the_users_limit(eight_cores):
    def limits():
        own = {library.filepath for library in threads._blas_libraries()}
        return {info["num_threads"] for info in threadpool_info() if info["filepath"] in own}

    with pytest.raises(ZeroDivisionError), threads.serial_blas(1e9):
        assert limits() == {1} and threads.thread_count() == 4
        with threads.threaded_blas(1e9):
            assert limits() == {4}
        with threads.threaded_blas(1e3), threads.serial_blas(1e9):
            assert limits() == {1}
        assert limits() == {1}
        raise ZeroDivisionError
    assert limits() == {4}
