"""Second optima in patterns and dispersions, and a residual variance of zero. The data are simulated."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmixed

SLOPES = "y ~ x + (1 | g) + (0 + x | g)"
# The dense likelihood of small_groups at a residual variance of 0. lme4 2.0-6 with bobyqa stops at 349.77495.
WITHOUT_RESIDUAL = 349.774909


def table(name):
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")


def test_a_pattern_gets_further_starts_however_many_levels_it_has():
    fit = rmixed.lmer("y ~ t + (1 | g) + hetar1(0 + t | g)", table("hetar1_subjects"), REML=False)
    assert fit.criterion == pytest.approx(4203.37077, abs=1e-3)  # lme4 2.0-6 and glmmTMB 1.1.14


def test_further_starts_vary_the_dispersion_coefficients():
    control = rmixed.Control(starts=24)
    fit = rmixed.lmer("y ~ x + (1 | g)", table("sites_b"), dispersion="~ g", REML=False, control=control)
    # glmmTMB 1.1.14: the best of 60 random starts, and its default start
    assert fit.convergence.optima == pytest.approx([52.020660, 56.118317], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "formula", "options", "clause"),
    [
        ("methods", "y ~ arm + (1 | g)", {"dispersion": "~ arm"}, "the residual variance is zero in"),
        (
            "occasions",
            "y ~ x + hetar1(0 + t | g)",
            {"REML": False, "control": rmixed.Control(starts=1)},
            "the residual variance is zero",
        ),
        ("small_groups", SLOPES, {"REML": False}, "the residual variance is zero"),
    ],
)
def test_a_residual_variance_of_zero_is_a_boundary(name, formula, options, clause):
    with pytest.warns(rmixed.SingularFitWarning, match=clause):
        fit = rmixed.lmer(formula, table(name), **options)
    assert fit.converged and fit.sigma < 1e-2
    for same in (fit, pickle.loads(pickle.dumps(fit))):
        assert "interior" not in str(same.summary())
    assert fit.diagnose(refit=False).verdict == "boundary"


@pytest.mark.parametrize("optimizer", ["ntr", "cg", "lbfgs"])
def test_the_criterion_without_residual_variance_is_reached_and_is_no_rounding(optimizer):
    fit = rmixed.lmer(SLOPES, table("small_groups"), REML=False, optimizer=optimizer)
    assert fit.criterion == pytest.approx(WITHOUT_RESIDUAL, abs=1e-5)


def test_a_tiny_residual_variance_that_the_rows_show_is_interior():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    fit = rmixed.lmer("y ~ 1 + (1 | g)", {"g": g, "y": rng.normal(size=12)[g] + 1e-5 * rng.normal(size=48)})
    assert "interior optimum" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
def test_the_check_of_a_fit_without_residual_variance_still_finds_an_outlier():
    data = table("small_groups")
    sound = rmixed.lmer(SLOPES, data, REML=False).check(n=400, seed=0)
    assert "the residual variance is zero" in " ".join(sound.attrs["notes"])
    assert sound["p_value"].min() > 0.05
    alone = data.drop_duplicates("g", keep=False)["x"].abs().idxmin()
    data.loc[alone, "y"] += 6 * data["y"].std()
    fit = rmixed.lmer(SLOPES, data, REML=False)
    assert fit.sigma < 1e-2
    assert fit.check(n=400, seed=0).loc["outliers", "p_value"] < 0.05


def test_responses_that_are_fitted_exactly_are_named_as_the_cause():
    rng, g, arm = np.random.default_rng(1), np.repeat(np.arange(12), 4), np.tile(list("aabb"), 12)
    x, effects = rng.normal(size=48), rng.normal(size=12)[g]
    data = {"g": g, "x": x, "arm": arm, "y": effects + x, "half": effects + (arm == "b") * rng.normal(size=48)}
    fits = {
        "variance is zero: the model fits": lambda: rmixed.lmer("y ~ x + (1 | g)", data),
        "zero in 24 of the rows": lambda: rmixed.lmer("half ~ (1 | g)", data, dispersion="~ arm"),
        "variance is zero": lambda: rmixed.glmer("exp(y) ~ x + (1 | g)", data, "gamma", link="log"),
    }
    for cause, fitter in fits.items():
        with pytest.warns(rmixed.RmixedWarning) as caught:
            fit = fitter()
        assert any(cause in str(warning.message) for warning in caught)
        assert "interior" not in str(fit.summary())
