"""nlme's structures for series and fields, and compound symmetry of large clusters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special

import rmixed
from rmixed.mixed.linear.residuals.within_subject import residual
from tests.mixed.linear.residuals.support import dense_criterion

pytestmark = pytest.mark.filterwarnings("error")

R = json.loads((Path(__file__).parents[3] / "references" / "series.json").read_text())
DATA, ONCE = pd.DataFrame(R["data"]), rmixed.Control(starts=1)


def fitted(case, data=DATA, **options):
    formula, structure = case.split("; ")
    return rmixed.lmer(formula, data, residual=structure, control=ONCE, **options)


@pytest.mark.parametrize("case", R["fits"])
def test_fits_agree_with_nlme(case, tmp_path):
    fitted(case).save(tmp_path / "fit.rmixed")
    fit, expected = rmixed.load(tmp_path / "fit.rmixed"), R["fits"][case]
    assert fit.criterion == pytest.approx(expected["criterion"], abs=1e-5)
    assert_allclose(fit.tidy()[["estimate", "std_error"]][:2], expected["table"], rtol=2e-3)
    values = list(fit._fit.residual_model.parameters.values())
    assert_allclose(values, [expected["sigma"], *expected["values"]], rtol=3e-3)
    if "cs(" not in case and "east" not in case:  # for those, nlme takes another root of the covariance
        assert_allclose(fit.residuals("normalized")[:8], expected["normalized"], atol=3e-3)
    assert fit.npar == 3 + len(expected["values"]) + len(fit.varcorr())


def test_matern_with_a_nugget_takes_repeated_places_and_predicts_from_all_of_them():
    data = DATA[:80].assign(east=DATA["east"].round(), north=DATA["north"].round())
    fit = fitted("z ~ x; sp_mat(east, north, nu = 1.2, nugget = TRUE)", data)
    sd, reach, nugget = fit._fit.residual_model.parameters.values()
    places = data[["east", "north"]].to_numpy()
    x = np.linalg.norm(places[:, None] - places, axis=2) / reach + 1e-12
    smooth = sd**2 * (1 - nugget) * 2 * (x / 2) ** 1.2 * special.kv(1.2, x) / special.gamma(1.2)
    v, X = smooth + sd**2 * nugget * np.eye(80), np.column_stack([np.ones(80), data["x"]])
    assert data.duplicated(["east", "north"]).any()
    assert fit.criterion == pytest.approx(dense_criterion(v, X, data["z"].to_numpy(), True))
    kriged = X @ fit.fixef() + smooth @ np.linalg.solve(v, data["z"] - X @ fit.fixef())
    assert_allclose(fit.predict(data.drop(columns="z")[:9], conditional=True), kriged[:9], atol=1e-7)


def test_the_order_of_the_rows_is_within_subjects_and_warns_of_closed_gaps():
    mixed = DATA.sort_values("t", kind="stable")
    fit = fitted("y ~ x; ar1(1 | id)", mixed)
    assert fit.criterion == pytest.approx(fitted("y ~ x; ar1(1 | id)").criterion)
    with pytest.warns(rmixed.DataWarning, match="numbers only the rows that are used"):
        fitted("y ~ x; ar1(1 | id)", DATA.assign(y=DATA["y"].mask(DATA.index == 3)))
    with pytest.raises(rmixed.OptionError, match="where each new row falls"):
        fit.predict(DATA, conditional=True)


def test_a_single_series_cannot_be_deleted_and_an_added_intercept_stays_a_random_term():
    with pytest.raises(rmixed.OptionError, match="all the rows are one series"):
        fitted("y ~ x; ar1(day)").influence("series")
    assert fitted("y ~ x; sp_exp(t | id)").update(". ~ . + us(1 | id)").ngroups == {"id": 8}


def test_a_nugget_of_zero_is_a_boundary():
    walk = DATA.assign(y=np.sin(DATA["day"] / 3))
    with pytest.warns(rmixed.SingularFitWarning, match="nugget is zero"):
        fit = fitted("y ~ 1; ar1(t | id, nugget = TRUE)", walk)
    assert fit.criterion == pytest.approx(fitted("y ~ 1; ar1(t | id)", walk).criterion, abs=1e-5)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ("cs(t | id, nugget = TRUE)", "already allows for a nugget"),
        ("arma(t | id, p = 1, q = 1, nugget = TRUE)", "already allows for a nugget"),
        ("sp_exp(t | id, nugget = 0.2)", "TRUE or FALSE"),
        ("ar1(t | id, p = 2)", "no argument 'p'"),
        ("arma(t | id, p = 1.5)", "whole numbers"),
        ("arma(t | id, 1, 1)", "needs its name"),
        ("arma(1 | day, p = 1)", "more than one row"),
        ("arma(1 | id:factor(t %/% 2), p = 2)", "only 1 different distance"),
        ("sp_mat(t | id, nu = 0)", "nu must be from"),
        ("sp_sph(t, x, east, north)", "at most 3 coordinates"),
        ("us(t)", "single series"),
        ("ar1(t)", "name their column after a bar"),
        ("ar1(2 | id)", "must be one variable"),
    ],
)
def test_bad_structures_are_refused(structure, message):
    with pytest.raises(rmixed.RmixedError, match=message):
        fitted(f"y ~ x; {structure}")


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("y ~ x; cs(t | id)", {"REML": False}),
        ("y ~ x + (1 | t) + (1 | id:I(t > 12)); cs(t | id)", {"weights": "east"}),
        ("y ~ x + (0 + t | id); cs(t | I(id > 4) / id)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
def test_compound_symmetry_through_the_means_is_that_of_whole_blocks(case, options, monkeypatch):
    found = []
    for size in (100, 5):
        monkeypatch.setattr(residual, "_LARGE_CLUSTER", size)
        fit = fitted(case, **options)
        tables = [
            fit.tidy(ddf=ddf)[["std_error", "df"]][:2] for ddf in ["satterthwaite", "kenward-roger"][: 1 + fit.reml]
        ]
        found.append([fit.criterion, *np.ravel(tables), *fit.fitted()])
    assert_allclose(*found, rtol=1e-4, atol=1e-6)


def test_clusters_too_large_for_a_matrix_are_fitted_and_still_checked():
    rng, clusters = np.random.default_rng(0), np.arange(120_000) % 4
    data = {"id": clusters, "y": rng.normal(size=4)[clusters] + rng.normal(size=len(clusters))}
    assert fitted("y ~ 1; cs(1 | id)", data).criterion == pytest.approx(rmixed.lmer("y ~ (1 | id)", data).criterion)
    with pytest.raises(rmixed.DataError, match="cannot be told from"):
        fitted("y ~ (1 | id); cs(1 | id)", pd.DataFrame(data)[:200])


def drawn(fit, kind, **options):
    axes = fit.plot(kind, ax=Figure().subplots(), **options).axes[0]
    return {line.get_label().split()[0]: line.get_ydata() for line in axes.lines}


def test_the_autocorrelations_and_the_variogram_are_nlmes():
    fit = fitted("y ~ x + (1 | id); ar1(1 | id)")
    lines = drawn(fit, "autocorrelation", lags=5)
    assert_allclose(lines["Standardized"], R["acf"][1:], atol=1e-3)
    assert_allclose(lines["Normalized"], R["normalized_acf"][1:], atol=1e-3)
    assert_allclose(lines["Fitted"], fit._fit.residual_model.parameters["cor"] ** np.arange(1, 6))
    lines = drawn(fitted("y ~ x; sp_exp(t | id)"), "variogram", bins=30)
    assert_allclose(lines["Standardized"], R["variogram"], rtol=1e-3)


def test_the_plots_take_columns_for_a_model_without_a_structure():
    ranked = DATA.assign(rank=DATA.groupby("id").cumcount())
    plain, shuffled = (rmixed.lmer("y ~ x + (1 | id)", d) for d in (ranked, ranked.sample(frac=1, random_state=1)))
    expected = drawn(plain, "autocorrelation")["Standardized"]
    assert_allclose(drawn(shuffled, "autocorrelation", time="rank", within="id")["Standardized"], expected, atol=1e-7)
    with pytest.raises(rmixed.DataError, match="no series has rows at two values of id"):
        drawn(plain, "variogram", places="id", within="id")
