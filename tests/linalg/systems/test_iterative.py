"""Iterative fits against exact ones, and the choice between the two."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

import rmixed
from rmixed.linalg.factored import RelativeFactor
from rmixed.linalg.solvers import choice
from rmixed.linalg.systems import analyse_gram, crossed, eliminated
from rmixed.linalg.systems.iterative import IterativeSystem, kernels, probes, system
from rmixed.linalg.z.random_design import RandomDesign, TermColumns

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
INTERCEPTS = "y ~ x + (1 | a) + (1 | b)"
BINARY = "outcome ~ x + (1 | a) + (1 | b)"


def levels(kind, rng, rows, sizes):
    a, b = (rng.integers(size, size=rows) for size in sizes)
    if kind == "nearly nested":
        b = np.where(rng.random(rows) < 0.9, a % sizes[1], b)
    if kind == "disconnected":
        b += a % 4 - b % 4
    return a, b


def simulated(kind="crossed", seed=0, rows=4000, sizes=(400, 200)):
    rng = np.random.default_rng(seed)
    (a, b), c = levels(kind, rng, rows, sizes), rng.integers(8, size=rows)
    by_a, by_b, noise = rng.normal(size=(2, sizes[0])), rng.normal(size=(2, sizes[1])), rng.normal(size=rows)
    x = rng.normal(size=rows) + 0.3 * by_b[0, b] * (kind == "confounded")
    linear = 0.3 * x + 0.7 * by_a[0, a] + 0.6 * by_b[0, b] * (kind != "singular")
    if kind == "singular":  # the levels of b differ even less than chance has them
        noise -= 0.5 * pd.Series(noise).groupby(b).transform("mean").to_numpy()
    slopes = (0.4 * by_a[1, a] + 0.3 * by_b[1, b]) * x + rng.normal(0, 0.3, 8)[c]
    outcome = rng.random(rows) < 1 / (1 + np.exp(-linear))
    columns = {"x": x, "a": a, "b": b, "c": c, "w": rng.uniform(0.5, 2, rows), "z": rng.normal(size=rows)}
    return pd.DataFrame({"y": linear + noise, "sloped": linear + slopes + noise, "outcome": outcome, **columns})


def assert_agrees(fit, exact):
    record, errors = fit.convergence, np.sqrt(np.diag(exact.vcov()))
    assert (record.solver, record.converged, fit.is_singular) == ("iterative", True, exact.is_singular)
    assert abs(fit.criterion - exact.criterion) < 4 * record.criterion_error + 1e-4
    assert (np.abs(fit.fixef() - exact.fixef()) < 0.01 * errors).all()
    assert_allclose(np.sqrt(np.diag(fit.vcov())), errors, rtol=0.005)
    assert_allclose(fit.theta, exact.theta, atol=0.005)


@pytest.fixture(scope="module")
def pair():
    data = simulated()
    return [rmixed.lmer(INTERCEPTS, data, solver=solver) for solver in ("iterative", "exact")]


@pytest.mark.parametrize("kind", ["crossed", "nearly nested", "disconnected", "singular", "confounded"])
def test_designs(kind):
    data = simulated(kind, seed=1)
    fit, exact = (rmixed.lmer(INTERCEPTS, data, solver=solver) for solver in ("iterative", "auto"))
    assert_agrees(fit, exact)
    assert exact.is_singular == (kind == "singular")
    assert exact.convergence.criterion_error == exact.convergence.probes == 0


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("sloped ~ x + (x | a) + (x | b) + (1 | c)", {"weights": "w"}),
        ("y ~ x + (x | a) + (x | b)", {"REML": False}),
        (INTERCEPTS, {"dispersion": "~ z"}),
        (INTERCEPTS, {"prior": "wishart"}),
    ],
)
def test_models(formula, options):
    data = simulated(seed=2)
    assert_agrees(*(rmixed.lmer(formula, data, solver=solver, **options) for solver in ("iterative", "auto")))


@pytest.mark.parametrize("nodes", [0, 1])
def test_binary_outcome(nodes):
    formula, data = BINARY, simulated(seed=3)
    assert_agrees(*(rmixed.glmer(formula, data, "binomial", nAGQ=nodes, solver=s) for s in ("iterative", "auto")))


def test_inference(pair):
    fit, exact = pair
    assert_allclose(fit.tidy()["df"], exact.tidy()["df"], rtol=0.01)
    assert_allclose(fit.tidy("kenward-roger")["df"], exact.tidy("kenward-roger")["df"], rtol=0.01)
    ours, theirs = (each.ranef(True).to_frame().select_dtypes(float) for each in pair)
    assert_allclose(ours, theirs, rtol=0.01, atol=0.002)
    assert_allclose(
        *(each.predict(simulated(seed=9)[:50], interval="confidence") for each in pair), rtol=0.02, atol=0.01
    )
    assert "approximate" in str(fit.summary()) and "approximate" not in str(exact.summary())


def demanding():
    """Few rows for each level, and a slope that depends much on the variances."""
    data = simulated(rows=1000, sizes=(400, 380))
    shared = np.random.default_rng(0).normal(size=380)[data["b"]]
    return data.assign(x=data["x"] + shared, y=data["y"] + 2 * shared)


def test_probes_are_added_and_saved(tmp_path):
    fit, exact = (rmixed.lmer(INTERCEPTS, demanding(), solver=solver) for solver in ("iterative", "auto"))
    assert_agrees(fit, exact)
    assert fit.convergence.probes > 16
    fit.save(tmp_path / "fit.rmixed")
    for again in (rmixed.load(tmp_path / "fit.rmixed"), pickle.loads(pickle.dumps(fit))):
        assert again.convergence == fit.convergence
        assert again.refit().criterion == pytest.approx(fit.criterion, abs=1e-4)


def test_too_few_probes_are_warned_of(monkeypatch):
    monkeypatch.setattr(system, "_MOST_ENTRIES", 1)
    monkeypatch.setattr("rmixed.mixed.core.convergence.COEFFICIENT_NOISE", 0.001)
    with pytest.warns(rmixed.ConvergenceWarning, match="too large for more probes"):
        rmixed.lmer(INTERCEPTS, demanding(), solver="iterative")


def test_likelihood_ratios_warn_only_where_the_error_matters():
    fit = rmixed.lmer(INTERCEPTS, simulated("nearly nested"), solver="iterative")
    with pytest.warns(rmixed.ConvergenceWarning, match="statistic of z is uncertain"):
        fit.update(". ~ . + z").drop1("z", test="chisq")
    with pytest.warns(rmixed.ConvergenceWarning, match="uncertain"):
        rmixed.anova(fit, fit.update(". ~ . + z"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rmixed.anova(fit.update(". ~ . - x"), fit)["p_value"].iloc[1] < 1e-10


def test_the_same_result_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(kernels, "_LEAST_SHARE", 500)
    data, fits = simulated(), []
    for count in (1, 3):
        monkeypatch.setattr("rmixed.linalg.threads.thread_count", lambda count=count: count)
        fits.append(rmixed.lmer(INTERCEPTS, data, solver="iterative"))
    assert fits[0].criterion == fits[1].criterion and fits[0].fixef().equals(fits[1].fixef())


def gram_of(kind, rows, sizes, order=1):
    rng = np.random.default_rng(4)
    each = zip(levels(kind, rng, rows, sizes), sizes, strict=True)
    values = np.column_stack([np.ones(rows), rng.normal(size=(rows, order - 1))])
    return RandomDesign([TermColumns(values, own, size) for own, size in each], rows).gram()


def test_the_estimate_is_unbiased_and_its_error_is_its_spread():
    gram, roots = gram_of("disconnected", 3000, (300, 200)), [RelativeFactor.of(np.eye(1) * 0.8)] * 2
    exact, iterative, found = analyse_gram(gram).factor(roots), IterativeSystem(gram), []
    assert iterative.outlying.shape[1] >= 4
    # Over all columns of a Hadamard matrix, zzᵀ averages exactly I.
    balanced = hadamard(512)[:200, np.random.default_rng(0).permutation(512)] * probes.signs(200, 1)
    for part in np.split(balanced, 32, axis=1):
        iterative.random = part
        factored = iterative.factor(roots)
        found.append(
            [factored.error, factored.logdet - exact.logdet, *np.subtract(factored.traces(), exact.traces()).flat]
        )
    error, *deviations = np.array(found).T
    assert deviations[0].std() == pytest.approx(error.mean(), rel=0.3)
    assert_allclose(np.mean(deviations, axis=1), 0.0, atol=1e-5)


def test_the_estimate_depends_on_the_covariance_and_not_on_its_root():
    iterative, factor = IterativeSystem(gram_of("crossed", 2000, (150, 100), 2)), np.array([[0.8, 0.0], [0.3, 0.0]])
    root = RelativeFactor.of(factor)
    one, other = (iterative.factor([r, r]) for r in (root, RelativeFactor(-root.axes[:, ::-1], root.scales[::-1])))
    assert one.logdet == pytest.approx(other.logdet, abs=1e-7)
    assert_allclose(one.traces(), other.traces(), rtol=1e-6)


def test_auto_decides_without_building_a_large_factor(monkeypatch):
    assert analyse_gram(gram_of("crossed", 50_000, (3000, 3000))).name == "dense"
    assert analyse_gram(gram_of("crossed", 50_000, (3000, 3000)), effort=6).name == "iterative"
    every = np.arange(60_000)
    nested = [TermColumns(np.ones((60_000, 1)), every // size, 60_000 // size) for size in (2, 6, 30)]
    assert analyse_gram(RandomDesign(nested[:2], 60_000).gram()).name == "levels"
    assert analyse_gram(RandomDesign(nested, 60_000).gram()).name in ("cholmod", "superlu")
    monkeypatch.setattr(crossed, "EliminatedSystem", None)
    assert analyse_gram(gram_of("crossed", 300_000, (10_000, 10_000))).name == "iterative"


@pytest.mark.parametrize("solver", ["exact", "dense", "superlu"])
def test_a_refusal_comes_before_any_ordering(solver, monkeypatch):
    monkeypatch.setattr(choice, "memory_limit", lambda: 1e9)
    monkeypatch.setattr("rmixed.linalg.systems.blocks.analyse", None)
    with pytest.raises(rmixed.DataError, match=r"too large.*'iterative'"):
        analyse_gram(gram_of("crossed", 300_000, (10_000, 10_000)), solver)


def test_multiple_membership_is_refused():
    term = TermColumns(np.ones((4, 1)), np.arange(4) % 2, 2)
    with pytest.raises(rmixed.OptionError, match=r"mm\(\)"):
        analyse_gram(RandomDesign([TermColumns(term.values, term.indicators, 2)], 4).gram(), "iterative")


@pytest.mark.parametrize("terms", ["(1 | a) + (1 | b)", "(1 | a) + (1 + x | b)"])
def test_iterative_steps_lead_to_the_exact_optimum_with_fewer_factorisations(terms, monkeypatch):
    data, formula = simulated(), f"y ~ x + {terms}"
    plain = rmixed.lmer(formula, data)
    monkeypatch.setattr(eliminated, "_LEAST_ROUGH_WORK", 0)
    monkeypatch.setattr(eliminated, "_ROUGH_ADVANTAGE", 0)
    led = rmixed.lmer(formula, data)
    assert led.convergence.converged and not led.convergence.probes
    assert led.convergence.evaluations < plain.convergence.evaluations
    assert led.criterion == pytest.approx(plain.criterion, abs=1e-7)
    assert_allclose(led.theta, plain.theta, atol=1e-4)
