"""The Laplace approximation beside more exact likelihoods: which optimum is kept, and what the user is told."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rmixed
from rmixed import Control, DataWarning, glmer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rmixed.SingularFitWarning")
RARE = pd.read_csv(Path(__file__).with_name("rare_events.csv"))


def binary(seed, groups, size, intercept, sd):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    x = rng.normal(size=len(g))
    y = rng.random(len(g)) < special.expit(intercept + 0.5 * x + sd * rng.normal(size=groups)[g])
    return pd.DataFrame({"y": 1 * y, "x": x, "g": g, "h": g % 2, "t": np.tile(np.arange(size), groups)})


def integrated(fit, data, shifts, weights):
    """−2 log-likelihood of one grouping factor's model, from a grid of shifts of the linear predictor."""
    predictor = fit.predict(re_form="~0", type="link").to_numpy() + shifts
    rows = special.log_expit(np.where(data.y, predictor, -predictor))
    return -2 * special.logsumexp(rows @ pd.get_dummies(data.g).to_numpy(float), 0, weights[:, None]).sum()


@pytest.mark.parametrize("terms", ["(1 | g)", "(1 | g) + (1 | half)"])
def test_a_further_start_does_not_win_with_an_artefact(terms):
    data = RARE.assign(half=np.arange(len(RARE)) % 2)
    with pytest.warns(DataWarning, match="Laplace approximation is poor"):
        artefact = glmer("y ~ x + (1 | g)", data, "binomial", start=[9], control=Control(starts=1))
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        fit = glmer(f"y ~ x + {terms}", data, "binomial", start=[0.1] * terms.count("|"), control=Control(starts=6))
    assert artefact.converged and artefact.theta[0] > 5 and artefact.criterion < fit.criterion
    # lme4 2.0-6 with nAGQ 1 and 25, and glmmTMB 1.1.14: a standard deviation of 0 and an intercept of -3.03774
    assert fit.converged and fit.theta.max() < 2
    assert terms != "(1 | g)" or fit.fixef()["(Intercept)"] == pytest.approx(-3.03774, abs=1e-3)


@pytest.mark.parametrize("sd", [0.5, 3.0, 300.0])
def test_the_judge_is_the_integral_however_large_the_variance(sd):
    data, grid = binary(1, 12, 3, -1, 2), np.linspace(-8, 8, 20001)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rmixed.RmixedWarning)
        fit = glmer("y ~ x + (1 | g)", data, "binomial", start=[sd], control=Control(starts=1, max_iterations=0))
    want = integrated(fit, data, fit.theta[0] * grid[:, None], stats.norm.pdf(grid) * (grid[1] - grid[0]))
    assert fit._fit.point().exact_value == pytest.approx(want, abs=1e-6)


def test_the_judge_does_not_depend_on_the_fits_own_nodes():
    data, grid = binary(1, 30, 3, -1, 2), np.linspace(-8, 8, 2001)
    fit = glmer("y ~ x + (1 | g)", data, "binomial", nAGQ=3)
    want = integrated(fit, data, fit.theta[0] * grid[:, None], stats.norm.pdf(grid) * (grid[1] - grid[0]))
    assert abs(fit.criterion - want) > 1e-3 and fit._fit.point().exact_value == pytest.approx(want, abs=1e-6)


def test_importance_sampling_is_near_the_integral():
    data, (nodes, weights) = binary(2, 30, 6, 0, 2), np.polynomial.hermite_e.hermegauss(40)
    fit = glmer("y ~ x + (x | g)", data, "binomial", start=[2, 0.5, 1], control=Control(starts=1))
    effects = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1).T @ fit._fit.relative_factors[0].T
    want = integrated(fit, data, effects @ [np.ones(len(data)), data.x], np.outer(weights, weights).ravel() / 2 / np.pi)
    assert abs(fit._fit.point().exact_value - want) < 0.25 * abs(fit.criterion - want)


@pytest.mark.parametrize(("terms", "judge"), [("(1 | g)", "quadrature"), ("(1 | g) + (1 | t)", "importance sampling")])
def test_a_fit_that_a_more_exact_likelihood_rejects_is_warned_of(terms, judge):
    with pytest.warns(DataWarning, match=f"Laplace approximation is poor for these data: by {judge}"):
        fit = glmer(f"y ~ x + {terms}", binary(0, 150, 2, -3, 2), "binomial")
    assert fit.theta.max() > 5 and "is poor" in str(fit.summary())


def test_enough_nodes_or_outcomes_give_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        assert glmer("y ~ x + (1 | g)", binary(0, 150, 2, -3, 2), "binomial", nAGQ=25).theta[0] < 4
        assert glmer("y ~ x + (1 | g)", binary(0, 200, 10, 0, 1.5), "binomial").converged


@pytest.mark.parametrize(
    ("terms", "link", "seed", "groups"),
    [("(1 | g) + (1 | t)", "logit", 8, 10), ("(x || g)", "logit", 9, 10), ("(1 | g)", "probit", 16, 20)],
)
def test_small_designs_are_warned_of_with_any_terms_and_link(terms, link, seed, groups):
    with pytest.warns(DataWarning, match="Laplace approximation is poor"):
        fit = glmer(f"y ~ x + {terms}", binary(seed, groups, 3, -3, 2), "binomial", link=link)
    assert fit.theta.max() > 3
