"""Nonlinear fits beside lme4, nls and gnls, linear models, and the likelihood written out for each subject."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rmixed
from benchmarks.nonlinear_models import study
from rmixed import DataError, FormulaError, OptionError, nlmer
from tests.mixed.nonlinear.test_curves import R

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
ONCE = rmixed.Control(starts=1)
ORANGE, TREES = pd.DataFrame(R["Orange"]), "circumference ~ SSlogis(age, Asym, xmid, scal) ~ "
SUBJECTS, TIMES, LIMIT = 16, np.array([0.5, 1, 2, 3, 5, 8]), 1.6
DECAY, START = " ~ a * exp(-exp(k) * t) ~ ", {"a": 5, "k": -2}


def simulated():
    rng, n = np.random.default_rng(3), SUBJECTS * len(TIMES)
    g, t = np.repeat(np.arange(SUBJECTS), len(TIMES)), np.tile(TIMES, SUBJECTS)
    a, k = (np.array([10, -1.4]) + rng.normal(size=(SUBJECTS, 2)) @ [[1.5, 0.1], [0, 0.25]])[g].T
    mean, w = a * np.exp(-np.exp(k) * t), rng.uniform(0.5, 2, n)
    y = mean + np.hypot(0.25, 0.08 * mean) * rng.normal(size=n) / np.sqrt(w)
    columns = {"y": y, "low": y.clip(LIMIT), "seen": y > LIMIT, "t": t, "g": g, "h": rng.integers(5, size=n), "w": w}
    return pd.DataFrame(columns).assign(arm=np.array(list("pq"))[g % 2])


DATA = simulated()


@pytest.fixture(scope="module")
def decay():
    return nlmer(f"y{DECAY}(a + k | g)", DATA, start=START, fixed="a ~ arm", control=ONCE)


def test_lme4s_fit_of_the_orange_trees():
    fit, want = nlmer(TREES + "Asym | Tree", ORANGE), R["orange"]
    assert (fit.criterion, fit.sigma) == pytest.approx((want["criterion"], want["sigma"]), abs=1e-4)
    assert fit.fixef().to_dict() == pytest.approx(want["fixef"], rel=1e-4)
    assert fit.ranef()["Tree"]["Asym"].to_dict() == pytest.approx(want["modes"], abs=2e-3)


def test_without_random_terms_it_is_nls_or_gnls():
    pooled = nlmer(TREES + "1", ORANGE)
    grass = pd.DataFrame(R["CO2"]).astype({"Type": pd.CategoricalDtype(["Quebec", "Mississippi"])})
    grass["Treatment"] = pd.Categorical(grass.Treatment, ["nonchilled", "chilled"])
    formula = "uptake ~ SSasympOff(conc, Asym, lrc, c0) ~ 1"
    unequal = nlmer(formula, grass, fixed="Asym ~ Type * Treatment", dispersion="~ Type")
    for fit, want in ((pooled, R["pooled"]), (unequal, R["grass"])):
        assert fit.loglik == pytest.approx(want["loglik"], abs=1e-4)
        assert fit.fixef().to_dict() == pytest.approx(want["fixef"], rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "linear"),
    [
        ("(a + b | g) + (a | h)", "(t | g) + (1 | h)"),
        ("(a | arm / g) + diag(0 + a:w + b | h)", "(1 | arm / g) + (0 + w + t || h)"),
        ("a + b + cs(a + b | g)", "cs(t | g)"),
        ("homdiag(a + b | g)", "homdiag(t | g)"),
    ],
)
def test_a_straight_line_is_lmers(terms, linear):
    fit = nlmer(f"y ~ a + b * t ~ {terms}", DATA, start={"a": 1, "b": 0}, weights="w")
    want = rmixed.lmer(f"y ~ t + {linear}", DATA, weights="w", REML=False)
    assert (fit.criterion, fit.npar) == pytest.approx((want.criterion, want.npar), abs=1e-5)
    assert_allclose(fit.fitted(), want.fitted(), atol=1e-3)


def by_subject(parameters, error, censored, exact=False):
    """−2 log-likelihood: from each subject's mode, by the expected curvature or by a fine grid."""
    beta, (first, shared, second), sigma, own = parameters[:2], parameters[2:5], parameters[5], parameters[-1]
    y, w, seen = (DATA[name].to_numpy().reshape(SUBJECTS, -1) for name in ("low" if censored else "y", "w", "seen"))
    seen, root = seen | (not censored), np.array([[first, 0], [shared, second]])

    def at(u):
        a, k = np.moveaxis(beta + u @ root.T, -1, 0)[..., None]
        mean = a * np.exp(-np.exp(k) * TIMES)
        share = {"constant": 0, "proportional": 2, "power": 2 * own}.get(error)
        v = sigma**2 + (own * mean) ** 2 if share is None else sigma**2 * np.abs(mean) ** share
        tilt = 2 * own**2 * mean / v if share is None else share / mean
        z = (y - mean) / np.sqrt(v := v / w)
        ratio = np.exp(-z * z / 2 - special.log_ndtr(z)) / math.sqrt(2 * math.pi)
        loss = np.where(seen, z * z + np.log(2 * math.pi * v), -2 * special.log_ndtr(z)).sum(-1) + (u * u).sum(-1)
        slopes = np.stack([mean / a, -mean * np.exp(k) * TIMES], -1) @ root
        weights = np.where(seen, 1 / v + tilt**2 / 2, ratio * (ratio + z) / v)
        return loss, np.eye(2) + np.einsum("...n,...na,...nb->...ab", weights, slopes, slopes)

    u = np.zeros((SUBJECTS, 2))
    for _ in range(40):
        slope = np.array([at(u + step)[0] - at(u - step)[0] for step in 1e-5 * np.eye(2)]).T / 4e-5
        u = u - 0.7 * np.linalg.solve(at(u)[1], slope[..., None])[..., 0].clip(-1, 1)
    loss, curvature = at(u)
    if not exact:
        return (loss + np.linalg.slogdet(curvature)[1]).sum()
    grid, spread = np.stack(np.meshgrid(*[np.arange(-7, 7.1, 0.5)] * 2), -1).reshape(-1, 2), np.linalg.inv(curvature)
    losses = at(u + np.einsum("lab,kb->kla", np.linalg.cholesky(spread), grid))[0]
    return (np.linalg.slogdet(curvature)[1] - 2 * special.logsumexp(-losses / 2, 0, 0.25 / (2 * math.pi))).sum()


@pytest.mark.parametrize(
    ("error", "censored", "nodes"),
    [
        *((error, False, 1) for error in ("constant", "proportional", "combined", "power")),
        ("constant", True, 1),
        ("combined", True, 1),
        ("combined", True, 9),
    ],
)
def test_the_estimate_minimises_the_likelihood_written_out(error, censored, nodes):
    response = 'Surv(low, seen, type = "left")' if censored else "y"
    fit = nlmer(f"{response}{DECAY}(a + k | g)", DATA, start=START, error=error, weights="w", nAGQ=nodes, control=ONCE)
    own = [value for name, value in fit.family_parameters.items() if name == error or name == "proportional"]
    found = np.array([*fit.fixef(), *np.linalg.cholesky(fit.varcorr()["g"])[np.tril_indices(2)], fit.sigma, *own])
    assert fit.converged and by_subject(found, error, censored, nodes > 1) == pytest.approx(fit.criterion, abs=1e-4)
    for step in 1e-3 * np.random.default_rng(0).normal(size=(2, len(found))) * found:
        ahead, behind = (by_subject(found + sign * step, error, censored, nodes > 1) for sign in (1, -1))
        assert abs(ahead - behind) < 2e-5
    assert_allclose(pickle.loads(pickle.dumps(fit)).residuals("pearson"), fit.residuals("pearson"))


@pytest.mark.parametrize("error", ["constant", "combined", "power"])
def test_units_do_not_matter(error):
    formula = "y ~ SSasymp(t, end, top, k) ~ (top + k || g)"
    fit, other = (
        nlmer(formula, d, error=error, control=ONCE) for d in (DATA, DATA.assign(y=1e7 * DATA.y, t=DATA.t / 1e5))
    )
    assert other.converged and other.criterion == pytest.approx(fit.criterion + 2 * len(DATA) * math.log(1e7), abs=1e-4)


@pytest.mark.parametrize("start", [{"a": 0, "k": 0}, {"a": 1e3, "k": -6}, {"a": -3, "k": 1.5}])
def test_a_poor_start_reaches_the_optimum(decay, start):
    assert nlmer(decay.formula, DATA, start=start, fixed="a ~ arm").criterion == pytest.approx(
        decay.criterion, abs=1e-5
    )


@pytest.mark.parametrize("seed", [2514, 3061])
def test_a_pooled_fit_that_runs_off_or_is_mirrored_does_not_mislead(seed):
    case = study(seed)
    fit = nlmer(f"y ~ {case['curve']} ~ {' + '.join(case['varying'])} || id", case["data"], start=case["start"])
    assert fit.criterion == pytest.approx(fit.update(start=case["truth"]).criterion, abs=1e-5)


def test_an_asymptote_that_the_data_never_approach_is_warned_of():
    rising = DATA.assign(y=np.exp(DATA.t / 4) * (1 + DATA.g / 50) + DATA.w / 100)
    with pytest.warns(rmixed.RmixedWarning) as caught:
        nlmer("y ~ SSlogis(t, A, m, s) ~ A | g", rising, control=rmixed.Control(starts=1, max_iterations=40))
    assert any("cannot separate A, m" in str(each.message) for each in caught)


def test_a_step_on_which_the_curve_overflows_is_rejected(decay):
    calls = []

    def walled(t, a, k):
        calls.append(bool(np.any(k > -0.5)))
        return np.where(k > -0.5, np.inf, a * np.exp(-np.exp(k) * t))

    options = {"start": {"a": 9, "k": -5}, "fixed": "a ~ arm", "functions": {"walled": walled}}
    fit = nlmer("y ~ walled(t, a, k = k) ~ (a + k | g)", DATA, **options)
    assert any(calls) and fit.criterion == pytest.approx(decay.criterion, abs=1e-5)


def test_a_python_function_is_loaded_by_name(decay, tmp_path):
    functions = {"fall": lambda t, k: np.exp(-np.exp(k) * t)}
    fit = decay.update(". ~ a * fall(t, k) ~ .", functions=functions)
    fit.save(path := tmp_path / "curve.rmixed")
    assert_allclose(rmixed.load(path, functions=functions).predict(DATA), decay.fitted(), atol=1e-4)
    bare = rmixed.load(path)
    assert "Nonlinear" in repr(bare)
    with pytest.raises(OptionError, match="not saved"):
        bare.predict(DATA)
    with pytest.raises(OptionError, match="do not give the values"):
        rmixed.load(path, functions={"fall": lambda t, k: np.exp(k * t)})


def test_predictions_are_the_curve_at_the_coefficients(decay):
    new, own = pd.DataFrame({"t": [0.0, 4.0, np.nan], "arm": "q", "g": 3}), decay.coef()["g"].loc[3]
    (a, gap, k), height = decay.fixef(), own["a.(Intercept)"] + own["a.armq"]
    assert_allclose(decay.predict(new), height * np.exp(-np.exp(own["k"]) * new.t))
    assert_allclose(decay.predict(new, re_form="~ (a | g)"), height * np.exp(-np.exp(k) * new.t))
    assert_allclose(decay.predict(new[:2], type="k"), own["k"])
    band, fall = decay.predict(new[1:2], re_form="~0", interval="confidence"), math.exp(-4 * math.exp(k))
    slope = np.array([fall, fall, -4 * math.exp(k) * (a + gap) * fall])
    want = [(a + gap) * fall, math.sqrt(slope @ decay.vcov() @ slope)]
    assert_allclose(band.iloc[0, :2], want, rtol=1e-3)
    assert_allclose(pd.DataFrame(decay.emmeans("arm", at={"t": 4}, type="response")).iloc[1, :2], want, rtol=1e-5)


def test_derived_quantities_follow_the_delta_method(decay):
    k, limits = decay.fixef()["k"], decay.confint("k", method="wald").to_numpy()[0]
    half = decay.derived({"half": "log(2) / exp(k)"}, log=True).loc["half"]
    assert_allclose(half[["estimate", "upper", "lower"]], math.log(2) / np.exp([k, *limits]), rtol=1e-6)
    means = pd.DataFrame(decay.emmeans("arm", component="a"))
    assert_allclose(decay.derived("a", {"arm": ["p", "q"]}), means[["estimate", "std_error", "lower", "upper"]])
    assert_allclose(decay.derived("`a.armq`").iloc[0, :2], decay.tidy().iloc[1, :2])
    with pytest.raises(FormulaError, match="depends on its predictors"):
        decay.derived("a / exp(k)")


def test_a_profile_ends_where_the_held_curve_is_rejected(decay):
    end = float(decay.confint("k").iloc[0, 1])
    held = decay.update(". ~ a * exp(-exp(k) * t) ~ .", fixed=f"k ~ 0 + offset({end} + 0 * t)")
    assert held.criterion - decay.criterion == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_models_are_compared_and_contrasts_reach_every_parameter(decay):
    more = decay.update(fixed="k ~ . + arm", contrasts={"arm": "sum"})
    assert list(more.fixef().index) == ["a.(Intercept)", "a.arm1", "k.(Intercept)", "k.arm1"]
    assert rmixed.anova(decay, more).chisq.iloc[1] == pytest.approx(more.drop1(test="chisq").chisq["k.arm"], abs=1e-4)
    assert "k.arm1" in str(rmixed.model_table(decay, more))


def test_shrinkage_of_a_balanced_design_has_a_closed_form():
    fit = rmixed.lmer("Yield ~ (1 | Batch)", rmixed.datasets.load("Dyestuff"), REML=False)
    between = fit.varcorr()["Batch"].iloc[0, 0]
    assert fit.shrinkage().shrinkage.iloc[0] == pytest.approx(
        1 - (between / (between + fit.sigma**2 / 5)) ** 0.5, abs=1e-5
    )


def test_the_predictive_check_covers_the_quantiles_of_a_true_model(decay):
    import matplotlib.pyplot as plt

    (axes,) = (figure := decay.plot("vpc", n=100, seed=0, quantiles=[0.5])).axes
    assert_allclose(line := axes.lines[1].get_xydata(), DATA.groupby("t").y.median().reset_index())
    assert axes.collections[0].get_paths()[0].contains_points(line[1:-1]).all()
    plt.close(figure)


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("y ~ t + (1 | g)", {}, FormulaError, "three parts"),
        ("y ~ a * exp(-k * time) ~ a | g", {}, FormulaError, "'time' is neither a column"),
        (f"y{DECAY}a | g", {"start": None}, FormulaError, "not self-starting, and 'a'"),
        (f"y{DECAY}a | g", {"start": {"a": 1}}, FormulaError, "give start={'k'"),
        (f"y{DECAY}a | g", {"start": START | {"b": 1}}, OptionError, "'b', which is not in the curve"),
        (f"y{DECAY}a | g", {"start": START | {"a.x": 1}}, OptionError, "'a.x', which is not a coefficient"),
        (f"y{DECAY}a | g", {"start": [1, 2]}, OptionError, "finite number for each"),
        (f"y{DECAY}1 | g", {}, FormulaError, "names the parameters that vary"),
        (f"y{DECAY}t | g", {}, FormulaError, "one of the curve's parameters"),
        (f"y{DECAY}arm + (a | g)", {}, FormulaError, "fixed="),
        (f"y{DECAY}a | g", {"fixed": "b ~ arm"}, OptionError, "'b', which is not a parameter"),
        (f"y{DECAY}a | g", {"fixed": "a ~ (1 | h)"}, FormulaError, "third part"),
        (f"y{DECAY}a | g", {"dispersion": "~ (1 | h)"}, FormulaError, "only fixed terms"),
        (f"y{DECAY}a | g", {"error": "additive"}, OptionError, "error"),
        (f"y{DECAY}(a | g) + (k | h)", {"nAGQ": 3}, OptionError, "one grouping factor"),
        (
            "y ~ a * log(k + t) ~ a | g",
            {},
            DataError,
            "not finite at the start in 48 rows, first in row 0, where t = 0.5",
        ),
        ("y ~ a * (t - 1) * k ~ a | g", {"error": "power"}, DataError, "zero at the start.*row 1,"),
        ("y ~ a * exp(k - t) ~ a | g", {}, DataError, "cannot separate a, k"),
        ("y ~ a * t + k * (t > 99) ~ a | g", {}, DataError, "cannot determine k"),
        ("y ~ a * arm + k ~ a | g", {}, DataError, "cannot use arm"),
        ("y ~ eval(a) + k ~ a | g", {}, FormulaError, "'eval' is not among"),
        ("y ~ SSlogis(t, a, k) ~ a | g", {}, FormulaError, "takes 4 arguments"),
        ("y ~ own(a) * t + k ~ a | g", {"functions": {"own": math.exp}}, DataError, "NumPy's functions"),
        ("y ~ shape * t ~ shape | g", {"start": {"shape": 1}}, FormulaError, "another name"),
    ],
)
def test_bad_input_is_refused_with_its_cause(formula, options, error, words):
    with pytest.raises(error, match=words):
        nlmer(formula, DATA, **{"start": START} | options)
