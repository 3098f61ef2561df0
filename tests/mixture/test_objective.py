"""The cost and its derivatives, against textbook formulas and Taylor's theorem."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from rmixed.mixture import Prior
from rmixed.mixture.covariance.forms import FORMS
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import prepare
from rmixed.mixture.likelihood import likelihood_of, objective_near, restricted_sweeps, sweeps
from rmixed.mixture.prior import FLAT
from rmixed.mixture.search.starts import STARTS
from rmixed.optimize import check_gradient, check_hessian


def problem(order, count, prior=FLAT, floor=0.0, size=60, kind="full"):
    rng = np.random.default_rng(order + count)
    points, weights = rng.normal(size=(size, order)) * np.arange(1, order + 1) + 3, rng.uniform(0.5, 3, size)
    sample = prepare(points, weights, floor, FORMS[kind])
    objective = objective_near(likelihood_of(sample, count, prior), STARTS["kmeans"](sample, count, rng))
    return objective, objective.start.retract(0.7 * objective.start.random_tangent(rng)), sample, points, weights


@pytest.mark.parametrize(("order", "count"), [(1, 1), (1, 3), (3, 2), (17, 2)])
@pytest.mark.parametrize(("prior", "floor"), [(FLAT, 0.0), (Prior(2.0, 3.0, 4.0), 0.1)])
@pytest.mark.parametrize("kind", FORMS)
def test_derivatives(order, count, prior, floor, kind):
    objective, space, *_ = problem(order, count, prior, floor, kind=kind)
    assert check_gradient(objective, space)
    assert check_hessian(objective, space)


def test_cost_is_the_textbook_likelihood():
    objective, _, sample, points, weights = problem(3, 2)
    mixture = sample.restore(objective.origin)
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    density = sum(weight * multivariate_normal(mean, covariance).pdf(points) for weight, mean, covariance in parts)
    found = -objective.evaluate(objective.start).value - sample.log_volume
    assert found == pytest.approx(np.average(np.log(density), weights=weights), rel=1e-12)


@pytest.mark.parametrize(("limit", "value"), [("_CACHE_BYTES", 0), ("_MAX_CONDITION", 0), ("_BLOCK_WORK", 1)])
@pytest.mark.parametrize(("order", "count"), [(3, 3), (17, 5), (5, 1)])
def test_every_sweep_gives_the_same(monkeypatch, limit, value, order, count):
    def results():
        objective, space, *_ = problem(order, count, Prior(), 0.01, size=700)
        here = objective.evaluate(space)
        return np.concatenate([[here.value], here.gradient, here.hessian_product(np.cos(np.arange(space.size)))])

    expected = results()
    monkeypatch.setattr(sweeps, limit, value)
    np.testing.assert_allclose(results(), expected, atol=1e-12)


@pytest.mark.parametrize("order", [2, 12])
def test_single_precision_changes_only_the_hessian_and_little(order):
    objective, space, *_ = problem(order, 2)
    exact, rough = objective.evaluate(space), objective_near(objective.likelihood, objective.origin, True)
    np.testing.assert_array_equal(rough.evaluate(space).gradient, exact.gradient)
    v = space.random_tangent(np.random.default_rng(0))
    np.testing.assert_allclose(rough.evaluate(space).hessian_product(v), exact.hessian_product(v), atol=1e-5)


@pytest.mark.parametrize(("limit", "value"), [("_MAX_CONDITION", 0), ("_BLOCK_ENTRIES", 1)])
@pytest.mark.parametrize("kind", ["tied", "diag", "spherical"])
def test_every_restricted_sweep_gives_the_same(monkeypatch, limit, value, kind):
    def results():
        objective, space, *_ = problem(3, 4, Prior(), 0.01, size=300, kind=kind)
        here = objective.evaluate(space)
        return np.concatenate([[here.value], here.gradient, here.hessian_product(np.cos(np.arange(space.size)))])

    expected = results()
    monkeypatch.setattr(restricted_sweeps, limit, value)
    np.testing.assert_allclose(results(), expected, atol=1e-12)


@pytest.mark.parametrize("kind", FORMS)
@pytest.mark.parametrize("order", [2, 30])
def test_mixtures_in_a_row_do_not_affect_each_other(kind, order):
    objective, space, *_ = problem(order, 2, Prior(), 0.01, size=200, kind=kind)
    likelihood, mixtures = objective.likelihood, [objective.origin, objective.mixture(space)]
    together, apart = likelihood.at(Mixture.joined(mixtures)), [likelihood.at(each) for each in mixtures]
    np.testing.assert_allclose(together.values, [each.value for each in apart])
    stepped = Mixture.joined([here.maximised(each) for here, each in zip(apart, mixtures, strict=True)])
    np.testing.assert_allclose(together.maximised(Mixture.joined(mixtures)).roots, stepped.roots, atol=1e-10)


@pytest.mark.parametrize("kind", FORMS)
def test_batches_average_to_the_whole(kind):
    objective, space, *_ = problem(2, 3, Prior(), 0.01, kind=kind)
    parts = [objective.evaluate_batch(space, rows).gradient for rows in np.split(np.arange(60), 4)]
    np.testing.assert_allclose(np.mean(parts, axis=0), objective.evaluate(space).gradient, atol=1e-12)
