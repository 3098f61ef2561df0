import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import rmixed
from benchmarks.singular_designs import INTERCEPTS, SLOPES, small_case
from benchmarks.workloads import crossed_small

METHODS = list(itertools.product(("ntr", "cg", "lbfgs"), ("bures", "affine")))


def dense_criterion(theta, design, reml):
    """The textbook formula, with matrices of n by n."""
    rows, start = design.rows, 0
    H = np.eye(len(rows.y))
    for Z, codes in ((term.values, term.membership) for term in rows.random):
        upper = np.zeros((Z.shape[1],) * 2)
        at = np.triu_indices(Z.shape[1])
        upper[at] = theta[start : (start := start + len(at[0]))]
        H += Z @ upper.T @ upper @ Z.T * (codes[:, None] == codes)
    lower = np.linalg.cholesky(H)
    triangle = np.abs(np.linalg.qr(np.linalg.solve(lower, np.column_stack([rows.X, rows.y])), mode="r").diagonal())
    degrees = len(H) - reml * rows.X.shape[1]
    logdet = 2 * np.log(lower.diagonal()).sum() + 2 * reml * np.log(triangle[:-1]).sum()
    return logdet + degrees * (1 + np.log(2 * np.pi * triangle[-1] ** 2 / degrees))


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 8])
def test_no_other_optimiser_gains_from_a_converged_fit(seed):
    formula, data, reml = small_case(seed, SLOPES + INTERCEPTS, 8)
    fit = rmixed.lmer(formula, data, REML=reml)
    assert fit.converged
    assert dense_criterion(fit.theta, fit._fit.design, reml) == pytest.approx(fit.criterion, abs=1e-8)
    assert minimize(dense_criterion, fit.theta + 0.05, (fit._fit.design, reml), "L-BFGS-B").fun > fit.criterion - 1e-6


@pytest.mark.parametrize(("optimizer", "metric"), METHODS)
def test_every_method_reaches_the_optimum_from_any_start(optimizer, metric):
    formula, data, reml = small_case(0)
    best = rmixed.lmer(formula, data, REML=reml)
    for start in (None, 0 * best.theta, np.full(len(best.theta), 1e7), np.full(len(best.theta), -1e300)):
        control = rmixed.Control(starts=1)
        fit = rmixed.lmer(formula, data, REML=reml, start=start, optimizer=optimizer, metric=metric, control=control)
        assert fit.converged and fit.is_singular == best.is_singular
        assert fit.criterion == pytest.approx(best.criterion, abs=2e-6)


def test_the_published_method_alone_admits_that_it_cannot_leave_zero(sleepstudy):
    with pytest.warns(rmixed.ConvergenceWarning):
        fit = rmixed.lmer(
            "Reaction ~ Days + (1 | Subject)", sleepstudy, start=[0], metric="affine", control=rmixed.Control.thesis()
        )
    assert not fit.converged and fit.convergence.certificate.least_slope < 0


def unequal_groups():
    """Two large groups that agree, and a few single rows that do not."""
    g = np.repeat(np.arange(5), [60, 60, 1, 1, 1])
    noise = np.random.default_rng(0).standard_normal(len(g))
    return pd.DataFrame(
        {"g": g, "y": noise - pd.Series(noise).groupby(g).transform("mean") + np.array([0, 0, 3, -3, 3])[g]}
    )


def opposed_slopes(between):
    """Balanced groups, in which x has one slope within the groups and another between them."""
    rng, g = np.random.default_rng(1), np.repeat(np.arange(12), 4)
    means, within = 10 * rng.standard_normal(12)[g], rng.standard_normal(len(g))
    return pd.DataFrame({"g": g, "x": means + within, "y": between * means + rng.standard_normal(len(g))})


@pytest.mark.parametrize(
    ("formula", "data"),
    [("y ~ 1 + (1 | g)", unequal_groups()), *(("y ~ x + (1 | g)", opposed_slopes(slope)) for slope in (2.3, 3.5))],
)
def test_the_better_of_two_optima_is_found_from_either(formula, data):
    grid = np.append(0, np.geomspace(0.01, 100, 60))
    for start in (None, [0], [20]):
        fit = rmixed.lmer(formula, data, REML=False, start=start)
        values = np.array([dense_criterion([theta], fit._fit.design, False) for theta in grid])
        assert fit.criterion <= values.min() + 1e-8 and len(fit.convergence.optima) == 2


def test_starts_are_counted_and_seeded():
    formula, data, _ = small_case(3)
    first, second, other = (rmixed.lmer(formula, data, control=rmixed.Control(starts=9, seed=s)) for s in (1, 1, 2))
    assert first.convergence.starts == 9 and np.array_equal(first.theta, second.theta)
    assert first.convergence.evaluations == second.convergence.evaluations != other.convergence.evaluations


def test_well_determined_models_take_one_start(sleepstudy):
    for fit in (
        rmixed.lmer("Reaction ~ Days + (Days | Subject)", sleepstudy),
        rmixed.lmer("y ~ x + (1 | g1) + (x | g2)", crossed_small()),
    ):
        assert fit.convergence.starts == 1 and fit.convergence.evaluations <= 15
        assert fit.refit().convergence.evaluations == 1


def test_without_iterations_the_start_is_kept():
    formula, data, _ = small_case(0)
    with pytest.warns(rmixed.ConvergenceWarning):
        fit = rmixed.lmer(formula, data, start=[500, 1, 2], control=rmixed.Control(max_iterations=0))
    assert_allclose(fit.theta, [500, 1, 2])


@pytest.mark.parametrize(("optimizer", "metric"), METHODS)
def test_a_flat_ridge_gives_the_fit_of_the_model_without_it(optimizer, metric):
    machines = rmixed.datasets.load("Machines")
    with pytest.warns(rmixed.DataWarning, match="cannot identify"):
        ridge = rmixed.lmer("score ~ Machine + (Machine || Worker)", machines, optimizer=optimizer, metric=metric)
    plain = rmixed.lmer("score ~ Machine + (0 + Machine | Worker)", machines)
    assert ridge.converged and ridge.criterion == pytest.approx(plain.criterion, abs=1e-6)


@pytest.mark.parametrize(
    ("random", "shares", "size"),
    [
        ("(1 | g)", (1, 0, 0), 1e6),
        ("(1 | g)", (1, 0, 0), 1e8),
        ("(x | g)", (1, 1, 0), 1e8),
        ("(x | g)", (1, 0, 0), 1e6),
        ("(1 | g) + (1 | h)", (1, 0, 0), 1e6),
        ("(1 | g) + (1 | h)", (1, 0, 1), 1e5),
    ],
)
def test_huge_variances_scale_with_the_effects(random, shares, size):
    def fit(size):
        rng = np.random.default_rng(0)
        g, h, x = rng.integers(12, size=150), rng.integers(7, size=150), rng.standard_normal(150)
        effects = rng.standard_normal(12)[g], rng.standard_normal(12)[g] * x, rng.standard_normal(7)[h]
        y = x + size * np.dot(shares, effects) + rng.standard_normal(150)
        return rmixed.lmer(f"y ~ x + {random}", {"y": y, "x": x, "g": g, "h": h}, control=rmixed.Control(starts=1))

    huge, large = fit(size), fit(1e3)
    assert huge.converged and huge.sigma == pytest.approx(large.sigma, rel=1e-4)
    assert huge.theta[0] / size == pytest.approx(large.theta[0] / 1e3, rel=1e-3)


def test_an_exact_fit_is_never_called_converged():
    g = np.repeat(np.arange(6), [2, 3, 4, 2, 3, 5])
    with pytest.warns(rmixed.ConvergenceWarning):
        fit = rmixed.lmer("y ~ 1 + (1 | g)", {"y": np.sqrt(g), "g": g}, control=rmixed.Control(starts=1))
    assert "no optimum" in " ".join(str(fit.diagnose()).split())
