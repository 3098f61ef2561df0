"""Adaptive quadrature for several effects of one factor, against differences and against a plain grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rmixed
from rmixed.formula import build_design
from rmixed.mixed.generalized.family_fit import problem_of
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion
from rmixed.mixed.generalized.options import GeneralizedOptions


def simulated():
    rng = np.random.default_rng(4)
    g, x = np.repeat(np.arange(30), 6), rng.normal(size=180)
    effects = rng.normal(size=(30, 2))[g]
    eta = 0.3 + effects[:, 0] + (0.5 + effects[:, 1]) * x
    yes, count = 1.0 * (rng.random(180) < special.expit(eta)), rng.poisson(np.exp(1 + eta / 2))
    amount = effects[:, 0] + np.exp(0.4 * effects[:, 1]) * rng.normal(size=180)
    return pd.DataFrame({"g": g, "h": np.arange(180) % 7, "x": x, "yes": yes, "count": count, "amount": amount})


DATA = simulated()
ONCE = rmixed.Control(starts=1)
MODELS = {
    "slope": ("yes ~ x + (x | g)", "binomial", {}),
    "two terms": ("count ~ x + (x || g)", "negative_binomial", {}),
    "zeros": ("count ~ x + (1 | p | g)", "poisson", {"zero_inflation": "~ 1 + (1 | p | g)"}),
    "scale": ("amount ~ x + (1 | g)", "gaussian", {"dispersion": "~ x + (1 | g)"}),
}


@pytest.mark.parametrize("smallest", [0.6, 0.0])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_value_even_at_a_singular_covariance(name, smallest):
    formula, family, more = MODELS[name]
    options = GeneralizedOptions(family=family, nAGQ=3)
    model = problem_of(build_design(formula, DATA, response=options.distribution.response, **more), options, None)
    criterion = GeneralizedCriterion(covariances=model.matrices.covariances, model=model, nodes=3, exact=True)
    factors = [np.array([[0.8, 0.0], [0.3, smallest]])]
    if len(model.matrices.whiteners) == 2:
        factors = [np.array([[0.8]]), np.array([[smallest]])]
    point = criterion.start(factors)
    steps = 1e-4 * np.eye(point.space.size)
    values = np.array([[criterion.evaluate(point.space.retract(s)).value for s in (h, -h)] for h in steps])
    np.testing.assert_allclose(point.gradient, (values[:, 0] - values[:, 1]) / 2e-4, atol=2e-4)
    # The slope by Ψ is needed also in the direction that the factor lacks.
    wider = [*factors[:-1], factors[-1].copy()]
    wider[-1][-1, -1] = np.hypot(smallest, 1e-3)
    change = criterion.evaluate(criterion.space(wider, point.state.at.coefficients, point.state.family)).value
    assert point.slopes[-1][-1, -1] == pytest.approx((change - point.value) / 1e-6, rel=5e-3, abs=5e-3)


def by_plain_grid(fit, log_density):
    """The trapezoid rule over standard normal effects, which knows nothing of the modes."""
    axis = np.linspace(-6, 6, 81)
    normal = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    effects = normal @ fit._fit.relative_factors[0].T
    logs = log_density(effects[:, :1], effects[:, 1:]).reshape(len(normal), 30, 6).sum(axis=2)
    weights = stats.norm.logpdf(normal).sum(axis=1, keepdims=True) + 2 * np.log(axis[1] - axis[0])
    return special.logsumexp(logs + weights, axis=0).sum()


def test_a_random_slope_with_binary_outcomes_has_the_exact_likelihood():
    fit = rmixed.glmer("yes ~ x + (x | g)", DATA, "binomial", nAGQ=17, control=ONCE)
    (a, b), x, sign = fit.fixef(), DATA.x.to_numpy(), 2 * DATA.yes.to_numpy() - 1
    exact = by_plain_grid(fit, lambda u, v: special.log_expit(sign * (a + u + (b + v) * x)))
    assert fit.loglik == pytest.approx(exact, abs=1e-4)
    assert fit.converged


def test_effects_in_two_predictors_have_the_exact_likelihood():
    formula, scale = "amount ~ 1 + (1 | p | g)", "~ 1 + (1 | p | g)"
    fit = rmixed.glmer(formula, DATA, "gaussian", dispersion=scale, nAGQ=11, control=ONCE)
    (a,), (c,), y = fit.fixef(), fit.fixef(component="dispersion"), DATA.amount.to_numpy()
    exact = by_plain_grid(fit, lambda u, v: stats.norm.logpdf(y, a + u, np.exp((c + v) / 2)))
    assert fit.loglik == pytest.approx(exact, abs=0.01)


def test_a_grid_that_is_too_large_is_refused_with_its_size():
    with pytest.raises(rmixed.OptionError, match=r"25\^4 = 390,625 points.*Use nAGQ=11 or less"):
        rmixed.glmer("yes ~ x + (poly(x, 3) | g)", DATA, "binomial", nAGQ=25)


def test_two_factors_are_refused():
    with pytest.raises(rmixed.OptionError, match="all have one grouping factor"):
        rmixed.glmer("yes ~ x + (1 | g) + (1 | h)", DATA, "binomial", nAGQ=5)
