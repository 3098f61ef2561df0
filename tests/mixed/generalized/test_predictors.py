"""Rows with several predictors, and families that give only a log-density, against dense formulas and differences."""

import pickle
from functools import cache
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import rmixed
from rmixed.errors import OptionError
from rmixed.formula import build_design
from rmixed.mixed.generalized import families
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter
from rmixed.mixed.generalized.families.positive import PositiveMean
from rmixed.mixed.generalized.families.taylor import logsumexp
from rmixed.mixed.generalized.fit import fit_generalized
from rmixed.mixed.generalized.options import GeneralizedOptions
from tests.mixed.generalized.test_criterion import criterion_for

LEVELS, SIZE = 25, 24


def simulated():
    rng, n = np.random.default_rng(5), LEVELS * SIZE
    g, h, x = np.repeat(np.arange(LEVELS), SIZE), rng.integers(6, size=n), rng.normal(size=n)
    a, b = (rng.normal(size=(LEVELS, 2)) @ [[0.6, 0.4], [0.0, 0.7]])[g].T
    mean, effort = np.exp(1.5 + 0.3 * x + a), rng.uniform(0.5, 2, n)
    columns = {
        "spread": 1 + 0.5 * x + a + np.exp((0.3 * x + b) / 2) * rng.normal(size=n),
        "heavy": 1 + 0.5 * x + a + rng.standard_t(4, n),
        "zeros": rng.negative_binomial(4, 4 / (4 + mean)) * (rng.random(n) > special.expit(b - 0.8 + 0.5 * x) / effort),
        "choice": (np.array([0 * x, x + a, b - 0.5 * x]) + rng.gumbel(size=(3, n))).argmax(0),
        "curve": (3 + a) * np.exp(-np.exp(0.3 * b) * effort) * (1 + 0.1 * rng.normal(size=n)),
    }
    return pd.DataFrame({**columns, "x": x, "g": g, "h": h, "effort": effort, "w": rng.integers(1, 3, n)})


DATA = simulated()


class Plain(Family):
    """What the families below need besides their densities."""

    links, mean_range, is_discrete = ("identity",), (-np.inf, np.inf), False

    def check(self, response):
        pass

    def variance(self, mean):
        return np.ones(len(self.y))

    def sample(self, mean, rng):
        return self.y


class Heavy(Plain):
    name = "heavy"
    sides: ClassVar = {"dispersion": AuxiliaryParameter("scale", "", ""), "df": AuxiliaryParameter("df", "", "")}

    def log_density(self, at):
        z, df = (self.y - at["mean"]) * np.exp(-at["dispersion"]), np.exp(at["df"])
        scale = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - 0.5 * np.log(np.pi * df) - at["dispersion"]
        return scale - (df + 1) / 2 * np.log1p(z**2 / df)


class Choice(Plain):
    name, unit = "choice", 1.0

    def flat_predictor(self):
        return np.zeros((2, 1))

    def log_density(self, at):
        return (self.y == 1) * at["mean"] + (self.y == 2) * at["other"] - logsumexp([0.0, at["mean"], at["other"]])


class Curve(Plain):
    """A decay from the height `mean` at the log-`rate`, or at the rate 1, with the curvature of Gauss and Newton."""

    name, unit = "curve", 1.0
    sides: ClassVar = {"dispersion": AuxiliaryParameter("variance", "", "")}

    def flat_predictor(self):
        return np.array([[1.0], [0.0]]) if len(self.locations) > 1 else 1.0

    def _curve(self, at):
        return np.exp(at["mean"] - np.exp(at.get("rate", 0.0)) * DATA.effort.to_numpy())

    def log_density(self, at):
        return -0.5 * (
            np.log(2 * np.pi) + at["dispersion"] + (self.y - self._curve(at)) ** 2 / np.exp(at["dispersion"])
        )

    def expected_curvature(self, at):
        slopes = [self._curve(at).slope(k) for k in range(len(self.varying))]
        return [[self.weights * a * b / np.exp(at["dispersion"]) for b in slopes] for a in slopes]


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    for kind in (Heavy, Choice, Curve):
        monkeypatch.setitem(families.FAMILIES, kind.name, kind)


@pytest.fixture(scope="module")
def linked():
    return rmixed.glmer("spread ~ x + (1 | p | g)", DATA, "gaussian", dispersion="~ x + (1 | p | g)")


@pytest.fixture(scope="module")
def inflated():
    return rmixed.glmer("zeros ~ x + (1 | g)", DATA, "poisson", zero_inflation="~ x + offset(-log(effort)) + (1 | g)")


@pytest.mark.parametrize("nodes", [0, 1])
@pytest.mark.parametrize(
    ("formula", "family", "others"),
    [
        ("spread ~ x + (x | p | g) + (1 | h)", "gaussian", {"dispersion": "~ x + (1 | p | g)"}),
        ("spread ~ x + (1 | g)", "gaussian", {"dispersion": "~ 0 + offset(x) + (1 | h)"}),
        ("zeros ~ x + (1 | g)", "negative_binomial", {"zero_inflation": "~ x + offset(effort) + (x | g) + (1 | h)"}),
        ("zeros ~ x + (1 | p | g)", "nbinom1", {"zero_inflation": "~ (1 | p | g)", "dispersion": "~ (1 | h)"}),
        ("zeros ~ x + (1 | mm(g, h))", "truncated_poisson", {"zero_inflation": "~ (1 | g)"}),
        ("zeros ~ x", "tweedie", {"dispersion": "~ (1 | g)"}),
        ("heavy ~ x + (1 | g)", "heavy", {}),
        ("heavy ~ x + (1 | g)", "heavy", {"dispersion": "~ (1 | h)"}),
        ("choice ~ x + (1 | p | g)", "choice", {"other": "~ x + (1 | p | g) + (1 | h)"}),
        ("curve ~ 1 + (1 | g)", "curve", {}),
        ("curve ~ 1 + (1 | p | g)", "curve", {"rate": "~ x + (1 | p | g)"}),
    ],
)
def test_gradient_and_hessian(formula, family, others, nodes):
    criterion = criterion_for(formula, DATA, family, None, nodes, **others)
    rng = np.random.default_rng(1)
    orders = [structure.order for structure in criterion.covariances.structures]
    point = criterion.start([0.4 * np.eye(q) + 0.1 * rng.standard_normal((q, q)) for q in orders])
    direction, step = rng.standard_normal(point.space.size), 2e-4
    ahead, behind = (criterion.evaluate(point.space.retract(sign * step * direction)).value for sign in (1, -1))
    assert point.gradient @ direction == pytest.approx((ahead - behind) / (2 * step), rel=1e-5, abs=1e-4)
    curvature = (ahead - 2 * point.value + behind) / step**2
    assert direction @ point.hessian_matrix() @ direction == pytest.approx(curvature, rel=1e-4)


def laplace_by_group(parameters):
    """Of the location and scale model, with each group's modes and their covariance."""
    beta, gamma, (a, b, c) = np.split(parameters, [2, 4])
    root, y, x = np.array([[a, 0], [b, c]]), *(DATA[name].to_numpy().reshape(LEVELS, SIZE) for name in ("spread", "x"))
    modes, precision = np.zeros((LEVELS, 2)), np.linalg.inv(root @ root.T)
    for round in range(25):
        residuals, log_variance = y - beta[0] - beta[1] * x - modes[:, :1], gamma[0] + gamma[1] * x + modes[:, 1:]
        w, wr, wrr = ((residuals**k * np.exp(-log_variance)).sum(1) for k in range(3))
        curvature = np.array([[w, wr * (round > 9)], [wr * (round > 9), wrr / 2]]).transpose(2, 0, 1) + precision
        slope = np.column_stack([-wr, (SIZE - wrr) / 2]) + modes @ precision
        modes = modes - np.linalg.solve(curvature, slope[..., None])[..., 0].clip(-1, 1)
    value = -2 * stats.norm.logpdf(residuals, scale=np.exp(log_variance / 2)).sum() + np.vdot(modes @ precision, modes)
    return value + np.linalg.slogdet(root.T @ curvature @ root)[1].sum(), modes, np.linalg.inv(curvature)


@cache
def dense_covariance(parameters):
    def at(step):
        return laplace_by_group(parameters + step)[0]

    steps = 1e-3 * np.eye(7)
    return 8e-6 * np.linalg.inv([[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps])


def test_a_term_of_two_predictors_matches_the_formula_by_group(linked):
    fit = linked._fit
    found = np.concatenate([*(own.beta for own in fit.predictors.values()), fit.theta])
    value, modes, covariances = laplace_by_group(found)
    assert linked.criterion == pytest.approx(value, abs=1e-7)
    assert_allclose(fit.estimate.terms[0].modes, modes, atol=1e-6)
    assert_allclose(fit.conditional_covariances()["g"], covariances, atol=1e-6)
    assert_allclose(
        [laplace_by_group(found + a)[0] - laplace_by_group(found - a)[0] for a in 1e-3 * np.eye(7)], 0, atol=1e-5
    )
    roots = [own.beta_root for own in fit.predictors.values()]
    root = np.vstack([np.pad(own, ((0, 0), (0, 7 - own.shape[1]))) for own in roots])
    assert_allclose(root @ root.T, dense_covariance(tuple(found))[:4, :4], rtol=1e-3, atol=1e-7)


def test_intervals_allow_for_the_effects_of_every_predictor(linked):
    """By the delta method through the modes, plus the modes' conditional variance."""
    fit, x, g = linked._fit, DATA.x.to_numpy()[::50], DATA.g.to_numpy()[::50]
    found = np.concatenate([*(own.beta for own in fit.predictors.values()), fit.theta])

    def predictors(parameters):
        return parameters[[0, 2], None] + parameters[[1, 3], None] * x + laplace_by_group(parameters)[1][g].T

    slopes = np.array([predictors(found + step) - predictors(found - step) for step in 1e-4 * np.eye(7)]) / 2e-4
    variances = np.einsum("akn,ab,bkn->kn", slopes, dense_covariance(tuple(found)), slopes)
    errors = np.sqrt(variances + laplace_by_group(found)[2][g].diagonal(0, 1, 2).T)
    means, scales = (linked.predict(DATA[::50], type=own, interval="confidence") for own in ("response", "disp"))
    assert_allclose([means.std_error, scales.std_error / scales.iloc[:, 0]], errors, rtol=1e-3)
    new = linked.predict(DATA[::50].assign(g=-1), interval="prediction", allow_new_levels=True)
    (between, _), (_, spread) = fit.covariances[0]
    want = between + np.exp(found[2] + found[3] * x + spread / 2) + linked.vcov().iloc[0, 0]
    assert np.mean(new.std_error**2 / want) == pytest.approx(1, abs=0.03)  # three standard errors of the draws


def test_shares_of_the_variance_leave_out_the_effects_of_the_dispersion(linked):
    between = linked._fit.covariances[0][0, 0]
    assert linked.icc()["adjusted"] == pytest.approx(between / (between + linked.predict(type="disp").mean()))


def test_the_units_of_a_gaussian_response_do_not_matter(linked):
    other = rmixed.glmer("I(1e9 + 1e4 * spread) ~ x + (1 | p | g)", DATA, "gaussian", dispersion="~ x + (1 | p | g)")
    assert other.criterion == pytest.approx(linked.criterion + 2 * len(DATA) * np.log(1e4), abs=1e-5)


def test_predictions_and_residuals_have_the_effects_of_every_predictor(inflated):
    fit, X, g = inflated._fit, np.column_stack([np.ones(len(DATA)), DATA.x]), DATA.g.to_numpy()
    (beta, gamma), (a, b) = [own.beta for own in fit.predictors.values()], [t.modes[g, 0] for t in fit.estimate.terms]
    for options, share in (({"re_form": "~0"}, 0), ({}, 1)):
        mean, chance = np.exp(X @ beta + share * a), special.expit(X @ gamma - np.log(DATA.effort) + share * b)
        for scale, want in {"conditional": mean, "zprob": chance, "response": mean * (1 - chance)}.items():
            assert_allclose(inflated.predict(type=scale, **options), want)
            assert_allclose(inflated.predict(DATA[::-7], type=scale, **options), np.asarray(want)[::-7])
    variance = (1 - chance) * mean * (1 + chance * mean)
    assert_allclose(inflated.residuals("pearson"), (DATA.zeros - want) / np.sqrt(variance))
    unseen = inflated.predict(DATA.assign(g=-1), allow_new_levels=True)
    assert_allclose(unseen, inflated.predict(re_form="~0"))


def test_simulations_draw_new_effects_for_every_predictor_or_keep_the_modes(linked):
    kept = linked.simulate(400, seed=0, re_form=None).to_numpy()
    scaled = (kept - linked.fitted().to_numpy()[:, None]) / np.sqrt(linked.predict(type="disp").to_numpy())[:, None]
    assert_allclose(scaled.reshape(LEVELS, -1).std(1), 1, atol=0.03)
    new = linked.simulate(400, seed=0).to_numpy() - linked.predict(re_form="~0").to_numpy()[:, None]
    means, rest = (new := new.reshape(LEVELS, SIZE, -1)).mean(1), new - new.mean(1, keepdims=True)
    scales = linked.predict(re_form="~0", type="disp").to_numpy().reshape(LEVELS, SIZE, 1)
    spreads = np.log((rest**2 / scales).mean(1))
    noise = np.diag([scales.mean() * np.exp(linked._fit.covariances[0][1, 1] / 2) / SIZE, 2 / (SIZE - 2)])
    assert_allclose(np.cov(means.ravel(), spreads.ravel()), linked._fit.covariances[0] + noise, atol=0.03)


def test_refits_and_saved_copies_agree(inflated, tmp_path):
    response = inflated.simulate(1, seed=1).iloc[:, 0]
    anew = rmixed.glmer(
        "zeros ~ x + (1 | g)",
        DATA.assign(zeros=response),
        "poisson",
        zero_inflation="~ x + offset(-log(effort)) + (1 | g)",
    )
    assert inflated.refit(response).criterion == pytest.approx(anew.criterion, abs=1e-5)
    inflated.save(file := tmp_path / "model.rmixed")
    copy = rmixed.load(file)
    assert_allclose(copy.predict(DATA[:50]), inflated.fitted()[:50])
    assert copy._fit.point().value == pytest.approx(inflated.criterion, abs=1e-7)


def test_a_hurdle_drops_a_level_of_zeros_from_the_mean_alone():
    data = DATA.assign(kind=np.where((DATA.zeros == 0) & (DATA.h == 0), "b", np.where(DATA.h % 2, "a", "c")))
    with pytest.warns(rmixed.RankDeficiencyWarning, match="kindb"), pytest.warns(rmixed.SingularFitWarning):
        model = rmixed.glmer("zeros ~ kind + (1 | g)", data, "truncated_poisson", zero_inflation="~ kind + (1 | g)")
    assert [own.kept.tolist() for own in model._fit.predictors.values()] == [[0, 2], [0, 1, 2]]
    assert model._fit.design.rows.X[:, 1].sum() == (data.kind == "b").sum()
    counts = rmixed.glmer("zeros ~ kind + (1 | g)", data[data.zeros > 0], "truncated_poisson")
    assert_allclose(model.fixef(), counts.fixef(), atol=1e-4)


def test_a_dispersion_of_only_an_offset_is_held():
    held = rmixed.glm("zeros ~ x", DATA, "negative_binomial", dispersion="~ 0 + offset(log(effort))")
    theta, X = DATA.effort, np.column_stack([np.ones(len(DATA)), DATA.x])
    best = optimize.minimize(
        lambda b: -stats.nbinom.logpmf(DATA.zeros, theta, theta / (theta + np.exp(X @ b))).sum(), [1, 0]
    )
    assert (held.loglik, held.aic) == pytest.approx((-best.fun, 2 * best.fun + 4), abs=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(held)).predict(type="disp"), theta)


def test_a_family_of_a_log_density_alone_is_fitted():
    model = rmixed.glm("heavy ~ 1", DATA, "heavy")
    df, location, scale = stats.t.fit(DATA.heavy)
    assert_allclose([*model.fixef(), *model.family_parameters.values()], [location, scale, df], rtol=1e-3)


def test_a_positive_mean_needs_no_closed_form(monkeypatch):
    arguments = "zeros ~ x + (1 | g)", DATA, "negative_binomial"
    closed = rmixed.glmer(*arguments, link="sqrt", control=(once := rmixed.Control(starts=1)))
    monkeypatch.setattr(families.FAMILIES["negative_binomial"], "by_log_mean", PositiveMean.by_log_mean)
    monkeypatch.setattr(families.FAMILIES["negative_binomial"], "compute_constant", Family.compute_constant)
    assert rmixed.glmer(*arguments, link="sqrt", control=once).criterion == pytest.approx(closed.criterion, abs=1e-6)


def test_a_family_of_several_locations_is_fitted():
    design = build_design("choice ~ x", DATA, other="~ x", require_random=False)
    fit, X = fit_generalized(design, GeneralizedOptions(family="choice")), design.rows.X
    chances = special.softmax(np.vstack([np.zeros(len(X)), fit.linear_predictor(design.rows)]), axis=0)
    assert_allclose((chances - np.eye(3)[:, DATA.choice]) @ X, 0, atol=1e-3)
    weights = np.eye(2)[..., None] * chances[1:] - chances[1:, None] * chances[1:]
    information = np.einsum("abn,ni,nj->aibj", weights, X, X).reshape(4, 4)
    assert_allclose(fit.estimate.vcov, np.linalg.inv(information), rtol=1e-4, atol=1e-7)


def test_what_does_not_apply_is_refused_by_name():
    with pytest.raises(OptionError, match="27,000 points"):
        rmixed.glmer("spread ~ x + (x | g)", DATA, "gaussian", dispersion="~ (1 | g)", nAGQ=30)
    with pytest.raises(OptionError, match="use lmer"):
        rmixed.glmer("spread ~ x + (1 | g)", DATA, "gaussian", dispersion="~ x")
