"""What the certificate says of a point, beside what is known of the optimum."""

import numpy as np
import pytest

import rmixed
from rmixed.mixed.search.certificate import certify, model_step
from tests.mixed.support import dense_criterion, simulated

FORMULA = "y ~ x + (1 | g) + (x | h)"


@pytest.fixture(scope="module", params=[0, 300], ids=["moderate variances", "a huge variance"])
def data(request):
    return simulated(4, rows=150, levels=(12, 10)).assign(y=lambda d: d["y"] + request.param * np.sin(d["g"]))


def stopped_at(theta, data):
    return rmixed.lmer(FORMULA, data, start=theta, control=rmixed.Control(starts=1, max_iterations=0, finish=False))


def test_the_predicted_fall_is_the_distance_to_the_optimum(data):
    best = rmixed.lmer(FORMULA, data, control=rmixed.Control(tolerance=1e-12))
    with pytest.warns(rmixed.ConvergenceWarning):
        near = stopped_at(1.002 * best.theta, data)
    gap = near.criterion - best.criterion
    assert 1e-5 < gap < 1e-3 and best.converged and not near.converged
    assert near.convergence.certificate.remaining_decrease == pytest.approx(gap, rel=0.03)
    point = near._fit.point()
    assert point.criterion.evaluate(point.space.retract(model_step(point).vector)).value < best.criterion + 0.01 * gap


def test_the_least_slope_and_curvature_are_over_all_terms_and_directions():
    fit = rmixed.lmer(FORMULA, simulated(4, rows=150, levels=(12, 10)))._fit
    covariances = fit.model.covariances
    factors = [3 * np.eye(1) if len(factor) == 1 else np.diag([0.2, 3.0]) for factor in fit.whitened]
    point = fit.criterion().start(factors)

    def with_variance(term, direction, amount):
        grown = [factor @ factor.T for factor in factors]
        grown[term] += amount * np.outer(direction, direction)
        roots = [whitener @ np.linalg.cholesky(own) for whitener, own in zip(covariances.whiteners, grown, strict=True)]
        return dense_criterion(fit.design, covariances.in_schema_order(roots))

    slopes = [
        (with_variance(t, direction, 1e-6) - with_variance(t, direction, -1e-6)) / 2e-6
        for t, slope in enumerate(point.slopes)
        for direction in np.linalg.eigh(slope)[1].T
    ]
    found = certify(point, model_step(point))
    assert min(slopes) < 0 < max(slopes) and found.least_slope == pytest.approx(min(slopes), rel=1e-5)
    assert found.least_curvature == pytest.approx(np.linalg.eigvalsh(point.hessian_matrix()).min())
