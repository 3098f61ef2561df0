"""What must hold on every manifold."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmixed import DataError
from rmixed.optimize import check_gradient, check_hessian
from tests.manifolds.cases import MANIFOLDS, QUOTIENTS, flat, shaped, wavy

pytestmark = pytest.mark.parametrize("manifold", (MANIFOLDS | QUOTIENTS).values(), ids=MANIFOLDS | QUOTIENTS)


def samples(manifold, count=3):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        space = manifold.at(manifold.random_point(rng))
        yield rng, space, space.random_tangent(rng)


def test_projection_is_orthogonal_with_the_rank_of_the_dimension(manifold):
    for _, space, _ in samples(manifold):
        projector = np.array([space.project(unit) for unit in np.eye(space.size)])
        assert_allclose(projector, projector.T, atol=1e-10)
        assert_allclose(projector @ projector, projector, atol=1e-10)
        assert np.trace(projector) == pytest.approx(manifold.dimension)


def test_a_step_stays_on_the_manifold_and_starts_along_its_vector(manifold):
    for _, space, v in samples(manifold):
        point = space.retract(0.05 * v).point
        assert_allclose(flat(manifold.check_point(point)), flat(point), atol=1e-12)
        assert_allclose(flat(space.retract(0 * v).point), flat(space.point), atol=1e-12)
        change = flat(space.retract(1e-5 * v).point) - flat(space.retract(-1e-5 * v).point)
        assert_allclose(change / 2e-5, flat(space.ambient(v)), atol=1e-7)


def test_velocity_is_the_derivative_at_the_end_of_a_step(manifold):
    for _, space, v in samples(manifold):
        step = 0.05 * v
        end = space.retract(step)
        change = flat(space.retract(1.0001 * step).point) - flat(space.retract(0.9999 * step).point)
        assert_allclose(change / 2e-4, flat(end.ambient(space.velocity(step, end))), atol=1e-8)


def test_transport_is_linear_and_tangent_and_does_not_stretch(manifold):
    for rng, space, v in samples(manifold):
        w = space.random_tangent(rng)
        assert_allclose(space.transport(v, space), v, atol=1e-9)
        for end in (space.retract(0.05 * w), manifold.at(manifold.random_point(rng))):
            carried = space.transport(v, end)
            assert_allclose(end.project(carried), carried, atol=1e-10)
            assert_allclose(space.transport(v + 2 * w, end), carried + 2 * space.transport(w, end), atol=1e-10)
            assert 0.3 < np.linalg.norm(carried) < 1 + 1e-9


def test_the_gradient_represents_the_slope(manifold):
    for rng, space, v in samples(manifold):
        ordinary = rng.standard_normal(flat(space.point).size)
        assert space.gradient(shaped(ordinary, space.point)) @ v == pytest.approx(ordinary @ flat(space.ambient(v)))


def test_taylor_checks_pass_for_right_derivatives(manifold):
    for seed in range(2):
        problem = wavy(manifold, np.random.default_rng(seed))
        assert check_gradient(problem, seed=seed)
        assert check_hessian(problem, seed=seed)
    assert check_hessian(replace(problem, hessian=None))


def test_taylor_checks_fail_for_wrong_derivatives(manifold):
    problem = wavy(manifold, np.random.default_rng(0))
    assert not check_gradient(replace(problem, gradient=lambda x: shaped(1.1 * flat(problem.gradient(x)), x)))
    assert not check_hessian(replace(problem, hessian=lambda x, d: shaped(1.5 * flat(problem.hessian(x, d)), x)))


def test_points_that_are_not_finite_or_misshapen_are_refused(manifold):
    point = manifold.random_point(np.random.default_rng(0))
    with pytest.raises(DataError, match="finite"):
        manifold.check_point(shaped(np.nan * flat(point), point))
    with pytest.raises(DataError, match=r"shape|tuple"):
        manifold.check_point(np.ones(11))
