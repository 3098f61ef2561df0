"""Degrees of freedom and adjusted covariances against formulas with n × n matrices."""

from dataclasses import replace

import numpy as np
import pytest

import rmixed
from rmixed.inference.testing.coefficients import coefficient_table
from rmixed.inference.testing.degrees import contrast_degrees
from rmixed.inference.testing.reference import Satterthwaite
from rmixed.inference.testing.wald import anova_table
from rmixed.linalg import factored
from rmixed.mixed.core.structures import structure_of
from tests.inference import wald_support as support
from tests.inference.wald_support import DATA, counts, crossed, lmer, random_part

METHODS = ("satterthwaite", "kenward-roger", "cr2")


def by_theta(fit):
    """V as a function of lme4's theta and log σ, and those at the estimate."""
    (term,) = fit._fit.schema.terms

    def covariance(parameters):
        factor = structure_of(term).from_theta(parameters[:-1], len(term.columns))
        return np.exp(2 * parameters[-1]) * (random_part(fit, [factor @ factor.T]) + np.eye(fit.nobs))

    return covariance, np.append(fit.theta, np.log(fit.sigma))


@pytest.mark.parametrize(
    "term", ["diag(1 + x | g)", "homcs(0 + factor(k) | g)", "ar1(0 + factor(k) | g)", "cs(0 + factor(k) | g)"]
)
def test_structured_terms(term):
    fit = lmer(f"y ~ c + x + {term}")
    covariance, at = by_theta(fit)
    assert not fit.is_singular
    np.testing.assert_allclose(fit.tidy()["df"], support.dense_satterthwaite(fit, covariance, at)[0], 1e-3)
    changes = support.derivatives(covariance, at, 1e-5)
    adjusted, degrees = support.dense_kenward_roger(fit._fit.design.rows.X, covariance(at), changes)
    np.testing.assert_allclose(fit.adjusted_vcov(), adjusted, 1e-6)
    np.testing.assert_allclose(fit.tidy("kenward-roger")["df"], degrees, 1e-6)


@pytest.mark.parametrize("reml", [True, False])
def test_dispersion_counts_as_estimated(reml):
    fit = lmer("y ~ c + x + (1 | g)", dispersion="~ c + t", weights="w", REML=reml)
    table = fit.dispersion()

    def covariance(p):
        return random_part(fit, [p[:1, None] ** 2]) + np.diag(
            np.exp(fit._fit.design.rows.predictors["dispersion"].X @ p[1:]) / DATA["w"]
        )

    degrees, spread = support.dense_satterthwaite(fit, covariance, np.append(fit.theta * fit.sigma, table["estimate"]))
    np.testing.assert_allclose(fit.tidy()["df"], degrees, 1e-3)
    np.testing.assert_allclose(table["std_error"], np.sqrt(spread.diagonal()[1:]), 1e-3)
    assert list(table) == ["estimate", "std_error", "statistic", "p_value"]
    fit = fit.update(dispersion="~ c")
    limits = fit.confint(method="wald")
    np.testing.assert_allclose(limits.loc["sigma"], np.exp(limits.loc["disp_(Intercept)"] / 2))


def test_a_prior_adds_its_curvature():
    fit = lmer("flat ~ c + x + (1 | g)", prior="wishart")
    degrees = support.dense_satterthwaite(fit, *by_theta(fit), penalty=lambda p: -3 * np.log(p[0]))[0]
    np.testing.assert_allclose(fit.tidy()["df"], degrees, 1e-3)


@pytest.mark.parametrize("response", ["y", "flat"])
def test_kenward_roger_with_weights(response):
    fit = lmer(f"{response} ~ a + c + x + (x | g) + (1 | h)", weights="w")
    assert fit.is_singular == (response == "flat")
    units = [np.diag([1.0, 0]), np.diag([0, 1.0]), 1 - np.eye(2)]
    changes = [random_part(fit, [unit, np.zeros((1, 1))]) for unit in units]
    changes += [random_part(fit, [np.zeros((2, 2)), np.eye(1)]), np.diag(1 / DATA["w"])]
    covariance = random_part(fit, fit._fit.covariances) + fit.sigma**2 * changes[-1]
    adjusted, degrees = support.dense_kenward_roger(fit._fit.design.rows.X, covariance, changes)
    np.testing.assert_allclose(fit.adjusted_vcov("kenward-roger"), adjusted, 1e-7)
    np.testing.assert_allclose(fit.tidy("kenward-roger")["df"], degrees, 1e-7)


@pytest.mark.parametrize(
    ("formula", "weights"), [("y ~ a + c + x + (x | g) + (1 | g:k)", None), ("y ~ a * b + t * x + c + (1 | g)", "w")]
)
def test_cr2(formula, weights):
    fit = lmer(formula, weights=weights)
    root, x = np.sqrt(DATA["w"].to_numpy() if weights else np.ones(fit.nobs)), fit._fit.design.rows.X
    covariance = random_part(fit, fit._fit.covariances) * np.outer(root, root) + fit.sigma**2 * np.eye(fit.nobs)
    scaled = root[:, None] * x, root * (DATA["y"].to_numpy() - x @ fit.fixef().to_numpy()), covariance, DATA["g"].values
    identity = np.eye(x.shape[1])
    robust, total = support.dense_sandwich(*scaled, identity[1:4])
    np.testing.assert_allclose(fit.adjusted_vcov("cr2"), robust, 1e-7, 1e-12)
    np.testing.assert_allclose(
        fit.tidy("cr2")["df"][:5], [support.dense_sandwich(*scaled, row[None])[1] for row in identity[:5]]
    )
    beta, test = fit.fixef().to_numpy()[1:4], fit.contest(identity[1:4], ddf="cr2").iloc[0]
    assert test["den_df"] == pytest.approx(total - 2)
    assert test["F"] == pytest.approx(beta @ np.linalg.solve(robust[1:4, 1:4], beta) * (total - 2) / (3 * total))


def test_cr2_of_a_mean_is_the_t_test_of_the_clusters():
    data = rmixed.datasets.load("Dyestuff")
    row, means = (
        lmer("Yield ~ (1 | Batch)", data).tidy("cr2").iloc[0],
        data.groupby("Batch", observed=True)["Yield"].mean(),
    )
    assert (row["std_error"], row["df"]) == pytest.approx((means.sem(), 5))


def test_cr2_cannot_test_more_rows_than_clusters():
    fit = lmer("yield ~ factor(nitro) * Variety + (1 | Block / Variety)", rmixed.datasets.load("Oats"))
    with pytest.warns(rmixed.DataWarning, match="too few of the 6 clusters"):
        table = fit.anova(ddf="cr2")
    assert table["p_value"].isna().tolist() == [False, False, True]
    assert "too few" in repr(table)


@pytest.mark.parametrize("ddf", METHODS)
def test_units_and_origins_do_not_matter(ddf):
    moved = DATA.assign(y=DATA["y"] * 1e-6 + 3, x=DATA["x"] * 3600 + 1.7e9, w=DATA["w"] * 1e5)
    tables = [lmer("y ~ a + c + x + (x | g)", data, weights="w").anova(ddf=ddf) for data in (DATA, moved)]
    np.testing.assert_allclose(*tables, 1e-4)


@pytest.mark.parametrize("ddf", METHODS[:2])
def test_variances_that_cannot_be_told_apart_do_no_harm(ddf):
    twice = lmer("y ~ c + x + (1 | g) + (1 | copy)", DATA.assign(copy=DATA["g"]))
    np.testing.assert_allclose(twice.tidy(ddf), lmer("y ~ c + x + (1 | g)").tidy(ddf), 1e-4)


@pytest.mark.parametrize("ddf", METHODS[:2])
def test_large_models_agree_with_small_ones(ddf, monkeypatch):
    monkeypatch.setattr(factored, "_MOST_EFFECTS_WHOLE", 0)
    np.testing.assert_allclose(lmer(crossed().formula, solver="superlu").tidy(ddf), crossed().tidy(ddf), 1e-4)


def test_sums_are_enough():
    fit = crossed()._fit
    bare = replace(fit, design=replace(fit.design, held_rows=None, source=None))
    bare.cache["model"] = replace(fit.model, columns=None, response=None)
    for ddf in METHODS[:2]:
        np.testing.assert_allclose(coefficient_table(bare, ddf), coefficient_table(fit, ddf))
    for kind in (1, 2, 3):
        np.testing.assert_allclose(anova_table(bare, kind, None), anova_table(fit, kind, None))
    with pytest.raises(rmixed.OptionError, match="rows"):
        coefficient_table(bare, "cr2")


def test_contrast_degrees():
    rows = np.vstack([np.eye(7)[:2], np.zeros(7)])
    np.testing.assert_allclose(contrast_degrees(crossed()._fit, 5 * rows), [*crossed().tidy()["df"][:2], np.inf])
    assert np.isinf(contrast_degrees(counts()._fit, np.eye(6))).all()


def test_a_model_without_coefficients():
    fit = lmer("y ~ 0 + (1 | g)")
    assert all(fit.tidy(ddf).empty and fit.anova(ddf=ddf).empty for ddf in METHODS) and fit.drop1().empty


def test_standard_errors_of_a_one_way_layout():
    fit = lmer("Yield ~ (1 | Batch)", rmixed.datasets.load("Dyestuff"))
    table, within = fit.varcorr_se(), fit.sigma**2
    between = within + 5 * table["variance"].iloc[0]
    expected = np.sqrt([2 * (between**2 / 5 + within**2 / 24) / 25, 2 * within**2 / 24])
    np.testing.assert_allclose(table["variance_se"], expected, 1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: crossed().tidy("satterwaite"), "Did you mean 'satterthwaite'"),
        (lambda: crossed().tidy(["cr2"]), "must be one of"),
        (lambda: crossed().tidy("cr2"), "nested"),
        (lambda: crossed().dispersion(), "no dispersion formula"),
        (lambda: lmer("y ~ x + (1 | g)", REML=False).tidy("kenward-roger"), "REML=True"),
        (lambda: counts().tidy("satterthwaite"), "has ddf='asymptotic'"),
    ],
)
def test_what_does_not_apply_says_so(call, words):
    with pytest.raises(rmixed.RmixedError, match=words):
        call()


@pytest.mark.parametrize("ddf", METHODS)
@pytest.mark.filterwarnings("ignore:The fixed effects already")
@pytest.mark.filterwarnings("ignore:Some cluster-robust")
def test_what_is_confounded_with_the_groups_gets_no_test(ddf):
    fit = lmer("y ~ factor(g) + x + (1 | g)")
    assert fit.tidy(ddf)["p_value"].notna().tolist() == [False] * 12 + [True]
    assert fit.anova(ddf=ddf)["p_value"].notna().tolist() == [False, True]


@pytest.mark.parametrize(("each", "joint"), [([4, 10], 5.2), ([1.5, 10], 2), ([1.5, 1.5], 1.5)])
def test_the_joint_degrees_match_the_mean_of_the_squared_statistics_if_it_exists(each, joint):
    """With 4 and 10 the mean is (4/2 + 10/8) / 2 = 5.2 / 3.2. lmerTest takes 2 where it is infinite."""
    reference = Satterthwaite(np.eye(2), None, np.diag(np.sqrt(2 / np.array(each)))[None])
    assert reference.joint(np.eye(2)) == pytest.approx((joint, 1))


@pytest.mark.parametrize(("solver", "ratio"), [("auto", 1e2), ("auto", 1e5), ("superlu", 1e3), ("superlu", 1e4)])
def test_a_large_nested_design_has_the_classical_degrees_however_small_the_residual(solver, ratio):
    rng, classes, schools = np.random.default_rng(1), 2000, 40
    g = np.repeat(np.arange(classes), 4)
    h, x = g % schools, np.tile([-1.5, -0.5, 0.5, 1.5], classes)
    y = x + ratio * (rng.normal(size=classes)[g] + 0.3 * rng.normal(size=schools)[h]) + rng.normal(size=len(g))
    fit = rmixed.lmer("y ~ x + (1 | g) + (1 | h)", {"y": y, "x": x, "g": g, "h": h}, solver=solver)
    assert fit.tidy()["df"].tolist()[:2] == pytest.approx([schools - 1, len(g) - classes - 1], rel=0.01)
