"""Structured covariances at and near their boundaries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import rmixed
from rmixed.mixed.core.structures import structure_of
from tests.mixed.support import dataset, dense_criterion, quiet_lmer

SPELLINGS = ["diag", "homdiag", "cs", "homcs", "ar1", "hetar1"]


def weak_effects(seed):
    rng = np.random.default_rng(seed)
    g, f = np.repeat(np.arange(8), 6), np.tile(np.arange(3), 16)
    y = (rng.normal(size=(8, 3)) @ rng.normal(0, 0.25, (3, 3)))[g, f] + rng.normal(size=48)
    return pd.DataFrame({"y": y, "g": g, "f": pd.Categorical(f)})


def bounded_optimum(fit):
    """By L-BFGS-B on the dense criterion, from several correlations."""
    design = fit._fit.design
    structure = structure_of(design.schema.terms[0])
    scales = len(fit.theta) - structure.correlated
    bounds = [(0, None)] * scales + [(structure.least_correlation, 1)] * structure.correlated
    starts = [[0.4] * scales + [rho] for rho in (-0.45, 0.9)] if structure.correlated else [[0.4] * scales]
    ends = [minimize(lambda t: dense_criterion(design, [structure.from_theta(t, 3)]), s, bounds=bounds) for s in starts]
    return min(end.fun for end in ends)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("seed", range(3))
def test_no_worse_than_a_bounded_search(spelling, seed):
    fit = quiet_lmer(f"y ~ 1 + {spelling}(0 + f | g)", weak_effects(seed))
    assert fit.converged
    assert_allclose(dense_criterion(fit._fit.design, fit._fit.relative_factors), fit.criterion, atol=1e-8)
    assert fit.criterion <= bounded_optimum(fit) + 1e-6


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_start_at_zero_is_left_and_theta_restarts_the_fit(spelling):
    formula, frame, once = (
        f"Reaction ~ Days + {spelling}(0 + phase | Subject)",
        dataset("sleepstudy"),
        rmixed.Control(starts=1),
    )
    fit = quiet_lmer(formula, frame)
    assert_allclose(quiet_lmer(formula, frame, start=0 * fit.theta, control=once).criterion, fit.criterion, atol=1e-6)
    assert quiet_lmer(formula, frame, start=fit.theta, control=once).convergence.iterations <= 1


def test_the_structure_holds_exactly():
    fit = quiet_lmer("Reaction ~ Days + hetar1(0 + phase | Subject)", dataset("sleepstudy"))
    *scales, rho = fit.theta
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    assert_allclose(fit.varcorr()["Subject"], fit.sigma**2 * np.outer(scales, scales) * rho**lags, rtol=1e-12)
    assert fit.npar == 2 + 5 + 1


def test_a_start_outside_the_range_is_refused():
    with pytest.raises(rmixed.OptionError, match=r"from -0\.333 to 1"):
        rmixed.lmer("Reaction ~ homcs(0 + phase | Subject)", dataset("sleepstudy"), start=[1, -0.5])


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_correlation_ends_on_its_better_side(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"y": rng.normal(size=1800), "g": np.arange(1800) // 6, "f": pd.Categorical(np.arange(1800) % 3)}
    )
    fits = [
        quiet_lmer("y ~ ar1(0 + f | g)", frame, start=[0.1, rho], control=rmixed.Control(starts=1))
        for rho in (-0.9, 0.9)
    ]
    assert_allclose(fits[0].criterion, fits[1].criterion, atol=1e-6, rtol=0)
