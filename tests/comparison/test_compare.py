import pickle
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

import rmixed
from rmixed.comparison import process, worker
from rmixed.comparison.solution import criterion_at, solution_of
from rmixed.io.lme4.fit import Lme4Report, linear_at_lme4_solution

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def here(monkeypatch):
    """statsmodels runs in this process, and tries only its default."""
    monkeypatch.setattr(process, "run", lambda problem, target, *_: list(worker.attempts(problem, target, 0.0)))


@pytest.fixture(scope="module")
def crossed():
    rng = np.random.default_rng(3)
    site, a, b, _ = np.indices((2, 4, 3, 4)).reshape(4, -1)
    a, b, x, z = 4 * site + a, 3 * site + b, rng.normal(size=96), rng.normal(size=96)
    u, v = rng.normal(size=(8, 4)), rng.normal(size=(6, 2))
    y = u[a, 0] + u[a, 1] * x + u[a, 2] * z + u[a, 3] * x * z + v[b, 0] + v[b, 1] * x + 0.5 * rng.normal(size=96)
    y += np.repeat(rng.normal(size=24), 4)
    return pd.DataFrame({"y": y, "x": x, "z": z, "a": a, "b": b, "w": 1 + b, "f": list("uv") * 48}).sample(
        frac=1, random_state=0
    )


@pytest.fixture(scope="module")
def results(sleepstudy):
    return MixedLM.from_formula("Reaction ~ Days", sleepstudy, groups="Subject", re_formula="Days").fit()


def assert_same_optimum(report):
    table = report.table
    assert report.outcome == "agree"
    assert table.loc["reported criterion", "statsmodels"] == pytest.approx(
        table.loc["criterion", "statsmodels"], abs=1e-7
    )
    estimates = table[table.index.str.match(r"coef|sd|cor|sigma")]
    assert estimates["statsmodels"].tolist() == pytest.approx(estimates["rmixed"].tolist(), rel=1e-2, abs=5e-3)
    assert np.allclose(report.modes["statsmodels"], report.modes["rmixed"], atol=1e-2 * table.loc["sigma", "rmixed"])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (x | a)", {"REML": False}),
        ("y ~ x + I(2 * x) + offset(z) + (x || a)", {}),
        ("y ~ x + (1 | a) + (1 | b)", {}),
        ("y ~ x + (x || a) + (x || b)", {}),
        ("y ~ x + (x | a) + (1 | a:b)", {}),
        ("y ~ x + (x | a) + (0 + z + x:z | a)", {}),
        ("y ~ x + diag(x + z | a, hom = TRUE) + (1 | b)", {}),
    ],
)
def test_statsmodels_gets_the_same_model(here, crossed, formula, options):
    assert_same_optimum(rmixed.compare(formula, crossed, **options))


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("y ~ x + (1 | a)", {"weights": "w"}, "no weights"),
        ("y ~ x + (1 | a) + (x | b)", {}, "correlated effects of (1 + x | b)"),
        ("y ~ x + (1 | a) + (x | a:b)", {}, "correlated effects of (1 + x | a:b)"),
        ("y ~ x + cs(x + z | a)", {}, "no cs covariance"),
        ("y ~ x + (1 | a)", {"dispersion": "~ f"}, "dispersion"),
        ("y ~ x + (1 | a)", {"prior": "wishart"}, "penalised"),
        ("y ~ x + (1 | a) + (1 | b)", {"memory": 1e-6}, "GB"),
        ("y ~ x + (1 | a)", {"timeout": 0.01}, "time limit"),
    ],
)
def test_what_is_not_compared_has_a_reason(crossed, formula, options, reason):
    report = rmixed.compare(formula, crossed, **options)
    assert report.outcome == "not compared"
    assert reason in report.verdict
    assert report.table["statsmodels"].isna().all()
    assert np.isfinite(report.table.loc["criterion", "rmixed"])
    assert "Variance components" in report.to_markdown()


def test_in_a_process_of_its_own_and_as_one_page(awkward, tmp_path):
    report = rmixed.compare(awkward, also="cg")
    assert_same_optimum(report)
    assert report.table.loc["criterion"].tolist() == pytest.approx([1743.628272] * 3)
    pickle.loads(pickle.dumps(report)).save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page and "&lt;b&gt;&amp;&quot;" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 2


def test_a_failure_is_a_line_in_the_report(here, fit, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(MixedLM, "fit", fail)
    assert "statsmodels failed with LinAlgError: Singular matrix." in rmixed.compare(fit).verdict


def test_a_dead_process_is_a_line_in_the_report(fit, monkeypatch):
    monkeypatch.setattr(worker, "__name__", "no_such_module")
    assert "ended with status 1" in rmixed.compare(fit).verdict
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert "no process could be started" in rmixed.compare(fit).verdict


@pytest.mark.parametrize(("case", "criterion"), [("calendar-year-slope", 419.165), ("perfect-correlation-df", 175.414)])
def test_where_statsmodels_stops_short(here, case, criterion):
    report = rmixed.compare("y ~ x + (x | g)", pd.read_csv(Path(__file__).parent / "data" / f"{case}.csv"))
    ours, theirs = report.table.loc["criterion"]
    assert ours == pytest.approx(criterion, abs=1e-3)
    assert theirs == pytest.approx(report.table.loc["reported criterion", "statsmodels"], abs=1e-6)
    assert report.verdict.startswith("rmixed has the better optimum")
    assert ("conclusion changes for" in report.verdict) == (case == "calendar-year-slope")
    assert report.warnings["statsmodels"]


def test_another_optimiser_gets_its_turn(fit, monkeypatch):
    full = MixedLM.fit
    monkeypatch.setattr(MixedLM, "fit", lambda self, reml, method: full(self, maxiter=200 if method else 0, reml=reml))
    monkeypatch.setattr(process, "run", lambda problem, target, *_: list(worker.attempts(problem, target, np.inf)))
    report = rmixed.compare(fit)
    assert report.outcome == "rmixed"
    assert "fit(method='powell') in place of its default, statsmodels reaches the same optimum" in report.verdict


def test_statsmodels_can_win(fit, results):
    stalled = fit.refit(start=[5, 0, 5], control=rmixed.Control(max_iterations=0, starts=1, finish=False))
    report = rmixed.compare(stalled, statsmodels=results)
    assert report.outcome == "statsmodels"
    assert report.verdict.startswith("statsmodels has the better optimum")
    assert "rmixed has not converged" in report.verdict


@pytest.mark.parametrize("reml", [True, False])
def test_the_common_criterion_is_the_textbooks(crossed, reml):
    fit = rmixed.lmer("y ~ x + (x | a)", crossed, REML=reml)._fit
    beta, covariance, sigma = np.array([0.3, -0.2]), np.array([[2.0, 0.5], [0.5, 0.7]]), 1.7
    X, a = np.column_stack([np.ones(96), crossed["x"]]), crossed["a"].to_numpy()
    V = (a[:, None] == a) * (X @ covariance @ X.T) + sigma**2 * np.eye(96)
    information = X.T @ np.linalg.solve(V, X)
    r = crossed["y"] - X @ (np.linalg.solve(information, X.T @ np.linalg.solve(V, crossed["y"])) if reml else beta)
    want = (96 - 2 * reml) * np.log(2 * np.pi) + np.linalg.slogdet(V)[1] + r @ np.linalg.solve(V, r)
    solution = replace(solution_of(fit), beta=beta, covariances=[covariance], sigma=sigma)
    assert criterion_at(fit, solution) == pytest.approx(want + reml * np.linalg.slogdet(information)[1], abs=1e-8)
    assert np.isnan(criterion_at(fit, replace(solution, covariances=[covariance * np.nan])))


def test_results_alone_are_enough(results):
    report = rmixed.compare(results)
    assert_same_optimum(report)
    assert report.table.loc["criterion", "rmixed"] == pytest.approx(1743.628272)


def test_results_in_another_coding_are_carried_over(results, sleepstudy):
    formula = "Reaction ~ I(3 * Days - 4) + (I(Days - 5) | Subject)"
    assert_same_optimum(rmixed.compare(formula, sleepstudy, statsmodels=results))


def test_results_with_variance_components(crossed):
    data = crossed.assign(x=crossed["x"].mask(crossed["x"].abs() < 0.2, 0.0))
    components = {"inner": "0 + C(b)", "slope": "0 + x"}
    results = MixedLM.from_formula("y ~ x + f", data, groups="a", re_formula="1", vc_formula=components).fit(reml=False)
    assert_same_optimum(rmixed.compare("y ~ x + f + (x || a) + (1 | a:b)", data, statsmodels=results))
    assert_same_optimum(rmixed.compare(results))


def test_results_with_a_pattern_of_free_parameters(sleepstudy):
    model = MixedLM.from_formula("Reaction ~ Days", sleepstudy, groups="Subject", re_formula="Days")
    results = model.fit(free=MixedLMParams.from_components(np.ones(2), np.eye(2)))
    assert_same_optimum(rmixed.compare("Reaction ~ Days + (Days || Subject)", sleepstudy, statsmodels=results))
    with pytest.raises(rmixed.OptionError, match="random effects for Subject differ"):
        rmixed.compare("Reaction ~ Days + (Days | Subject)", sleepstudy, statsmodels=results)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Reaction ~ Days + (Days || Subject)", {}, "random effects for Subject differ"),
        ("Reaction ~ Days + (1 | Subject)", {}, "random effects for Subject differ"),
        ("Reaction ~ Days + (Days | Subject) + (1 | Days)", {}, "random effects for Days differ"),
        ("Reaction ~ I(Days^2) + (Days | Subject)", {}, "fixed effects differ"),
        ("Reaction ~ 1 + (Days | Subject)", {}, "2 fixed effects"),
        ("log(Reaction) ~ Days + (Days | Subject)", {}, "response differs"),
        ("Reaction ~ Days + (Days | Subject)", {"subset": "Days > 0"}, "180 rows, not 162"),
        ("Reaction ~ Days + (Days | Subject)", {"weights": "Days + 1"}, "weights differ"),
        ("Reaction ~ Days + (Days | Subject)", {"REML": False}, "fitted by REML"),
    ],
)
def test_a_different_model_is_refused(results, sleepstudy, formula, options, message):
    with pytest.raises(rmixed.OptionError, match=message):
        rmixed.compare(formula, sleepstudy, statsmodels=results, **options)


def test_penalised_fits_are_judged_by_what_they_minimise(fit):
    penalised = fit.refit(prior="wishart")
    unmoved = fit.refit(prior="wishart", control=rmixed.Control(max_iterations=0, starts=1, finish=False))
    assert unmoved.criterion < penalised.criterion
    assert "rmixed has the better optimum: its penalised" in rmixed.compare(penalised, also=unmoved).verdict


def test_a_misspelt_option(sleepstudy):
    with pytest.raises(rmixed.OptionError, match="Did you mean 'optimizer'"):
        rmixed.compare("Reaction ~ Days + (1 | Subject)", sleepstudy, optimiser="cg")


def test_lme4s_estimates_get_a_column_of_their_own(here, fit):
    saved = rmixed.MixedModel(
        linear_at_lme4_solution(fit._fit.design, True, [np.eye(2)], Lme4Report("bobyqa", 9, ("it warned",)))
    )
    report = rmixed.compare(saved)
    assert report.table.loc["criterion", ["rmixed", "lme4"]].tolist() == pytest.approx([fit.criterion, saved.criterion])
    assert "lower than that of lme4" in report.verdict
    assert report.warnings["lme4"] == ["it warned"]


def test_further_columns(fit, results, sleepstudy):
    recoded = rmixed.lmer("Reaction ~ scale(Days) + (scale(Days) | Subject)", sleepstudy)
    report = rmixed.compare(fit, statsmodels=results, also={"affine": "affine", "recoded": recoded, "again": results})
    table = report.table.drop("seconds")
    assert list(table) == ["rmixed", "statsmodels", "affine", "recoded", "again"]
    assert table["recoded"].tolist() == pytest.approx(table["rmixed"].tolist(), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"also": "bfgs"}, "lbfgs"),
        ({"also": ["cg", "cg"]}, "different names"),
        ({"timeout": 0}, "positive"),
        ({"statsmodels": 1}, "MixedLM"),
    ],
)
def test_bad_arguments(fit, binomial, arguments, message):
    with pytest.raises(rmixed.OptionError, match=message):
        rmixed.compare(fit, **arguments)
    with pytest.raises(rmixed.OptionError, match="not a binomial one"):
        rmixed.compare(binomial)


def test_models_that_mixedlm_lacks_are_not_replaced_by_others():
    sleep = rmixed.datasets.load("sleepstudy")
    known = rmixed.lmer("Reaction ~ Days + (1 | Subject)", sleep, sigma=20)
    assert "sigma is known" in rmixed.compare(known).verdict
    with pytest.raises(rmixed.OptionError, match="random"):
        rmixed.compare(rmixed.lm("Reaction ~ Days", sleep))
    unfitted = MixedLM.from_formula("Reaction ~ Days", sleep, groups="Subject")
    with pytest.raises(rmixed.OptionError, match="residuals differs"):
        rmixed.compare(known, statsmodels=unfitted.fit())
    with pytest.raises(rmixed.OptionError, match=r"fit\(\) returns, not a MixedLM"):
        rmixed.compare(unfitted)
