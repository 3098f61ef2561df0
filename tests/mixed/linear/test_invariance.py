"""What must not change a fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rmixed
from tests.mixed.support import dataset, quiet_lmer, simulated

FORMULA = "y ~ x + z + (1 | g) + (x | h)"
seeds = st.integers(0, 10_000)
few = settings(max_examples=8)


def assert_same(fit, other, fitted=None):
    assert fit.converged and other.converged and fit.is_singular == other.is_singular
    assert_allclose(other.criterion, fit.criterion, atol=1e-6, rtol=0)
    assert_allclose(other.fitted().sort_index() if fitted is None else fitted, fit.fitted(), atol=1e-3)


@few
@given(seeds)
def test_row_order(seed):
    frame = simulated(seed)
    assert_same(quiet_lmer(FORMULA, frame), quiet_lmer(FORMULA, frame.sample(frac=1, random_state=seed)))


@few
@given(seeds)
def test_labels(seed):
    frame, names = simulated(seed), np.random.default_rng(seed).permutation(list("abcdefghi"))
    fit, other = quiet_lmer(FORMULA, frame), quiet_lmer(FORMULA, frame.assign(g=names[frame["g"]], h=-7.5 * frame["h"]))
    assert_same(fit, other)
    modes = fit.ranef()["g"]
    assert_allclose(other.ranef()["g"].loc[names[modes.index.astype(int)]], modes, atol=1e-3)


@few
@given(seeds)
def test_term_order(seed):
    frame = simulated(seed)
    assert_same(quiet_lmer(FORMULA, frame), quiet_lmer("y ~ (x + 1 | h) + z + (1 | g) + x", frame))


@settings(max_examples=15)
@given(seeds, st.integers(-8, 8), st.sampled_from([0, 1, -2000, 1e6]))
def test_units_and_origin_of_a_predictor(seed, power, origin):
    frame = simulated(seed)
    moved = frame.assign(x=(frame["x"] + origin) * 10.0**power)
    fit, other = quiet_lmer(FORMULA, frame, REML=False), quiet_lmer(FORMULA, moved, REML=False)
    assert_same(fit, other)
    assert_allclose(other.fixef()["x"] * 10.0**power, fit.fixef()["x"], atol=1e-4)


@few
@given(seeds, st.integers(-100, 100), st.sampled_from([0, 1e7]))
def test_units_and_origin_of_the_response(seed, power, origin):
    frame = simulated(seed)
    fit, other = quiet_lmer(FORMULA, frame), quiet_lmer(FORMULA, frame.assign(y=(frame["y"] + origin) * 10.0**power))
    assert_allclose(other.criterion - 2 * (len(frame) - 3) * power * np.log(10), fit.criterion, atol=1e-6)
    assert_allclose(other.theta, fit.theta, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scale_of_the_weights(scale):
    frame = simulated(1)
    assert_same(quiet_lmer(FORMULA, frame, weights="w"), quiet_lmer(FORMULA, frame, weights=frame["w"] * scale))


@pytest.mark.parametrize("metric", ["bures", "affine"])
@pytest.mark.parametrize("optimizer", ["ntr", "cg", "lbfgs"])
@pytest.mark.parametrize("control", [None, rmixed.Control.thesis(), rmixed.Control(hessian="average")])
def test_method(optimizer, metric, control):
    frame, formula = dataset("sleepstudy"), "Reaction ~ Days + (Days | Subject)"
    fit = rmixed.lmer(formula, frame, optimizer=optimizer, metric=metric, control=control)
    assert fit.converged
    assert_allclose(fit.criterion, 1743.6282719585, atol=1e-6, rtol=0)


@pytest.mark.parametrize("solver", ["dense", "superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)])
def test_solver(solver):
    frame = simulated(3, rows=900, levels=(150, 40))
    fit, other = quiet_lmer(FORMULA, frame), quiet_lmer(FORMULA, frame, solver=solver)
    assert other.convergence.solver == solver
    assert_same(fit, other)
    assert_allclose(other.ranef(cond_var=True).cond_var["h"], fit.ranef(cond_var=True).cond_var["h"], atol=1e-5)


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_tiny_residual_variance_in_a_balanced_design(noise):
    """There the estimates are the mean squares of the analysis of variance."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(20, 1)) + noise * rng.normal(size=(20, 5))
    fit = rmixed.lmer("y ~ (1 | g)", pd.DataFrame({"y": y.ravel(), "g": np.repeat(np.arange(20), 5)}))
    within = y.var(axis=1, ddof=1).mean()
    assert fit.converged
    assert_allclose(fit.sigma**2, within, rtol=1e-4)
    assert_allclose(fit.varcorr()["g"].iloc[0, 0], y.mean(axis=1).var(ddof=1) - within / 5, rtol=1e-4)


def test_dispersion_does_not_depend_on_its_coding():
    frame = dataset("sleepstudy").assign(year=lambda d: 2000 + d["Days"])
    formula = "Reaction ~ Days + (Days | Subject)"
    for one, other in [
        ("~ Days", "~ year"),
        ("~ phase", "~ 0 + phase"),
        ("~ late", "~ late + I(Days > 4)"),
        (None, "~ 1"),
    ]:
        fits = [rmixed.lmer(formula, frame, dispersion=dispersion) for dispersion in (one, other)]
        assert_same(*fits)
        assert fits[0].npar == fits[1].npar
        assert_allclose(fits[0].varcorr()["Subject"], fits[1].varcorr()["Subject"], rtol=1e-3)


def test_dispersion_needs_an_intercept():
    with pytest.raises(rmixed.DataError, match="needs an intercept"):
        rmixed.lmer("Reaction ~ (1 | Subject)", dataset("sleepstudy"), dispersion="~ 0 + Days")


@pytest.mark.parametrize("fixed", ["factor(h)", "factor(h) * x"])
@pytest.mark.parametrize("seed", range(3))
def test_a_term_that_the_fixed_effects_absorb_changes_nothing_and_is_named(fixed, seed):
    frame = simulated(seed, rows=3000, levels=(300, 6)).assign(y=lambda d: d["y"] + 30 * np.sin(d["g"]))
    with pytest.warns(
        rmixed.DataWarning, match=r"each level of h .* \(1 \+ x \| h\)" if "*" in fixed else "level of h"
    ):
        fit = quiet_lmer(
            f"y ~ x + {fixed} + (1 | g) + ({'x' if '*' in fixed else 1} | h)", frame, control=rmixed.Control(starts=5)
        )
    assert fit.converged and "arbitrary" in str(fit.summary())
    assert_allclose(fit.criterion, quiet_lmer(f"y ~ x + {fixed} + (1 | g)", frame).criterion, atol=1e-5, rtol=0)
