"""The lasso's optimality conditions along its path, by dense formulas."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import rmixed
from rmixed.formula import build_design

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")


def study(columns, seed=0):
    rng = np.random.default_rng(seed)
    who, time = np.repeat(np.arange(20), 5), np.tile(np.arange(5.0), 20)
    x = rng.normal(size=(100, columns)) + 0.5 * rng.normal(size=(100, 1)) + 0.5 * rng.normal(size=(20, columns))[who]
    kind, rater = rng.integers(3, size=100), rng.integers(6, size=100)
    y = (
        x[:, :3] @ [2, -2, 1.5]
        + np.array([0, 2, -2])[kind]
        + 0.5 * rng.normal(size=6)[rater]
        + 0.5 * rng.normal(size=100)
    )
    y += rng.normal(size=20)[who] + time * rng.normal(0, 0.3, 20)[who]
    data = pd.DataFrame(x * rng.uniform(0.1, 10, columns) + 5).add_prefix("x")
    return data.assign(
        y=y, id=who, time=time, kind=np.array(list("abc"))[kind], rater=rater, w=rng.uniform(0.5, 2, 100)
    )


NARROW, WIDE, ALL = study(12), study(200), "y ~ . - id - rater - w"
MODELS = {
    "plain": (f"{ALL} + (1 | id)", NARROW, {}),
    "wide": (f"{ALL} + (1 | id)", WIDE, {"unpenalised": "~ time"}),
    "net": (f"{ALL} + (time | id)", NARROW, {"l1_ratio": 0.5, "weights": "w", "unpenalised": "~ time + x5"}),
    "crossed": (f"{ALL} + (1 | id) + (1 | rater)", NARROW, {"offset": "w"}),
    "no intercept": ("y ~ 0 + x0 + x1 + x2 + poly(x3, 2) + (1 | id)", NARROW, {}),
}


@pytest.fixture(scope="module")
def path():
    return rmixed.lmer_lasso(*MODELS["plain"][:2], penalties=15)


def random_parts(design, covariances):
    """ZGZᵀ of each term."""
    pairs = zip(design.rows.random, covariances.values(), strict=True)
    return [
        (own.membership[:, None] == own.membership) * (own.values @ g.to_numpy() @ own.values.T) for own, g in pairs
    ]


@pytest.mark.parametrize("name", MODELS)
def test_optimality_conditions(name):
    formula, data, options = MODELS[name]
    path, design = rmixed.lmer_lasso(formula, data, penalties=12, **options), build_design(formula, data)
    x, w, ratio = design.rows.X, data["w"].to_numpy() ** ("weights" in options), options.get("l1_ratio", 1)
    y, table = data["y"].to_numpy() - data["w"].to_numpy() * ("offset" in options), path.table()
    free = options.get("unpenalised", "").strip("~ ").split(" + ")
    centred = x - np.average(x, 0, w) * (name != "no intercept")
    assert path.converged and len(path.penalties) > 4 and table["df"].iloc[1] > table["df"].iloc[0]
    assert path.selected(path.penalties[0]) == [own.name for own in design.schema.fixed_terms if own.name in free]
    for penalty, beta in zip(path.penalties, path.coefficients().to_numpy(), strict=True):
        variance, r = table.loc[penalty, "sigma"] ** 2, y - x @ beta
        parts = [*random_parts(design, path.varcorr(penalty)), np.diag(variance / w)]
        inverse = np.linalg.inv(sum(parts))
        a = inverse @ r
        assert table.loc[penalty, "loglik"] == pytest.approx((np.linalg.slogdet(inverse / 2 / np.pi)[1] - r @ a) / 2)
        # The variances are at their optimum: no scaling gains, and no added variance in any direction does.
        np.testing.assert_allclose([np.vdot(inverse - np.outer(a, a), part) for part in parts], 0, atol=1e-3)
        for own in design.rows.random:
            slope = (
                own.values.T @ ((inverse - np.outer(a, a)) * (own.membership[:, None] == own.membership)) @ own.values
            )
            assert np.linalg.eigvalsh(slope)[0] > -1e-2
        assert name == "no intercept" or abs(variance * a.mean()) < 2e-4 * penalty
        for term in design.schema.fixed_terms:
            at = list(term.columns)
            root = np.linalg.cholesky(centred[:, at].T * w @ centred[:, at] / 100)
            slope, own = np.linalg.solve(root, variance * centred[:, at].T @ a / 100), root.T @ beta[at]
            bound = penalty * ratio * np.sqrt(len(at))
            if term.name in free:
                np.testing.assert_allclose(slope, 0, atol=3e-4 * penalty)
            elif own.any():
                pull = bound * own / np.linalg.norm(own) + penalty * (1 - ratio) * own
                np.testing.assert_allclose(slope, pull, atol=3e-4 * penalty)
            else:
                assert np.linalg.norm(slope) < bound + 3e-4 * penalty


def test_a_tiny_penalty_gives_the_fit_of_lmer():
    formula, data, _ = MODELS["plain"]
    path, fit = rmixed.lmer_lasso(formula, data, penalties=[1e-6]), rmixed.lmer(formula, data, REML=False)
    np.testing.assert_allclose(path.coefficients().iloc[0], fit.fixef(), atol=1e-4)
    assert path.table()["bic"].iloc[0] == pytest.approx(fit.bic)


def test_more_columns_than_rows():
    path = rmixed.lmer_lasso(*MODELS["wide"][:2], penalties=25)
    assert {"x0", "x1", "x2", "kind"} <= set(chosen := path.selected("EBIC")) and len(chosen) < 10
    assert path.table()["df"].max() <= 40 and "ends early" in repr(path)


def test_contrasts_and_constant_or_repeated_columns_do_not_matter(path):
    data = NARROW.assign(constant=0.1, copy=NARROW["x0"])
    other = rmixed.lmer_lasso(MODELS["plain"][0], data, penalties=15, contrasts={"kind": "sum"})
    np.testing.assert_allclose(other.predict(), path.predict(NARROW), atol=2e-3)
    assert not other.coefficients()["constant"].any()


def test_the_refit_uses_the_same_rows_and_tells_of_the_selection():
    data = NARROW.assign(x9=NARROW["x9"].mask(NARROW.index == 3))
    path = rmixed.lmer_lasso("y ~ x0 + x1 + x2 + kind + x9 + (1 | id)", data, penalties=8)
    best = path.best(path.penalties[2])
    assert "x9" not in best.formula and best.nobs == 99
    assert best.criterion == pytest.approx(rmixed.lmer(best.formula, data.dropna()).criterion)
    for model in best, pickle.loads(pickle.dumps(best)), best.refit(REML=False), best.update(". ~ . - x1"):
        assert "ignore the selection" in " ".join(model.summary().to_text().split())
    assert "ignore the selection" in " ".join(rmixed.model_table(best).to_text().split())


def test_cross_validation_leaves_out_whole_groups():
    formula, data = "y ~ x0 + x1 + x2 + x3 + (1 | id)", NARROW[NARROW["id"] < 8]
    path = rmixed.lmer_lasso(formula, data, penalties=3, smallest=0.05)
    deviances, squares = np.zeros((2, 8, 3))
    for k, left in data.groupby("id"):
        rest = rmixed.lmer_lasso(formula, data.drop(left.index), penalties=path.penalties)
        for i, penalty in enumerate(path.penalties):
            r = left["y"] - rest.predict(left)[penalty]
            covariance = rest.varcorr(penalty)["id"].iloc[0, 0] + rest.table()["sigma"].iloc[i] ** 2 * np.eye(5)
            deviances[k, i], squares[k, i] = -2 * multivariate_normal(cov=covariance).logpdf(r) / 5, np.mean(r**2)
    table = path.cross_validate()
    np.testing.assert_allclose(table[["deviance", "mse"]].T, [deviances.mean(0), squares.mean(0)], rtol=1e-3)
    np.testing.assert_allclose(table["deviance_se"], deviances.std(0, ddof=1) / np.sqrt(8), rtol=1e-3)
    assert set(path.selected("CV1SE", folds=3)) <= set(path.selected("CV", folds=3))


def test_saving_pickling_and_plotting(path, tmp_path):
    path.save(tmp_path / "path.rmixed")
    path.save(tmp_path / "bare.rmixed", data=False)
    for copy in rmixed.load(tmp_path / "path.rmixed"), pickle.loads(pickle.dumps(path)):
        assert copy.table().equals(path.table()) and copy.best().fixef().equals(path.best().fixef())
    assert rmixed.load(tmp_path / "bare.rmixed").predict(NARROW).equals(path.predict(NARROW))
    line = (figure := path.plot()).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), path.coefficients()[line.get_label()])
    plt.close(figure)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x0 + (1 | id)", {"unpenalised": "~ x0"}, "no term that varies and is penalised"),
        ("y ~ x0 + (1 | id)", {"unpenalised": "~ x1"}, "no fixed term"),
        ("y ~ x0 + (1 | id)", {"l1_ratio": 0}, "l1_ratio"),
        ("y ~ x0 + (1 | id)", {"penalties": [1, -1]}, "positive numbers"),
        ("y ~ x0 + (1 | id)", {"family": "poisson"}, "does not take family="),
        ("y ~ s(x0) + (1 | id)", {}, "no smooth"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(rmixed.RmixedError, match=words):
        rmixed.lmer_lasso(formula, NARROW, **options)


def test_what_needs_one_model_names_the_way_to_it(path):
    for call in lambda: path.summary(), lambda: rmixed.model_table(path):
        with pytest.raises(rmixed.OptionError, match=r"lmer_lasso.*best\(\)"):
            call()
