"""`glmer` as a user meets it."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import rmixed
from rmixed import Control, DataError, DataWarning, OptionError, SingularFitWarning, glmer
from rmixed.formula import build_design
from rmixed.mixed.generalized.fit import GeneralizedFit, fit_generalized
from rmixed.mixed.generalized.options import GeneralizedOptions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def errors(fit):
    return np.sqrt(np.diag(fit.vcov()))


def assert_same(fit, other):
    assert fit.converged and other.converged
    assert fit.criterion == pytest.approx(other.criterion, abs=1e-6)
    assert_allclose(fit.fixef(), other.fixef(), atol=2e-4)
    assert_allclose(errors(fit), errors(other), rtol=1e-3)


@pytest.mark.parametrize("response", ["truth", "word", "cbind(b, 1 - b)", "I(b > 0)"])
def test_spellings_of_a_binary_response(response, made):
    data = made.assign(truth=made.b == 1, word=np.where(made.b == 1, "yes", "no"))
    assert_same(glmer(f"{response} ~ x + (1 | g)", data, "binomial"), glmer("b ~ x + (1 | g)", data, "binomial"))


def test_a_weight_repeats_its_row(made):
    formula = "clumped ~ x + (1 | g)"
    repeated = glmer(formula, made.loc[made.index.repeat(made.w)], "negative_binomial", nAGQ=5)
    assert_same(glmer(formula, made, "negative_binomial", weights="w", nAGQ=5), repeated)


@pytest.mark.parametrize(
    "options",
    [
        {"optimizer": "lbfgs"},
        {"optimizer": "cg"},
        {"metric": "affine"},
        {"control": Control(hessian="exact")},
        {"control": Control(hessian="average", subproblem="tcg")},
        {"start": [0, 0, 0, 0]},
        {"start": [30, 0, 30, 30]},
    ],
)
def test_every_method_reaches_the_same_fit(options, made):
    model = "amount ~ x + (x | g) + (1 | h)", made, "gamma"
    assert_same(glmer(*model, link="log", **options), glmer(*model, link="log"))


def test_units_and_origins_do_not_matter(made):
    plain = glmer("time ~ x + (1 | g)", made, "gamma")
    moved = glmer("time ~ x + (1 | g)", made.assign(time=made.time * 1e6, x=made.x * 1e-3 + 2000), "gamma")
    assert moved.converged and not moved.is_singular and moved.link == "inverse"
    assert moved.criterion - 2 * len(made) * np.log(1e6) == pytest.approx(plain.criterion, abs=1e-6)
    assert_allclose([moved.sigma, moved.theta[0] * 1e6], [plain.sigma, plain.theta[0]], rtol=1e-4)
    assert errors(moved)[1] * 1e3 == pytest.approx(errors(plain)[1], rel=1e-4)


def test_huge_counts_are_as_good_as_a_linear_model_of_their_logarithms():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(60), "x": rng.normal(size=60)})
    data["y"] = rng.poisson(np.exp(18 + data.x + rng.normal(size=60)))
    fit = glmer("y ~ x + (1 | g)", data, "poisson")
    design = np.column_stack([np.ones(60), data.x])
    beta, (square,), *_ = np.linalg.lstsq(design, np.log(data.y), rcond=None)
    assert fit.converged
    assert_allclose([*fit.fixef(), fit.theta[0] ** 2], [*beta, square / 60], rtol=1e-4)
    assert_allclose(fit.vcov(), square / 60 * np.linalg.inv(design.T @ design), rtol=1e-3)


@pytest.mark.parametrize("nodes", [0, 1, 9])
def test_zero_variance_gives_the_plain_model(nodes):
    data = {"y": [1, 2, 3, 6] * 6, "g": np.repeat(np.arange(6), 4)}
    with pytest.warns(SingularFitWarning):
        fit = glmer("y ~ 1 + (1 | g)", data, "poisson", nAGQ=nodes)
    assert fit.converged and fit.theta[0] == 0
    assert_allclose([*fit.fixef(), *errors(fit)], [np.log(3), 72**-0.5], rtol=1e-5)


def test_negative_binomial_without_overdispersion_is_poisson(made):
    data = made.assign(y=np.rint(5 * np.exp(0.3 * made.x + pd.factorize(made.g)[0] / 20)))
    with pytest.warns(SingularFitWarning, match="theta is at its upper limit, where there is no overdispersion"):
        fit = glmer("y ~ x + (1 | g)", data, "negative_binomial")
    assert_same(fit, glmer("y ~ x + (1 | g)", data, "poisson"))
    assert fit.diagnose().verdict == "boundary"


@pytest.mark.parametrize("nodes", [0, 1, 5])
def test_no_fixed_effects(nodes, made):
    full = glmer("count ~ 1 + (1 | g)", made, "poisson", nAGQ=nodes)
    held = glmer("count ~ 0 + (1 | g)", made, "poisson", nAGQ=nodes, offset=np.full(len(made), full.fixef().iloc[0]))
    assert held.fixef().empty and held.criterion == pytest.approx(full.criterion, abs=1e-3 if nodes == 0 else 1e-6)


def test_collinear_columns_are_dropped(made):
    with pytest.warns(rmixed.RankDeficiencyWarning, match="twice"):
        fit = glmer("b ~ x + twice + (1 | g)", made.assign(twice=2 * made.x), "binomial")
    assert_same(fit, glmer("b ~ x + (1 | g)", made, "binomial"))


@pytest.mark.parametrize("separated", [False, True])
def test_sparse_fixed_effects(separated, made):
    data = made.assign(count=made["count"] * ((made.t != "t3") | (not separated)))
    design, options = build_design("count ~ x + t + (1 | g)", data), GeneralizedOptions(family="poisson")
    rows = type(design.rows)(**{**vars(design.rows), "X": sparse.csc_array(design.rows.X)})
    dense, thin = (fit_generalized(type(design)(design.schema, r), options) for r in (design.rows, rows))
    assert thin.separated == dense.separated == ("tt3",) * separated
    assert_same(rmixed.MixedModel(thin), rmixed.MixedModel(dense))


@pytest.mark.parametrize(
    ("response", "family", "link", "value", "nodes"),
    [
        ("b", "binomial", "logit", 1, 1),
        ("b", "binomial", "probit", 0, 7),
        ("b", "binomial", "cloglog", 1, 0),
        ("count", "poisson", None, 0, 1),
        ("clumped", "negative_binomial", None, 0, 1),
    ],
)
def test_separation_gives_the_fit_to_the_other_rows(response, family, link, value, nodes, made):
    data, formula = (
        made.assign(**{response: made[response].mask(made.h == "h3", value)}),
        f"{response} ~ x + h + (1 | g)",
    )
    with pytest.warns(DataWarning, match="no finite estimate of hh3\\."):
        fit = glmer(formula, data, family, link=link, nAGQ=nodes)
    rest = glmer(formula, data[data.h != "h3"], family, link=link, nAGQ=nodes)
    assert fit.converged and fit.criterion == pytest.approx(rest.criterion, abs=1e-6)
    assert_allclose(fit.fixef()[:3], rest.fixef(), atol=2e-4)
    assert_allclose(errors(fit)[:3], errors(rest), rtol=1e-3)
    assert errors(fit)[3] > 100 * abs(fit.fixef().iloc[3])
    assert_allclose(fit.fitted()[data.h == "h3"], value, atol=1e-10)


def test_separation_of_the_reference_level_leaves_the_other_contrasts(made):
    data = made.assign(b=made.b.mask(made.h == "h1", 0))
    with pytest.warns(DataWarning, match=r"of \(Intercept\), hh2, hh3\."):
        fit = glmer("b ~ x + h + (1 | g)", data, "binomial")
    rest, contrast = glmer("b ~ x + h + (1 | g)", data[data.h != "h1"], "binomial"), np.array([0, 0, -1, 1])
    assert contrast @ fit.fixef() == pytest.approx(rest.fixef()["hh3"], abs=2e-4)
    assert contrast @ fit.vcov() @ contrast == pytest.approx(rest.vcov().loc["hh3", "hh3"], rel=1e-3)


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
def test_complete_separation_by_a_number(made):
    with pytest.warns(DataWarning, match=r"no finite estimate of .*x"):
        fit = glmer("I(x > 0.3) ~ x + (1 | g)", made, "binomial")
    assert fit.criterion == pytest.approx(0, abs=1e-6)


def test_extreme_rows_are_not_separation(made):
    data = made.assign(x=made.x.mask(made.index == 0, 500), b=made.b.mask(made.index == 0, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same(glmer("b ~ x + (1 | g)", data, "binomial"), glmer("b ~ x + (1 | g)", data[1:], "binomial"))


def test_groups_that_decide_the_outcome_are_named(made):
    with pytest.warns(DataWarning, match="Separation by g"):
        glmer("b ~ x + (1 | g)", made.assign(b=made.g < "g09"), "binomial")


def test_refit_and_update(made):
    fit = glmer("count ~ x + (1 | g)", made, "poisson")
    assert_same(fit.refit(nAGQ=7), glmer("count ~ x + (1 | g)", made, "poisson", nAGQ=7))
    assert_same(fit.refit(made.clumped), glmer("clumped ~ x + (1 | g)", made, "poisson"))
    assert_same(fit.refit(made.clumped).update(". ~ . + h"), glmer("clumped ~ x + h + (1 | g)", made, "poisson"))
    changed = fit.update(". ~ . + h", family="negative_binomial", nAGQ=0)
    assert_same(changed, glmer("count ~ x + h + (1 | g)", made, "negative_binomial", nAGQ=0))
    with pytest.raises(DataError, match="never negative"):
        fit.refit(-made["count"])
    with pytest.raises(OptionError, match="call glmer anew"):
        fit.update(family="binomial")
    with pytest.raises(OptionError, match="REML does not apply"):
        fit.refit(REML=True)
    with pytest.raises(OptionError, match=r"no dispersion .* family=.negative_binomial"):
        fit.update(dispersion="~ h")


@pytest.mark.parametrize(("response", "family"), [("time", "gamma"), ("clumped", "negative_binomial")])
def test_a_fit_is_rebuilt_from_its_numbers(response, family, made):
    model = glmer(f"{response} ~ x + (1 | g)", made, family)
    fit = model._fit
    rebuilt = GeneralizedFit(fit.design, fit.options, fit.estimate, fit.separated)
    assert rebuilt.point().value == pytest.approx(model.criterion, abs=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(model)).residuals(), model.residuals())


@pytest.mark.parametrize(
    ("response", "family", "weights"),
    [
        ("cbind(k, size - k)", "binomial", None),
        ("p", "binomial", "size"),
        ("count", "poisson", None),
        ("clumped", "negative_binomial", None),
        ("time", "gamma", None),
    ],
)
def test_draws_have_the_familys_moments(response, family, weights, made):
    fit = glmer(f"{response} ~ x + (1 | g)", made, family, weights=weights)._fit
    predictor = fit.linear_predictor(fit.design.rows)
    draws = fit.draw(np.tile(predictor, (400, 1)), np.random.default_rng(0))
    scaled = (draws - fit.mean(predictor)) * fit.precisions**0.5 / fit.mean_slope(predictor)
    assert_allclose([scaled.mean(), scaled.var()], [0, 1], atol=0.025)
    assert fit.refitted(draws[0]).estimate.convergence.converged


def test_a_prior_keeps_the_variance_from_zero():
    fit = glmer("y ~ 1 + (1 | g)", {"y": [1, 2, 3, 6] * 6, "g": np.repeat(np.arange(6), 4)}, "poisson", prior="wishart")
    assert fit.converged and fit.theta[0] > 0.1


@pytest.mark.parametrize(
    ("formula", "family", "options", "error", "words"),
    [
        ("count ~ x + (1 | g)", "binomial", {}, DataError, "between 0 and 1, but count"),
        ("p ~ x + (1 | g)", "binomial", {}, DataError, "0 or 1, but p .* trials as weights"),
        ("x ~ 1 + (1 | g)", "poisson", {}, DataError, "never negative, but x"),
        ("amount ~ x + (1 | g)", "negative_binomial", {}, DataError, "whole number, but amount"),
        ("count ~ x + (1 | g)", "gamma", {}, DataError, "positive, but count has the value 0"),
        ("I(0 * b) ~ x + (1 | g)", "poisson", {}, DataError, "constant"),
        ("time ~ 0 + x + (1 | g)", "gamma", {}, DataError, "link='log'"),
        ("b ~ x + (1 | g)", "binomal", {}, OptionError, "Did you mean 'binomial'"),
        ("b ~ x + (1 | g)", "gaussian", {}, OptionError, "use lmer"),
        ("b ~ x + (1 | g)", "binomial", {"link": "sqrt"}, OptionError, "'logit', 'probit', 'cloglog'"),
        ("b ~ x + (1 | g)", "binomial", {"nAGQ": 1.5}, OptionError, "whole number"),
        ("b ~ x + (poly(x, 2) | g)", "binomial", {"nAGQ": 50}, OptionError, "125,000 points"),
    ],
)
def test_bad_input_is_named(formula, family, options, error, words, made):
    with pytest.raises(error, match=words):
        glmer(formula, made, family, **options)


def test_fractional_successes_are_warned_of(made):
    with pytest.warns(DataWarning, match="not whole"):
        glmer("p ~ x + (1 | g)", made, "binomial", weights="w")


def test_overdispersion_says_where_it_does_not_apply(made):
    with pytest.raises(OptionError, match="0 or 1"):
        glmer("b ~ x + (1 | g)", made, "binomial").overdispersion()
    with pytest.raises(OptionError, match="estimates its sigma"):
        rmixed.lmer("amount ~ x + (1 | g)", made).overdispersion()
