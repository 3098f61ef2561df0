"""Fields, lattices and regions against dense textbook formulas, and approximate fields against exact ones."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import rmixed
from rmixed.cli import main
from rmixed.errors import DataError, FormulaError, OptionError

ONCE = rmixed.Control(starts=1)


def apart(a, b, *names):
    return np.sqrt(sum((a[name].to_numpy()[:, None] - b[name].to_numpy()) ** 2.0 for name in names))


def same(a, b, name="id"):
    return a[name].to_numpy()[:, None] == b[name].to_numpy()


def matern(x, nu):
    x = np.maximum(x, 1e-12)
    return 2 ** (1 - nu) * x**nu * special.kv(nu, x) / special.gamma(nu)


def plane(a, b):
    return apart(a, b, "east", "north")


def lattice(a, b, v):
    return v[0] ** apart(a, b, "row") * v[1] ** apart(a, b, "column")


# Each term with its correlation between two tables, and the values to draw from.
TERMS = {
    "sp_exp(east, north)": (lambda a, b, v: np.exp(-plane(a, b) / v[0]), [3]),
    "sp_gau(east, north)": (lambda a, b, v: np.exp(-((plane(a, b) / v[0]) ** 2)), [3]),
    "sp_mat(east, north)": (lambda a, b, v: matern(plane(a, b) / v[0], v[1]), [2, 1]),
    "sp_mat(east, north, nu = 5/2)": (lambda a, b, v: matern(plane(a, b) / v[0], 2.5), [1]),
    "sp_exp(east)": (lambda a, b, v: np.exp(-apart(a, b, "east") / v[0]), [2]),
    "sp_exp(east | id)": (lambda a, b, v: np.exp(-apart(a, b, "east") / v[0]) * same(a, b), [3]),
    "sp_exp(east, north | id)": (lambda a, b, v: np.exp(-plane(a, b) / v[0]) * same(a, b), [4]),
    "sp_gau(east | id, neighbours = 40)": (
        lambda a, b, v: np.exp(-((apart(a, b, "east") / v[0]) ** 2)) * same(a, b),
        [2],
    ),
    "kron(ar1(row), ar1(column))": (lattice, [0.7, -0.5]),
    "kron(ar1(row), ar1(column) | id)": (lambda a, b, v: lattice(a, b, v) * same(a, b), [0.7, 0.6]),
    "kron(diag(id), sp_exp(east))": (lambda a, b, v: np.exp(-apart(a, b, "east") / v[0]) * same(a, b), [3]),
}


def places(count, rng):
    return pd.DataFrame(
        {
            **dict(zip(("east", "north"), rng.uniform(0, 10, (2, count)), strict=True)),
            "row": rng.choice([1, 2, 3, 4, 6, 7, 8], count),
            "column": rng.integers(9, size=count),
            "id": rng.choice(list("abc"), count),
        }
    )


@cache
def study(term, count=70, rows=130):
    """Most places are repeated, and many cells of the lattice have no row."""
    rng = np.random.default_rng(4)
    data = places(count, rng).iloc[np.arange(rows) % count].reset_index(drop=True)
    data = data.assign(x=rng.normal(size=rows), w=rng.uniform(0.5, 2, rows), h=rng.integers(8, size=rows))
    matrix = TERMS[term][0](data, data, TERMS[term][1]) + 1e-8 * np.eye(rows)
    eta = 1 + 0.5 * data["x"] + np.linalg.cholesky(matrix) @ rng.normal(size=rows)
    noise = 0.4 * rng.normal(size=8)[data["h"]] + 0.5 * rng.normal(size=rows) / np.sqrt(data["w"])
    return data.assign(y=eta + noise, count=rng.poisson(np.exp(eta)))


@cache
def fitted(term, beside):
    return rmixed.lmer(f"y ~ x + {term}{beside}", study(term), weights="w", control=ONCE)


def parameters(fit):
    """The kernel's values, and the term's variance."""
    (name, block), *_ = fit._fit.estimate.blocks.items()
    return block.values, np.asarray(fit.varcorr()[name.partition("|")[2]])[0, 0]


def design(data):
    return np.column_stack([np.ones(len(data)), data["x"]])


def reml(V, data):
    X, y = design(data), data["y"].to_numpy()
    information = X.T @ np.linalg.solve(V, X)
    errors = y - X @ np.linalg.solve(information, X.T @ np.linalg.solve(V, y))
    determinants = np.linalg.slogdet(2 * np.pi * V)[1] + np.linalg.slogdet(information / (2 * np.pi))[1]
    return determinants + errors @ np.linalg.solve(V, errors)


def assert_is_optimum(fit, covariance, at, data):
    assert fit.converged
    assert fit.criterion == pytest.approx(reml(covariance(at), data), abs=1e-4)
    for step in (*np.diag(at), *-np.diag(at)):
        assert reml(covariance(at + 0.01 * step), data) > fit.criterion - 1e-4


@pytest.mark.parametrize("beside", ["", " + (1 | h)"])
@pytest.mark.parametrize("term", TERMS)
def test_the_likelihood_and_the_predictions_are_those_of_universal_kriging(term, beside):
    fit, data, correlation = fitted(term, beside), study(term), TERMS[term][0]
    (values, variance), other = parameters(fit), np.asarray(fit.varcorr()["h"])[0, 0] if beside else 0.0

    def covariance(at):
        return at[0] * correlation(data, data, at[3:]) + at[1] * same(data, data, "h") + np.diag(at[2] / data["w"])

    assert_is_optimum(fit, covariance, at := np.array([variance, other, fit.sigma**2, *values]), data)
    new = places(6, np.random.default_rng(2)).assign(x=0.3, h=2, row=[0, 5, 5, 2, 11, 3], id=list("abcabz"))
    new = pd.concat([new, data[new.columns][:2]], ignore_index=True)
    across = variance * correlation(new, data, values) + other * same(new, data, "h")
    weights, X = np.linalg.solve(covariance(at), across.T).T, design(data)
    rest = design(new) - weights @ X
    errors = variance + other - (weights * across).sum(1) + (rest @ fit.vcov().to_numpy() * rest).sum(1)
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        found = own.predict(new, interval="confidence", allow_new_levels=True)
        assert_allclose(found["prediction"], rest @ fit.fixef() + weights @ data["y"], atol=2e-4)
        assert_allclose(found["std_error"], np.sqrt(errors), rtol=2e-4)


@pytest.mark.parametrize("term", ["sp_mat(east, north)", "sp_gau(east | id, neighbours = 40)"])
def test_a_lone_field_has_the_inference_of_the_general_system(term):
    fit, general = (
        fitted(term, ""),
        rmixed.lmer(f"y ~ x + {term}", study(term), weights="w", solver="dense", control=ONCE),
    )
    assert_allclose(fit.tidy(), general.tidy(), rtol=5e-3, atol=1e-8)
    assert_allclose(fit.confint(method="wald"), general.confint(method="wald"), rtol=5e-3)
    assert_allclose(fit.fitted(), general.fitted(), atol=1e-3)


@pytest.mark.parametrize("term", ["sp_exp(east | id)", "kron(ar1(row), ar1(column) | id)"])
def test_a_new_level_must_be_allowed(term):
    with pytest.raises(DataError, match="allow_new_levels"):
        fitted(term, "").predict(study(term)[:1].assign(id="z"))


def test_the_command_reads_neighbours(tmp_path, capsys):
    study("kron(ar1(row), ar1(column))").to_csv(data := tmp_path / "plots.csv", index=False)
    pd.DataFrame({"a": range(8), "b": range(1, 9)}).to_csv(pairs := tmp_path / "pairs.csv", index=False)
    main(["fit", str(data), "y ~ x + (1 | column)", "--neighbours", f"column={pairs}"])
    assert "rho|column" in capsys.readouterr().out


def test_many_responses_and_scikit_learn_fit_the_same_field():
    data, formula = study("sp_exp(east, north)"), "~ x + sp_exp(east, north)"
    fit = rmixed.lmer(f"y {formula}", data)
    assert rmixed.lmer_many(formula, data, data[["y", "count"]]).glance()["aic"].iloc[0] == pytest.approx(fit.aic)
    new = data[["x", "east", "north"]]
    assert_allclose(rmixed.MixedRegressor(formula).fit(new, data["y"]).predict(new + 1), fit.predict(new + 1))


def test_a_term_is_dropped_with_its_parameters():
    assert fitted("sp_mat(east, north)", "").ranova()["df"].iloc[1] == 3


def test_counts_have_laplaces_approximation():
    data = study(term := "sp_mat(east, north, nu = 5/2)")
    fit = rmixed.glmer(f"count ~ x + {term}", data, "poisson", control=ONCE)
    (values, variance), mean = parameters(fit), fit.fitted().to_numpy()
    G, scores = variance * TERMS[term][0](data, data, values), data["count"] - mean
    assert_allclose(np.log(mean), design(data) @ fit.fixef() + G @ scores, atol=1e-4)
    deviance = -2 * (data["count"] * np.log(mean) - mean - special.gammaln(data["count"] + 1)).sum()
    logdet = np.linalg.slogdet(np.eye(len(G)) + G * mean)[1]
    assert fit.criterion == pytest.approx(deviance + scores @ G @ scores + logdet, abs=1e-3)
    new = data[:3].assign(east=[1.0, 5, 40])
    across = variance * TERMS[term][0](new, data, values)
    assert_allclose(fit.predict(new, type="link"), design(new) @ fit.fixef() + across @ scores, atol=1e-3)


@pytest.mark.parametrize(("family", "count"), [(None, 400), ("poisson", 150)])
def test_vecchias_approximation_is_near_the_exact_fit_and_is_stated(family, count):
    data, new = study("sp_exp(east, north)", count, count + 20), places(30, np.random.default_rng(2)).assign(x=0.0)
    exact, near = (
        rmixed.glmer(f"count ~ x + {term}", data, family, control=ONCE)
        if family
        else rmixed.lmer(f"y ~ x + {term}", data)
        for term in ("sp_exp(east, north)", "sp_exp(east, north, neighbours = 20)")
    )
    assert "Vecchia's approximation, with 20 neighbours" in str(near.summary())
    assert "Vecchia" not in str(exact.summary())
    assert 0 < abs(near.criterion - exact.criterion) < 1
    # The intercept depends on distant places. In ten other studies of this size it moved by up to 0.36 of its error.
    assert (abs(near.fixef() - exact.fixef()) < [0.4, 0.1] * exact.tidy()["std_error"]).all()
    assert_allclose(np.hstack(parameters(near)), np.hstack(parameters(exact)), rtol=0.1)
    ours, true = (fit.predict(new, interval="confidence", type="link") for fit in (near, exact))
    assert (abs(ours["prediction"] - true["prediction"]) < 0.25 * true["std_error"]).all()
    assert_allclose(ours["std_error"], true["std_error"], rtol=0.03)


def test_many_places_are_approximated_unasked(monkeypatch):
    monkeypatch.setattr("rmixed.formula.terms.places.MOST_EXACT", 50)
    data = study("sp_exp(east, north)")
    assert "Vecchia" in str(rmixed.lmer("y ~ x + sp_exp(east, north)", data).summary())
    assert "Vecchia" not in str(rmixed.lmer("y ~ x + sp_exp(east, north, neighbours = Inf)", data).summary())


@pytest.mark.parametrize("term", ["sp_gau(row, column)", "sp_exp(row, column, neighbours = 3)", "sp_exp(row | id)"])
def test_units_origin_and_order_of_the_rows_have_no_effect(term):
    data = study("kron(ar1(row), ar1(column) | id)")
    fit = rmixed.lmer(f"y ~ x + {term}", data)
    for unit in (1.7e-7, 3.3e6):
        moved = data.assign(row=(data["row"] + 1000) * unit, column=data["column"] * unit)[::-1]
        other = rmixed.lmer(f"y ~ x + {term}", moved)
        assert other.criterion == pytest.approx(fit.criterion, abs=1e-6)
        assert_allclose(parameters(other)[0], unit * parameters(fit)[0], rtol=1e-4)
        ours, theirs = fit.predict(data.assign(row=4.5)), other.predict(moved.assign(row=1004.5 * unit))
        assert_allclose(theirs[::-1], ours, atol=1e-4)


def test_a_lattice_of_residuals_with_missing_plots():
    data = study(term := "kron(ar1(row), ar1(column))").drop_duplicates(["row", "column"])
    fit = rmixed.lmer("y ~ x + (1 | h)", data, residual=term)
    deviation, *values = fit._fit.residual_model.parameters.values()
    at = np.array([deviation**2, np.asarray(fit.varcorr()["h"])[0, 0], *values])
    assert_is_optimum(fit, lambda at: at[0] * lattice(data, data, at[2:]) + at[1] * same(data, data, "h"), at, data)
    assert [len(line.get_xdata()) for line in fit.plot("residual_covariance").axes[0].lines] == [7, 9]
    plt.close("all")
    nugget = rmixed.lmer("y ~ x", study(term), residual="kron(ar1(row), ar1(column), nugget = TRUE)")
    assert nugget.criterion == pytest.approx(rmixed.lmer(f"y ~ x + {term}", study(term)).criterion, abs=1e-5)


def test_neighbouring_regions():
    data = study("kron(ar1(row), ar1(column) | id)").assign(region=lambda d: d["row"] + 10 * d["column"])
    cells = pd.DataFrame(np.argwhere(np.ones((9, 9))), columns=["column", "row"]).eval("region = row + 10 * column")
    W = 1.0 * (apart(cells, cells, "row", "column") == 1)
    related = {"region": rmixed.Neighbours(cells["region"].to_numpy()[np.argwhere(W)])}
    fit, Z = rmixed.lmer("y ~ x + (1 | region)", data, related=related), same(data, cells, "region")

    def covariance(at):
        return at[0] * Z @ np.linalg.inv(np.diag(W.sum(1)) - at[2] * W) @ Z.T + at[1] * np.eye(len(data))

    (rho,), variance = parameters(fit)
    assert_is_optimum(fit, covariance, np.array([variance, fit.sigma**2, rho]), data)
    assert len(fit.ranef()["region"]) == len(cells)
    assert pickle.loads(pickle.dumps(fit)).refit().criterion == pytest.approx(fit.criterion)
    with pytest.raises(DataError, match=r"a level that the table of neighbours lacks: 200.*Add a pair"):
        rmixed.lmer("y ~ x + (1 | region)", data.replace({"region": {data["region"][0]: 200}}), related=related)


@pytest.mark.parametrize(
    ("pairs", "error", "words"),
    [
        ([("a", "b"), ("c", None)], DataError, "no neighbour in the table: 'c'"),
        ([("a", "b"), ("c", "c")], DataError, "no neighbour in the table: 'c'"),
        ([], DataError, "no pair"),
        (np.eye(3), OptionError, "two columns"),
    ],
)
def test_a_bad_table_of_neighbours(pairs, error, words):
    with pytest.raises(error, match=words):
        rmixed.Neighbours(pairs)


@pytest.mark.parametrize(
    ("term", "error", "words"),
    [
        ("sp_exp()", FormulaError, "needs the coordinates"),
        ("sp_exp(east, east)", FormulaError, "named twice"),
        ("sp_exp(east + north)", FormulaError, "one variable"),
        ("sp_exp(0 + east | id)", FormulaError, "one variable"),
        ("sp_exp(east | id / h)", FormulaError, "one grouping factor"),
        ("sp_exp(east, nu = 1)", FormulaError, "no option 'nu'"),
        ("sp_mat(east, nu = -1)", FormulaError, "nu must be"),
        ("sp_mat(east, neighbours = 2.5)", FormulaError, "whole number"),
        ("sp_sph(east, north, row, column)", FormulaError, "at most 3"),
        ("sp_exp(id)", DataError, "needs numbers"),
        ("sp_exp(I(0 * east), I(0 * north))", DataError, "all the rows are at one place"),
        ("sp_exp(row | row)", DataError, "all the rows of each row are at one place"),
        ("kron(ar1(row))", FormulaError, "two or more"),
        ("kron(ar1(row), us(column))", FormulaError, "a part of kron"),
        ("kron(diag(row), diag(column))", FormulaError, "no correlation"),
        ("kron(ar1(row), ar1(east))", DataError, "east has fractions"),
        ("kron(ar1(row), ar1(I(0 * column)))", DataError, "have the same"),
        ("kron(sp_exp(east), sp_exp(north), ar1(row))", DataError, "not on a grid"),
    ],
)
def test_a_bad_term_is_named(term, error, words):
    with pytest.raises(error, match=words):
        rmixed.lmer(f"y ~ x + {term}", study("sp_exp(east)"))


def test_a_field_beyond_the_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("rmixed.formula.limits.memory_limit", lambda: 2**30)
    data = places(5000, np.random.default_rng(0)).assign(y=lambda d: d["row"])
    with pytest.raises(DataError, match=r"over 5,000 places would take.*neighbours = 20"):
        rmixed.lmer("y ~ sp_exp(east, north, neighbours = Inf)", data)


def test_the_map_shows_the_predictions():
    fit = fitted("sp_exp(east, north)", "")
    corner = study("sp_exp(east, north)")[["east", "north"]].min().to_frame().T.assign(x=0.0)
    effects, errors = (ax.collections[0].get_array().ravel() for ax in fit.plot("map").axes[:2])
    assert effects[0] == pytest.approx(fit.predict(corner)[0] - fit.fixef().iloc[0])
    assert 0 < errors.min() < errors.max() < 1.2 * parameters(fit)[1] ** 0.5
    titles = [ax.get_title() for ax in fitted("sp_exp(east | id)", "").plot("map", groups=["c", "a"]).axes]
    assert titles == ["sp_exp(east | id): c", "sp_exp(east | id): a"]
    cells = fitted(term := "kron(ar1(row), ar1(column))", "").plot("map", std_error=False).axes[0].collections[0]
    assert_allclose(cells.get_array().T.ravel(), fitted(term, "").ranef()[term].iloc[:, 0])
    plt.close("all")
    with pytest.raises(OptionError, match="needs a term over places"):
        rmixed.lmer("y ~ x + (1 | h)", study(term)).plot("map")


def test_a_field_without_a_mean_ends_at_the_longest_range():
    rng = np.random.default_rng(0)
    data = places(60, rng).assign(y=lambda d: d["east"] + rng.normal(size=60))
    with pytest.warns(rmixed.SingularFitWarning, match=r"range\|sp_exp\(east, north\) is at its limit"):
        fit = rmixed.lmer("y ~ sp_exp(east, north)", data)
    assert fit.converged
    assert parameters(fit)[0] == pytest.approx(100 * np.hypot(*np.ptp(data[["east", "north"]], axis=0)), rel=0.01)
