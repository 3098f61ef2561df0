"""Correlated residuals at their limits, on data that cannot support them, and in mmrm's spelling."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import rmixed
from rmixed.cli import main
from rmixed.mixed.search.run import Runs
from tests.mixed.linear.residuals.support import MEAN, TRIAL

ONCE = rmixed.Control(starts=1)
FIRST, SECOND = sorted(TRIAL["visit"].unique())[:2]


@pytest.fixture(scope="module")
def us():
    return rmixed.mmrm(f"{MEAN} + us(visit | id)", TRIAL, control=ONCE)


def test_compound_symmetry_at_its_lowest_correlation_is_a_boundary():
    rng = np.random.default_rng(0)
    pairs = rng.multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], 60)
    days = np.concatenate([rng.permutation(5)[:2] for _ in pairs])
    data = pd.DataFrame({"y": pairs.ravel(), "id": np.arange(120) // 2, "day": days, "turn": np.arange(120) % 2})
    with pytest.warns(rmixed.SingularFitWarning, match="-0.25, the lowest that 5 visits"):
        assert rmixed.mmrm("y ~ cs(day | id)", data).diagnose().verdict == "boundary"
    between, within = pairs.sum(1).var(ddof=1), np.mean(np.diff(pairs) ** 2)
    free = rmixed.mmrm("y ~ cs(turn | id)", data).varcorr().to_frame().set_index("var1")
    assert_allclose(free.loc["cor", "sdcor"], (between - within) / (between + within), 1e-4)


@pytest.mark.parametrize("structure", ["us", "csh"])
@pytest.mark.parametrize("formula", ["I(y - base) ~ arm * visit", "y ~ base + arm * visit"])
def test_a_baseline_among_the_visits_is_named(formula, structure):
    data = TRIAL.assign(base=TRIAL["id"].map(TRIAL[TRIAL["visit"] == FIRST].set_index("id")["y"]))
    with pytest.raises(rmixed.DataError, match=f"at visit {FIRST} the response is constant, or"):
        rmixed.mmrm(f"{formula} + {structure}(visit | id)", data)


def test_fixed_subjects_leave_compound_symmetry_unidentified():
    with pytest.warns(rmixed.DataWarning, match="already give each level of id"):
        fit = rmixed.mmrm("y ~ factor(id) + x + cs(visit | id)", TRIAL, control=ONCE)
    assert_allclose(fit.tidy().loc["x"], rmixed.lm("y ~ factor(id) + x", TRIAL).tidy().loc["x"], 1e-5)


def test_a_singular_stop_is_diagnosed_with_the_structures_that_converge():
    rng = np.random.default_rng(1)
    table = rng.normal(size=(50, 3))
    table[:, 1] = table[:, 0]
    data = pd.DataFrame({"y": table.ravel(), "id": np.arange(150) // 3, "t": np.arange(150) % 3}).drop([2, 5, 6])
    with pytest.warns(rmixed.ConvergenceWarning):
        fit = rmixed.mmrm("y ~ 1 + ad(t | id)", data, control=ONCE)
    assert np.isfinite(fit.residuals("normalized")).all()
    diagnosis = fit.diagnose()
    assert_allclose(diagnosis.structures["aic"], [fit.update(residual="ar1(t | id)").aic])
    assert "visits, 0 and 2, is seen in 47 subjects" in " ".join(str(diagnosis).split())


def test_the_table_of_variances_has_every_visit_and_pair(us):
    table, matrix = us.varcorr().to_frame(), us.residual_covariance()
    assert len(table) == len(matrix) * (len(matrix) + 1) // 2
    assert_allclose(table["vcov"], [matrix.loc[a, a if pd.isna(b) else b] for a, b in table[["var1", "var2"]].values])


def test_update_takes_a_structure_in_the_formula(us):
    expected = rmixed.mmrm(f"{MEAN} + ar1(visit | id)", TRIAL).criterion
    for change in (". ~ . + ar1(visit | id)", ". ~ . - us(visit | id) + ar1(visit | id)", f"{MEAN} + ar1(visit | id)"):
        assert_allclose(us.update(change).criterion, expected)
    assert_allclose(us.update(". ~ . - us(visit | id)").criterion, rmixed.lm(MEAN, TRIAL).criterion)
    assert "site" in us.update(". ~ . + us(1 | site)").varcorr()


@pytest.mark.parametrize("structure", ["us", "toeph"])
def test_a_structure_in_the_formula_of_lmer_points_to_residual(structure):
    with pytest.raises(rmixed.RmixedError, match="give it as residual="):
        rmixed.lmer(f"y ~ x + {structure}(visit | id)", TRIAL)


def test_the_covariance_at_dates():
    start = pd.Timestamp("2020-02-27")
    dated = rmixed.mmrm("y ~ x + sp_exp(day | id)", TRIAL.assign(day=start + pd.to_timedelta(TRIAL["week"], "D")))
    expected = rmixed.mmrm("y ~ x + sp_exp(week | id)", TRIAL).residual_covariance(at=[0, 3])
    assert_allclose(dated.residual_covariance(at=[start, pd.Timestamp("2020-03-01")]), expected, 1e-4)


def test_the_command_predicts_from_the_visits_seen(us, tmp_path, capsys):
    new = TRIAL.head(8).assign(id="new " + TRIAL["id"].astype(str), y=TRIAL["y"].where(TRIAL["visit"] == FIRST))
    new.to_csv(tmp_path / "new.csv", index=False)
    us.save(tmp_path / "fit.rmixed")
    assert not main(["predict", str(tmp_path / "fit.rmixed"), str(tmp_path / "new.csv"), "--conditional"])
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["prediction"], us.predict(new, conditional=True))


@pytest.mark.parametrize(("terms", "structure"), [("", "cs"), (" + (1 | site)", "ar1")])
def test_kenward_roger_with_a_dispersion_by_visit_is_that_of_unequal_variances(terms, structure):
    fits = [
        rmixed.lmer(MEAN + terms, TRIAL, residual=f"{structure}{h}(visit | id)", dispersion=dispersion, control=ONCE)
        for h, dispersion in (("", "~ visit"), ("h", None))
    ]
    assert_allclose(*(fit.tidy("kenward-roger")[["std_error", "df"]] for fit in fits), 1e-4)
    assert_allclose(*(fit.anova(ddf="kenward-roger")[["F", "den_df"]] for fit in fits), 1e-4)


def test_a_level_for_each_row_is_a_nugget():
    rng = np.random.default_rng(2)
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    table = rng.multivariate_normal(np.zeros(6), 0.8**lags + 0.5 * np.eye(6), 40)
    data = pd.DataFrame({"y": table.ravel(), "id": np.arange(240) // 6, "t": np.arange(240) % 6})
    fit = rmixed.lmer("y ~ 0 + (1 | id:t)", data, residual="ar1(t | id)", control=ONCE)

    def deviance(at):
        return -2 * multivariate_normal(cov=at[1] * at[2] ** lags + at[0] * np.eye(6)).logpdf(table).sum()

    best = minimize(deviance, [0.5, 1, 0.8], bounds=[(0.01, 5), (0.01, 5), (0, 0.99)], tol=1e-12)
    assert_allclose(fit.criterion, best.fun, atol=1e-5)
    assert_allclose(fit.varcorr()["id:t"], best.x[0], 1e-3)
    for structure in ("us", "cs", "toep"):
        with pytest.raises(rmixed.DataError, match="cannot be told from"):
            fit.update(residual=f"{structure}(t | id)")


@pytest.mark.parametrize(
    ("visits", "warning"),
    [
        (pd.Categorical(["Baseline", "Week 2", "Week 4", "Week 12"]), "'Week 12', 'Week 2'"),
        (pd.Categorical(days := ["Day -7", "Day -1", "Day 1", "End"], days), None),
        (pd.to_datetime(["2020-01-01", "2020-01-08", "2020-02-01", "2020-03-01"]), "from 7 to 29 days apart"),
        (pd.date_range("2021-01-01", periods=4, freq="MS"), None),
    ],
)
def test_visits_that_may_not_be_evenly_spaced_in_order_are_warned_of(visits, warning, recwarn):
    rows = np.arange(200)
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=200), "id": rows // 4, "t": visits.take(rows % 4)})
    rmixed.mmrm("y ~ ar1(t | id)", data)
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


def test_many_responses_refuse_correlated_residuals():
    with pytest.raises(rmixed.OptionError, match="does not take residual="):
        rmixed.lmer_many("~ x + (1 | site)", TRIAL, ["y"], residual="ar1(week | id)")


def test_further_starts_do_not_crawl_with_an_approximate_hessian(monkeypatch):
    lengths, minimize_once = [], Runs._minimize

    def recorded(self, objective, point, method, limit):
        if not getattr(point, "point", point).criterion.exact:
            lengths.append(limit)
        return minimize_once(self, objective, point, method, limit)

    monkeypatch.setattr(Runs, "_minimize", recorded)
    fit = rmixed.lmer("y ~ x + (1 | site)", TRIAL, residual="us(visit | id)", control=rmixed.Control(starts=3))
    assert fit.converged and len(lengths) >= 3 and max(lengths) <= 20
