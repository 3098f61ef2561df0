"""The trust region's subproblem, against the conditions that characterise its global minimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rmixed.manifolds import Euclidean
from rmixed.optimize import Problem, TruncatedCG, exact_step, minimize

ENTRIES = st.tuples(st.sampled_from([-3.0, -1e-6, 0.0, 1e-6, 1.0, 50.0]), st.sampled_from([0.0, 1e-12, 1e-6, 1.0]))


def quadratic(gradient, matrix):
    manifold = Euclidean(gradient.size)
    problem = Problem(manifold, lambda x: 0.0, lambda x: gradient, lambda x, d: matrix @ d)
    return problem.evaluate(manifold.at(0 * gradient))


def rotated(entries):
    values, slopes = np.array(entries).T
    vectors = np.linalg.qr(np.random.default_rng(0).standard_normal((values.size, values.size)))[0]
    return vectors @ slopes, vectors * values @ vectors.T


@settings(max_examples=80)
@given(st.lists(ENTRIES, min_size=1, max_size=5), st.sampled_from([1e-3, 1.0, 100.0]))
def test_exact_step_is_the_global_minimum(entries, radius):
    gradient, matrix = rotated(entries)
    step, gain, on_boundary, _ = exact_step(gradient, matrix, radius)
    shift = -step @ (gradient + matrix @ step) / radius**2 if on_boundary else 0.0
    assert np.linalg.norm(step) == pytest.approx(radius) if on_boundary else np.linalg.norm(step) <= radius * 1.000001
    assert_allclose(matrix @ step + shift * step, -gradient, atol=1e-8)
    assert shift >= max(0.0, -np.linalg.eigvalsh(matrix)[0]) - 1e-8
    assert gain == pytest.approx(-gradient @ step - step @ matrix @ step / 2, abs=1e-9)
    truncated = TruncatedCG()(quadratic(gradient, matrix), radius)
    assert 0 <= truncated.gain <= gain * (1 + 1e-8) + 1e-8
    assert np.linalg.norm(truncated.vector) <= radius * 1.000001


def test_hard_case():
    step = exact_step(np.array([0.0, 3.0]), np.diag([-2.0, 1.0]), 2.0)
    assert_allclose(np.abs(step.vector), [np.sqrt(3), 1])
    assert step.gain == pytest.approx(5.5)


def test_truncated_cg_gives_the_newton_step_inside_the_radius():
    gradient, matrix = rotated([(1.0, 1.0), (2.0, 1.0), (7.0, -1.0)])
    step = TruncatedCG(reduction=1e-10)(quadratic(gradient, matrix), 100.0)
    assert_allclose(step.vector, -np.linalg.solve(matrix, gradient))
    assert (step.on_boundary, step.inner_iterations) == (False, 3)


def test_the_trust_region_leaves_a_saddle_with_no_gradient():
    problem = Problem(
        Euclidean(2), lambda x: x[0] ** 2 + (x[1] ** 2 - 4) ** 2, lambda x: [2 * x[0], 4 * x[1] ** 3 - 16 * x[1]]
    )
    assert_allclose(np.abs(minimize(problem, [0, 0]).point), [0, 2], atol=1e-6)
