"""Several responses, factors that a label links, and a known covariance, against V formed whole."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag

import rmixed
from tests.mixed.linear.residuals.support import dense_criterion
from tests.model.calls import reloaded

pytestmark = pytest.mark.filterwarnings("error", "ignore::rmixed.SingularFitWarning")

ONCE = {"control": rmixed.Control(starts=1)}
_rng, _ids = np.random.default_rng(4), np.arange(150)
_sire, _dam = (_ids // 30 * 30 - 30 + start + _rng.integers(count, size=150) for start, count in ((0, 5), (15, 10)))
PEDIGREE = rmixed.Pedigree(
    {"id": _ids, **{k: np.where(v < 0, None, v) for k, v in {"sire": _sire, "dam": _dam}.items()}}
)
A = PEDIGREE.relationship().loc[_ids, _ids].to_numpy()
_u = np.linalg.cholesky(A) @ _rng.normal(size=(150, 4)) @ np.linalg.cholesky(0.3 + np.eye(4)).T
_e = _rng.normal(size=(150, 2)) @ [[1, 0.4], [0, 1]]
HERD = pd.DataFrame({"animal": _ids, "dam": _dam, "x": _rng.normal(size=150), "f": _rng.choice(list("abc"), 150)})
HERD = HERD.assign(
    milk=(HERD["x"] + _u[:, 0] + _e[:, 0]).mask(_ids % 7 == 0),
    fat=(2 - HERD["x"] + _u[:, 1] + _e[:, 1]).mask(_ids % 5 == 0),
    birth=HERD["x"] + _u[:, 2] + 1.5 * _u[_dam, 3] + 0.6 * _e[:, 0],
)[30:]
TWO, MATERNAL = "cbind(milk, fat) ~ x + f + (1 | animal)", "birth ~ x + (1 | p | animal) + (1 | p | dam)"
BOTH = dict.fromkeys(["animal", "dam"], PEDIGREE)


@cache
def two_traits():
    return rmixed.lmer(TWO, HERD, related={"animal": PEDIGREE}, **ONCE)


@cache
def maternal():
    return rmixed.lmer(MATERNAL, HERD, related=BOTH, **ONCE)


def central(function, at, step=1e-4):
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))])


def covariance(sd, cor, other):
    return np.array([[sd**2, cor * sd * other], [cor * sd * other, other**2]])


def linked_covariance(g, data=HERD, a=A, factors=("animal", "dam")):
    return sum(
        g[i, j] * a[np.ix_(data[one], data[other])] for i, one in enumerate(factors) for j, other in enumerate(factors)
    )


def test_two_traits_have_the_textbook_optimum_errors_and_heritabilities():
    fit, y = two_traits(), HERD[["milk", "fat"]].to_numpy().T.ravel()
    seen, X = ~np.isnan(y), np.column_stack([np.ones(120), HERD["x"], HERD["f"] == "b", HERD["f"] == "c"])

    def criterion(at):
        v = np.kron(covariance(*at[:3]), A[30:, 30:]) + np.kron(covariance(*at[[3, 5, 4]]), np.eye(120))
        return dense_criterion(v[seen][:, seen], np.kron(np.eye(2), X)[seen], y[seen], True)

    table = fit.varcorr_se()
    at = table["estimate"].to_numpy()
    assert fit.criterion == pytest.approx(criterion(at)) and fit.nobs == seen.sum()
    assert_allclose(central(criterion, at), 0, atol=1e-3)
    spread = 2 * np.linalg.inv(central(lambda moved: central(criterion, moved), at))
    assert_allclose(table["std_error"], np.sqrt(spread.diagonal()), rtol=1e-3)

    def shares(at):
        return at[[0, 2]] ** 2 / (at[[0, 2]] ** 2 + at[[3, 4]] ** 2)

    found, slopes = fit.heritability(), central(shares, at)
    assert found.index.tolist() == [("milk", "animal"), ("fat", "animal")]
    assert_allclose(found["estimate"], shares(at))
    assert_allclose(found["std_error"], np.sqrt(np.diag(slopes.T @ spread @ slopes)), rtol=1e-3)


def test_two_traits_agree_with_their_long_form():
    long = HERD.melt(["animal", "x", "f"], ["milk", "fat"], "trait", "y")
    formula = "y ~ 0 + trait + trait:(x + f) + (0 + trait | animal)"
    theirs = rmixed.lmer(formula, long, related={"animal": PEDIGREE}, residual="us(trait | animal)", **ONCE)
    ours, rows = two_traits(), HERD[:6]
    for k, trait in enumerate(["milk", "fat"]):
        band = ours.predict(rows, interval="prediction").xs(trait, axis=1, level=1)
        assert_allclose(band, theirs.predict(rows.assign(trait=trait), interval="prediction"), rtol=1e-3)
        means = pd.DataFrame(theirs.emmeans("f", at={"trait": trait, "x": 1})).select_dtypes(float)
        assert_allclose(
            pd.DataFrame(ours.emmeans("f", at={"x": 1})).select_dtypes(float)[3 * k : 3 * k + 3], means, rtol=1e-3
        )
        assert_allclose(ours.emtrends("response", "x")["estimate"].iloc[k], ours.fixef()[f"{trait}.x"])
        assert_allclose(
            ours.accuracy(effect=f"{trait}.(Intercept)"), theirs.accuracy(effect=f"trait{trait}"), atol=1e-3
        )
    joint = theirs.contest([name for name in theirs.fixef().index if ":f" in name])
    assert_allclose(ours.anova().loc["f", "F"], np.ravel(joint["F"])[0], rtol=1e-3)
    assert ours.fitted().isna().equals(HERD[["milk", "fat"]].dropna(how="all").isna())


def test_a_large_system_steps_by_the_average_information(monkeypatch):
    fit = two_traits()
    monkeypatch.setattr("rmixed.linalg.systems.sparse.MOST_EFFECTS_CHEAP", 0)
    large = rmixed.lmer(TWO, HERD, related={"animal": PEDIGREE}, **ONCE)
    assert large.converged and large.criterion == pytest.approx(fit.criterion, abs=1e-6)
    exact = large._fit.point()
    average = replace(exact.criterion, exact=False).evaluate(exact.space).second_derivatives()
    ratios = np.linalg.eigvals(np.linalg.solve(exact.second_derivatives(), average)).real
    assert 0.5 < ratios.min() < ratios.max() < 2 and abs(ratios - 1).max() > 1e-3


def test_the_units_of_a_response_change_nothing():
    fit = two_traits()
    other = rmixed.lmer(TWO, HERD.assign(fat=HERD["fat"] * 1e-6), related={"animal": PEDIGREE}, **ONCE)
    assert_allclose(other.tidy()[["statistic", "df"]], fit.tidy()[["statistic", "df"]], rtol=1e-4)
    assert_allclose(other.heritability(), fit.heritability(), rtol=1e-3)


def test_simulations_and_refits_have_a_column_for_each_response():
    fit = two_traits()
    drawn = fit.simulate(1500, seed=0, newdata=HERD[:1]).iloc[0].unstack()[["milk", "fat"]]
    expected = fit.varcorr()["animal"].to_numpy() + fit.residual_covariance().to_numpy()
    assert_allclose(drawn.cov(), expected, atol=0.12 * expected.max())
    new = fit.simulate(1, seed=1)["sim_1"]
    refit, direct = fit.refit(new[["fat", "milk"]]), fit.update(data=HERD.assign(**new))
    assert refit.criterion == pytest.approx(direct.criterion)
    assert refit.update(". ~ . - f").criterion == pytest.approx(direct.update(". ~ . - f").criterion)


def test_complete_responses_without_a_random_term_are_least_squares():
    rows = HERD.dropna()
    fit, each = rmixed.lmer("cbind(milk, fat) ~ x", rows), [rmixed.lm(f"{name} ~ x", rows) for name in ("milk", "fat")]
    assert_allclose(fit.tidy(), pd.concat([own.tidy() for own in each]), rtol=1e-4)
    assert_allclose(fit.residual_covariance(), np.cov([own.residuals() for own in each], ddof=2), rtol=1e-4)


def test_responses_that_no_row_shares_have_independent_residuals():
    apart = HERD.assign(
        milk=HERD["birth"].where(HERD["animal"] % 2 == 0), fat=HERD["fat"].where(HERD["animal"] % 2 == 1)
    )
    fit = reloaded(rmixed.lmer("cbind(milk, fat) ~ x + diag(1 | dam)", apart, **ONCE))
    each = [rmixed.lmer(f"{name} ~ x + (1 | dam)", apart) for name in ("milk", "fat")]
    assert fit.criterion == pytest.approx(sum(own.criterion for own in each))
    assert fit.npar == 8


def test_direct_and_maternal_effects_are_the_textbook_optimum():
    fit, X, y = reloaded(maternal()), np.column_stack([np.ones(120), HERD["x"]]), HERD["birth"].to_numpy()
    at = fit.varcorr_se()["estimate"].to_numpy()

    def total(at):
        return linked_covariance(covariance(*at[:3])) + at[3] ** 2 * np.eye(120)

    assert fit.criterion == pytest.approx(dense_criterion(total(at), X, y, True))
    assert_allclose(central(lambda moved: dense_criterion(total(moved), X, y, True), at), 0, atol=1e-3)
    g, inverse = covariance(*at[:3]), np.linalg.inv(total(at))
    projector = inverse - inverse @ X @ fit.vcov().to_numpy() @ X.T @ inverse
    across = [own[0] * A[:, HERD["animal"]] + own[1] * A[:, HERD["dam"]] for own in g]
    assert_allclose(fit.ranef()["animal"].loc[_ids].T, [own @ projector @ y for own in across], atol=1e-7)
    errors = g[1, 1] * A.diagonal() - np.diag(across[1] @ projector @ across[1].T)
    assert_allclose(fit.accuracy(effect="dam.(Intercept)")["prediction_error_variance"].loc[_ids], errors, rtol=1e-6)
    rest = (total(at) - at[3] ** 2 * np.eye(120))[:5]
    left = X[:5] - rest @ inverse @ X
    variances = np.diag(rest[:, :5] - rest @ inverse @ rest.T + left @ fit.vcov().to_numpy() @ left.T)
    assert_allclose(fit.predict(HERD[:5], interval="confidence")["std_error"] ** 2, variances, rtol=1e-6)
    willham = g.diagonal() / (g[0, 0] + g[1, 1] + g[0, 1] + at[3] ** 2)
    assert_allclose(fit.heritability()["estimate"], willham, rtol=0.03)


def test_two_traits_with_maternal_effects_and_unknown_dams():
    data = HERD.assign(
        dam=HERD["dam"].mask(HERD["animal"] % 9 == 0), other=HERD["birth"][::-1].to_numpy() + HERD["birth"]
    )
    formula = 'cbind(birth, other) ~ 1 + (1 | p | animal) + (1 | p | mm(dam, missing = "zero"))'
    fit = rmixed.lmer(formula, data, related={"animal": PEDIGREE, "mm(dam)": PEDIGREE}, **ONCE)
    g, known = fit.varcorr()["animal"].to_numpy(), data.fillna({"dam": 150}).astype({"dam": int})
    blocks = [[linked_covariance(g[i : i + 2, j : j + 2], known, np.pad(A, (0, 1))) for j in (0, 2)] for i in (0, 2)]
    v = np.block(blocks) + np.kron(fit.residual_covariance(), np.eye(120))
    X, y = np.kron(np.eye(2), np.ones((120, 1))), data[["birth", "other"]].to_numpy().T.ravel()
    assert fit.converged and fit.criterion == pytest.approx(dense_criterion(v, X, y, True))


def test_unrelated_factors_share_their_levels_in_a_generalised_model_too():
    rng = np.random.default_rng(1)
    actor, partner, effects = rng.integers(20, size=200), rng.integers(3, 24, size=200), rng.normal(size=(2, 24))
    data = pd.DataFrame({"actor": actor, "partner": partner, "x": rng.normal(size=200)})
    data["y"] = effects[0, actor] + (effects[0] + effects[1])[partner] + rng.normal(size=200)
    fit = rmixed.lmer(formula := "y ~ x + (1 | p | actor) + (1 | p | partner)", data, REML=False, **ONCE)
    v = linked_covariance(fit.varcorr()["actor"].to_numpy(), data, np.eye(24), ("actor", "partner"))
    X = np.column_stack([np.ones(200), data["x"]])
    assert fit.criterion == pytest.approx(dense_criterion(v + fit.sigma**2 * np.eye(200), X, data["y"], False))
    assert rmixed.glmer(formula, data, "student_t", family_parameters={"df": 1e7}, **ONCE).criterion == pytest.approx(
        fit.criterion
    )


_study = np.repeat(np.arange(14), _rng.integers(1, 5, 14))
_scales = _rng.uniform(0.2, 0.5, len(_study))
V = block_diag(*(0.5 + 0.5 * np.eye(size) for size in np.bincount(_study))) * np.outer(_scales, _scales)
ESTIMATES = pd.DataFrame({"study": _study, "effect": np.arange(len(V)), "x": _rng.normal(size=len(V))})
ESTIMATES["yi"] = _rng.normal(0, 0.6, 14)[_study] + np.linalg.cholesky(V + 0.1 * np.eye(len(V))) @ _rng.normal(
    size=len(V)
)
META = "yi ~ x + (1 | study / effect)"


@pytest.mark.parametrize("sigma", [1, None])
def test_a_known_covariance_loses_the_rows_that_the_data_lose(sigma):
    data, given, used = ESTIMATES.copy(), V.copy(), np.delete(np.arange(len(V)), [2, 5])
    data.loc[2, "x"] = given[2] = given[:, 2] = np.nan
    fit = reloaded(rmixed.lmer(META, data, residual=sparse.coo_array(given), sigma=sigma, subset="effect != 5", **ONCE))
    inner, outer = (own.iloc[0, 0] for own in fit.varcorr().values())
    v = (fit.sigma**2 * V + inner * np.eye(len(V)) + outer * np.equal.outer(_study, _study))[np.ix_(used, used)]
    X, y = fit.model_matrix().to_numpy(), data["yi"].to_numpy()[used]
    assert fit.criterion == pytest.approx(dense_criterion(v, X, y, True))
    assert_allclose(fit.vcov(), np.linalg.inv(X.T @ np.linalg.solve(v, X)))
    assert fit.update(data=data[::-1]).criterion == pytest.approx(fit.criterion)


def test_the_methods_of_a_meta_analysis_allow_for_a_known_covariance():
    kinship = pd.DataFrame(A[30:44, 30:44])
    fit = rmixed.lmer("yi ~ x + (1 | study)", ESTIMATES, residual=V, sigma=1, related={"study": kinship})
    tau2, X, y = fit.varcorr()["study"].iloc[0, 0], fit.model_matrix().to_numpy(), ESTIMATES["yi"].to_numpy()
    between = tau2 * kinship.to_numpy()[np.ix_(_study, _study)]
    assert fit.criterion == pytest.approx(dense_criterion(V + between, X, y, True))

    def projector(v):
        inverse = np.linalg.inv(v)
        return inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)

    df, weights = len(y) - 2, np.linalg.inv(V + between).sum(0)
    expected = [y @ projector(V) @ y, tau2 / (tau2 + df / projector(V).trace())]
    assert_allclose(fit.heterogeneity()[["Q", "I2"]], expected)
    assert_allclose(fit.study_weights(), weights / weights.sum())
    with pytest.warns(rmixed.DataWarning, match="counts each row as a study"):
        errors = fit.tidy("knapp-hartung")["std_error"]
    assert_allclose(errors**2, np.diag(fit.vcov()) * (y @ projector(V + between) @ y) / df)
    for kind in ("forest", "funnel"):
        assert fit.plot(kind, ax=Figure().subplots()).axes


def test_a_diagonal_matrix_is_weights():
    known = rmixed.lmer(META, ESTIMATES, residual=np.diag(_scales**2), sigma=1, **ONCE)
    weighted = rmixed.lmer(META, ESTIMATES, weights=_scales**-2, sigma=1, **ONCE)
    assert_allclose(known.true_effect(), weighted.true_effect())


def changed(row, column, value):
    matrix = V.copy()
    matrix[row, column] = value
    return {"residual": matrix}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (META, {"residual": V[1:, 1:]}, "has the shape"),
        (META, {"residual": V.diagonal()}, "as weights="),
        (META, {"residual": 3}, "or a matrix of numbers"),
        (META, {"residual": np.ones_like(V)}, "not positive definite"),
        (META, changed(0, 9, 0.01), "not symmetric in 2 rows, first in row 0"),
        (META, changed(3, 3, 0.0), "variance that is not positive in row 3"),
        (META, changed(3, 3, np.nan), "missing or infinite"),
        (META, {"residual": V, "weights": "x^2"}, "leave weights= out"),
        (META, {"residual": pd.DataFrame(V)[::-1]}, "in another order"),
        (TWO, {"residual": "cs(f | dam)"}, "residual= does not apply"),
        (TWO, {"dispersion": "~ x"}, "dispersion= does not apply"),
        (TWO, {"na_action": "fail"}, "is missing in"),
        ("cbind(milk, milk) ~ (1 | dam)", {}, "a response twice"),
        ("cbind(milk, f) ~ (1 | dam)", {}, "must be numeric|text"),
        ("cbind(milk, 0 * fat) ~ (1 | dam)", {}, "is constant"),
        ("cbind(milk, fat) ~ (1 | animal)", {}, "as many levels as"),
        ("cbind(milk, fat) ~ s(x) + (1 | dam)", {}, "either"),
        ("cbind(birth, ifelse(x > 0, x, NA), ifelse(x < 0, x, NA)) ~ (1 | dam)", {}, "no row has both"),
        (MATERNAL, {"related": {"animal": PEDIGREE}}, "one and the same relationship"),
        (f"{MATERNAL} + (0 + x | animal)", {"related": BOTH}, "can have no other term"),
        ("birth ~ (1 | p | dam) + (1 | p | f)", {}, "no level in common"),
    ],
)
def test_bad_input_is_refused_with_its_cause(formula, options, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        rmixed.lmer(formula, ESTIMATES if formula == META else HERD, **options)
