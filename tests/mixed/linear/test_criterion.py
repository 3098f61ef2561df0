"""The criterion and its derivatives against the dense n × n formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rmixed
from rmixed.formula import build_design
from rmixed.linalg.z.random_design import RandomDesign, TermColumns
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.linear.fit import criterion_of
from rmixed.mixed.linear.moment_start import moment_covariances
from rmixed.mixed.linear.problem import prepare
from tests.mixed.support import dense_criterion, quiet_lmer, simulated

MODELS = [
    ("y ~ x + (1 | g)", None),
    ("y ~ 0 + (x | g)", None),
    ("y ~ x + offset(z) + (x | g) + (1 | h)", None),
    ("y ~ x * f + (x || g) + (x | h)", None),
    ("y ~ x + (1 | g/f) + (0 + z | h)", None),
    ("y ~ x + diag(f | g) + homdiag(x | h)", None),
    ("y ~ x + cs(0 + f | g) + homcs(0 + f | h)", None),
    ("y ~ x + ar1(0 + f | g) + hetar1(0 + f | h)", None),
    ("y ~ x + (x | g)", "~ f"),
    ("y ~ x + (1 | g) + (x | h)", "~ z"),
]


def dense_value(design, criterion, space):
    covariances = criterion.covariances
    pairs = zip(covariances.whiteners, covariances.roots(space), strict=True)
    factors = covariances.in_schema_order([whitener @ root.factor for whitener, root in pairs])
    others, weights = space.parts[len(factors) :], design.rows.weights
    if "dispersion" in design.rows.predictors:
        weights = weights * np.exp(-others[-1].point @ criterion.model.residual.contrasts)
    sigma = None if criterion.profiled else np.exp(others[0].point[0] / 2)
    return dense_criterion(design, factors, criterion.reml, weights, sigma)


@pytest.mark.parametrize(("formula", "dispersion"), MODELS)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 1000),
    reml=st.booleans(),
    profiled=st.booleans(),
    metric=st.sampled_from(["bures", "affine"]),
    solver=st.sampled_from(["auto", "superlu"]),
)
def test_value_slope_and_curvature(formula, dispersion, seed, reml, profiled, metric, solver):
    rng = np.random.default_rng(seed)
    design = build_design(formula, simulated(seed), weights="w", dispersion=dispersion)
    model = prepare(design, solver)
    criterion = criterion_of(model, FitOptions(reml=reml, control=Control(profile_sigma=profiled, hessian="exact")))
    criterion = type(criterion)(**{**vars(criterion), "covariances": model.covariances.in_metric(metric)})
    start = criterion.start([np.eye(structure.order) for structure in model.covariances.structures]).space
    space = ProductSpace(start.retract(0.2 * rng.normal(size=start.size)).parts)
    point, direction, step = criterion.evaluate(space), space.random_tangent(rng), 1e-3
    behind, here, ahead = (dense_value(design, criterion, space.retract(t * direction)) for t in (-step, 0, step))
    assert_allclose(point.value, here, rtol=1e-11)
    assert_allclose(point.gradient @ direction, (ahead - behind) / (2 * step), rtol=1e-4, atol=2e-4)
    assert_allclose(
        direction @ point.hessian_matrix() @ direction, (ahead - 2 * here + behind) / step**2, rtol=1e-3, atol=1e-3
    )


@pytest.mark.parametrize("reml", [True, False])
def test_the_average_information_is_the_mean_of_the_observed_and_the_expected(reml):
    point = quiet_lmer("y ~ x + f + (1 | g) + (x | h)", simulated(0), REML=reml)._fit.free_point()
    likelihood, bases = point.likelihood, point.covariances.merged_bases(point.bases)
    observed, average = (likelihood.second_derivatives(bases, exact)[0] for exact in (True, False))
    assert_allclose(average, (observed + likelihood.expected_information(bases)) / 2, rtol=1e-8, atol=1e-9)


def test_the_moment_start_is_near_the_optimum():
    frame = simulated(0, rows=20_000, levels=(1500, 300))
    fit = quiet_lmer("y ~ x + (1 | g) + (x | h)", frame, control=rmixed.Control(warm_steps=0))
    criterion = fit._fit.criterion()
    assert (
        0
        < criterion.start(criterion.guess()).value - fit.criterion
        < 0.05 * (fit.convergence.trace[0].value - fit.criterion)
    )


def test_the_moment_start_exists_with_one_row_for_each_level():
    rng, rows = np.random.default_rng(0), 2000
    farm = rng.integers(40, size=rows)
    levels = (np.arange(rows), rows + 200), (farm, 40)
    design = RandomDesign([TermColumns(np.ones((rows, 1)), codes, count) for codes, count in levels], rows)
    y = 0.7 * rng.normal(size=40)[farm] + 1.7 * rng.normal(size=rows)
    own, shared = moment_covariances(design.gram(), design.project(y[None])[0], y @ y, rows)
    # The rows cannot tell their own levels' variance from the residual's, so the two share it.
    assert own.item() == pytest.approx(1, abs=0.01) and shared.item() == pytest.approx(2 * 0.7**2 / 1.7**2, rel=0.5)
