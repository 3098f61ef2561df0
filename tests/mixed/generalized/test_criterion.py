"""The criterion and its derivatives against dense formulas, numerical integration and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import rmixed
from rmixed.formula import build_design
from rmixed.mixed.generalized.laplace import quadrature
from rmixed.mixed.generalized.laplace.criterion import GeneralizedCriterion
from rmixed.mixed.generalized.matrices import prepare
from rmixed.mixed.generalized.options import GeneralizedOptions
from rmixed.mixed.generalized.problem import family_for, problem_for_response

FAMILIES = [
    ("cbind(k, size - k)", "binomial", "logit"),
    ("cbind(k, size - k)", "binomial", "probit"),
    ("b", "binomial", "cloglog"),
    ("count", "poisson", "log"),
    ("clumped", "negative_binomial", "log"),
    ("amount", "gamma", "log"),
    ("time", "gamma", "inverse"),
]
WITH_SIDES = [
    ("clumped", "negative_binomial", "log", {"zero_inflation": "~ x", "dispersion": "~ h"}),
    ("clumped", "truncated_negative_binomial", "log", {"zero_inflation": "~ 1"}),
    ("pmin(count, 3)", "cumulative", "probit", {}),
    ("I(b * amount)", "tweedie", "log", {"dispersion": "~ x"}),
    ("cbind(k, size - k)", "beta_binomial", "cauchit", {}),
]


def criterion_for(formula, data, family, link, nodes, **sides):
    options = GeneralizedOptions(family=family, link=link)
    design = build_design(formula, data, weights="w", response=options.distribution.response, **sides)
    responses = family_for(options, design.schema, design.rows)
    model = problem_for_response(prepare(design, responses, "auto"), responses)
    return GeneralizedCriterion(covariances=model.matrices.covariances, model=model, nodes=nodes)


def log_density(family, data, mean, shape):
    if family == "binomial":
        return stats.binom.logpmf(data.k, data["size"], mean)
    if family == "poisson":
        return stats.poisson.logpmf(data["count"], mean)
    if family == "negative_binomial":
        return stats.nbinom.logpmf(data.clumped, shape, shape / (shape + mean))
    return stats.gamma.logpdf(data.amount, shape, scale=mean / shape)


@pytest.mark.parametrize(
    ("terms", "nodes"), [("(x | g) + (1 | h)", 1), ("(x || g) + (1 | h) + (1 | g:t)", 0), ("(1 | g)", 4)]
)
@pytest.mark.parametrize(("response", "family", "link", "sides"), [(*each, {}) for each in FAMILIES] + WITH_SIDES)
def test_gradient_and_hessian(response, family, link, sides, terms, nodes, made):
    criterion = criterion_for(f"{response} ~ x + {terms}", made, family, link, nodes, **sides)
    rng = np.random.default_rng(1)
    orders = [structure.order for structure in criterion.covariances.structures]
    point = criterion.start([0.6 * np.eye(q) + 0.1 * rng.standard_normal((q, q)) for q in orders])
    direction, step = rng.standard_normal(point.space.size), 2e-4
    ahead, behind = (criterion.evaluate(point.space.retract(sign * step * direction)).value for sign in (1, -1))
    assert point.gradient @ direction == pytest.approx((ahead - behind) / (2 * step), rel=1e-5, abs=1e-4)
    curvature = (ahead - 2 * point.value + behind) / step**2
    assert direction @ point.hessian_matrix() @ direction == pytest.approx(curvature, rel=1e-4)


def test_quick_hessian_is_near_the_exact_one_for_large_counts(made):
    criterion = criterion_for("I(1000 * count + 500) ~ x + (x | g) + (1 | h)", made, "poisson", "log", 1)
    point = criterion.start([0.5 * np.eye(2), 0.5 * np.eye(1)])
    quick = replace(criterion, exact=False).evaluate(point.space).hessian_matrix()
    assert_allclose(quick, point.hessian_matrix(), rtol=1e-3, atol=0.02)


def test_laplace_matches_the_dense_formula(made):
    fit = rmixed.glmer("count ~ x + (1 | g) + (1 | h)", made, "poisson")
    fixed = fit.predict(re_form="~0", type="link").to_numpy()
    deviations = {name: block.iloc[0, 0] ** 0.5 for name, block in fit.varcorr().items()}
    spread = np.hstack(
        [sd * (made[name].to_numpy()[:, None] == np.unique(made[name])) for name, sd in deviations.items()]
    )
    u = np.zeros(spread.shape[1])
    for _ in range(30):
        mean = np.exp(fixed + spread @ u)
        curvature = spread.T * mean @ spread + np.eye(len(u))
        u += np.linalg.solve(curvature, spread.T @ (made["count"].to_numpy() - mean) - u)
    want = -2 * log_density("poisson", made, mean, None).sum() + u @ u + np.linalg.slogdet(curvature)[1]
    assert fit.criterion == pytest.approx(want, abs=1e-9)


@pytest.mark.parametrize(("response", "family", "link"), [FAMILIES[i] for i in (1, 3, 4, 5)])
def test_quadrature_is_the_integral(response, family, link, made):
    data = made[made.h == "h1"]
    fit = rmixed.glmer(f"{response} ~ x + (1 | g)", data, family, link=link, nAGQ=30)
    shape, grid = next(iter(fit.family_parameters.values()), None), np.linspace(-8, 8, 801)[:, None]
    predictor = fit.predict(re_form="~0", type="link").to_numpy() + fit.theta[0] * grid
    rows = log_density(family, data, special.ndtr(predictor) if link == "probit" else np.exp(predictor), shape)
    groups = np.column_stack([rows[:, (data.g == level).to_numpy()].sum(axis=1) for level in data.g.unique()])
    integrals = integrate.trapezoid(np.exp(groups) * stats.norm.pdf(grid), grid, axis=0)
    assert fit.loglik == pytest.approx(np.log(integrals).sum(), abs=1e-7)


def test_quadrature_does_not_depend_on_its_blocks(made, monkeypatch):
    criterion = criterion_for("clumped ~ x + (1 | g)", made, "negative_binomial", "log", 7)
    whole = criterion.start([np.eye(1)])
    value, gradient = whole.value, whole.gradient
    monkeypatch.setattr(quadrature, "ENTRIES_AT_ONCE", 2 * len(made))
    parts = criterion.evaluate(whole.space)
    assert_allclose([parts.value, *parts.gradient], [value, *gradient], rtol=1e-9)


def test_no_other_optimiser_finds_a_lower_point(made):
    fit = rmixed.glmer("clumped ~ x + (1 | g)", made, "negative_binomial")
    point = fit._fit.point()
    found = optimize.minimize(lambda v: point.criterion.evaluate(point.space.retract(v)).value, np.full(4, 0.1))
    assert found.fun == pytest.approx(fit.criterion, abs=1e-6)
