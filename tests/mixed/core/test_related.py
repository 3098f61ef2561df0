"""Relations with parameters, against the dense textbook likelihood and differences."""

import math
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.formula.related.relatedness import Relatedness
from rmixed.kernels import KERNELS, Kernel, Precision
from rmixed.linalg.kernel_relations import kernel_relation
from rmixed.mixed.priors.criterion import penalised

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.ConvergenceWarning", "ignore::rmixed.SingularFitWarning")

LEVELS, STILL = 24, rmixed.Control(max_iterations=0, warm_steps=0)
ONCE = rmixed.Control(starts=1)
_rng = np.random.default_rng(3)
PLACES, TIMES = _rng.uniform(0, 10, (LEVELS, 2)), _rng.permutation(LEVELS)[:, None] * 1.0
APART, LAGS = np.linalg.norm(PLACES[:, None] - PLACES, axis=-1), np.abs(TIMES - TIMES.T)
ADJACENT = (APART < 3.5) & (APART > 0)


class Lattice(Kernel):
    """Q = D − ρW + κI: two parameters, a sparse precision, and no root."""

    name, words, names = "lattice", "a lattice", ("cor", "leak")
    limits = ((-1.0, 1.0), (0.0, math.inf))

    def precision(self, values, positions):
        rows, columns = np.nonzero(np.tril(ADJACENT | np.eye(LEVELS, dtype=bool)))
        slopes = np.array([-1.0 * (rows != columns), 1.0 * (rows == columns)])
        return Precision(rows, columns, ADJACENT.sum(1)[rows] * slopes[1] + values @ slopes, slopes)


# Each kernel with its positions, and A written out.
CASES = {
    "sp_exp": (KERNELS["sp_exp"](), PLACES, lambda v: np.exp(-APART / v[0])),
    "sp_gau": (KERNELS["sp_gau"](), PLACES, lambda v: np.exp(-((APART / v[0]) ** 2))),
    "ar1": (KERNELS["ar1"](), TIMES, lambda v: v[0] ** LAGS),
    "lattice": (Lattice(), PLACES, lambda v: np.linalg.inv(np.diag(ADJACENT.sum(1) + v[1]) - v[0] * ADJACENT)),
}


def related(name):
    return {"g": Relatedness("relationship matrix", np.arange(LEVELS), kernel_relation(*CASES[name][:2]))}


def simulated(name, seed=0):
    rng, count = np.random.default_rng(seed), 5 * LEVELS
    values = {"ar1": [0.7], "lattice": [0.9, 0.3]}.get(name, [3.0])
    effects = np.linalg.cholesky(CASES[name][2](values)) @ rng.normal(size=LEVELS)
    g, h, x = np.tile(np.arange(LEVELS), 5), np.repeat(np.arange(count // 4), 4), rng.normal(size=count)
    eta = 1 + 0.4 * x + effects[g] + 0.4 * rng.normal(size=count)[h]
    columns = {"g": g, "h": h, "x": x, "w": PLACES[g, 0], "visit": np.arange(count) % 4}
    return pd.DataFrame(columns | {"y": eta + 0.6 * rng.normal(size=count), "count": rng.poisson(np.exp(eta))})


def differences(point):
    """The gradient and the Hessian's diagonal along the retraction."""
    steps = 1e-3 * np.eye(point.space.size)
    up, down = (np.array([point.criterion.evaluate(point.space.retract(s * h)).value for h in steps]) for s in (1, -1))
    return (up - down) / 2e-3, (up + down - 2 * point.value) / 1e-6


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 | g)", {}),
        ("y ~ x + (x | g) + (1 | h)", {"reml": False}),
        ("y ~ x + (x || g)", {"residual": "ar1(visit | h)"}),
        ("y ~ x + (1 | g)", {"dispersion": "~ x"}),
    ],
)
def test_slopes_agree_with_differences(name, formula, options):
    point = rmixed.lmer(formula, simulated(name), related=related(name), control=STILL, **options)._fit.free_point()
    criterion = point.criterion
    point = criterion.evaluate(point.space.retract(0.1 * np.sin(np.arange(1.0, point.space.size + 1))))
    first, second = differences(point)
    assert_allclose(point.gradient, first, atol=2e-4)
    assert_allclose(point.hessian_matrix().diagonal(), second, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["sp_gau", "ar1"])
@pytest.mark.parametrize("formula", ["count ~ x + (1 | g)", "count ~ x + (x | g) + (1 | h)"])
def test_slopes_of_a_generalised_model_agree_with_differences(name, formula):
    point = rmixed.glmer(formula, simulated(name), "poisson", related=related(name), control=STILL)._fit.point()
    point = point.criterion.evaluate(point.space.retract(0.1 * np.sin(np.arange(1.0, point.space.size + 1))))
    first, second = differences(point)
    assert_allclose(point.gradient, first, rtol=1e-4, atol=2e-4)
    assert_allclose(point.hessian_matrix().diagonal(), second, rtol=1e-3, atol=1e-2)


@cache
def fitted(name):
    return rmixed.lmer("y ~ x + w + (1 | g)", simulated(name, 1), related=related(name), control=ONCE)


def estimates(fit):
    """The term's standard deviation, σ, and the kernel's values."""
    (block,) = fit._fit.estimate.blocks.values()
    return np.array([fit.sigma * fit.theta[0], fit.sigma, *block.values])


class Textbook:
    """REML with V formed whole."""

    def __init__(self, name, at):
        data = simulated(name, 1)
        self.X, self.Z = np.column_stack([np.ones(len(data)), data[["x", "w"]]]), np.eye(LEVELS)[data["g"]]
        self.G = at[0] ** 2 * CASES[name][2](at[2:])
        self.V = self.Z @ self.G @ self.Z.T + at[1] ** 2 * np.eye(len(data))
        inverse = np.linalg.inv(self.V)
        self.vcov = np.linalg.inv(self.X.T @ inverse @ self.X)
        self.beta = self.vcov @ self.X.T @ inverse @ data["y"].to_numpy()
        scores = inverse @ (rest := data["y"].to_numpy() - self.X @ self.beta)
        self.modes = self.G @ self.Z.T @ scores
        determinants = np.linalg.slogdet(self.V)[1] - np.linalg.slogdet(self.vcov)[1]
        self.criterion = determinants + rest @ scores + (len(data) - 3) * math.log(2 * math.pi)


def central(function, at, step=1e-4):
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))])


@cache
def parameter_covariance(name):
    def gradient(at):
        return central(lambda moved: Textbook(name, moved).criterion, at)

    return 2 * np.linalg.inv(central(gradient, estimates(fitted(name)), 1e-3))


@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_textbook_optimum(name):
    fit = fitted(name)
    dense = Textbook(name, at := estimates(fit))
    assert fit.converged and fit.npar == 3 + len(at)
    assert_allclose(fit.criterion, dense.criterion, atol=1e-7)
    assert_allclose(fit.fixef(), dense.beta, atol=1e-7)
    assert_allclose(fit.vcov(), dense.vcov, atol=1e-7)
    assert_allclose(fit.ranef()["g"].iloc[:, 0], dense.modes, atol=1e-7)
    if not fit.is_singular:
        assert_allclose(central(lambda moved: Textbook(name, moved).criterion, at), 0, atol=2e-3)


@pytest.mark.parametrize("name", ["sp_gau", "ar1"])
def test_errors_intervals_and_degrees_of_freedom_allow_for_the_parameter(name):
    fit, covariance, label = fitted(name), parameter_covariance(name), f"{CASES[name][0].names[0]}|g"
    table = fit.varcorr_se().loc[["sd_(Intercept)|g", "sigma", label]]
    assert_allclose(table["estimate"], estimates(fit))
    assert_allclose(table["std_error"], np.sqrt(covariance.diagonal()), rtol=2e-3)
    slopes = central(lambda at: Textbook(name, at).vcov.diagonal(), estimates(fit))
    expected = 2 * np.diag(fit.vcov()) ** 2 / np.einsum("aj,ab,bj->j", slopes, covariance, slopes)
    assert_allclose(fit.tidy()["df"], expected, rtol=5e-3)
    with pytest.raises(rmixed.OptionError, match="parameters of its own"):
        fit.anova(ddf="kenward-roger")


def test_the_profile_of_a_range_ends_where_the_deviance_has_risen_enough():
    fit, data = fitted("sp_gau").refit(REML=False), simulated("sp_gau", 1)
    known = pd.DataFrame(CASES["sp_gau"][2]([fit.confint("range|g")["upper"].item()]))
    held = rmixed.lmer(fit.formula, data, related={"g": known}, REML=False)
    assert held.criterion - fit.criterion == pytest.approx(3.8415, abs=0.02)


@pytest.mark.parametrize("name", ["sp_exp", "ar1"])
def test_predictions_draws_and_copies_use_the_estimated_relation(name, tmp_path):
    fit, data = fitted(name), simulated(name, 1)
    known = rmixed.lmer(fit.formula, data, related={"g": pd.DataFrame(CASES[name][2](estimates(fit)[2:]))})
    fit.save(tmp_path / "fit")
    for copy in (fit, rmixed.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(estimates(copy), estimates(fit))
        assert_allclose(*(m.predict(data[:5], interval="confidence")["std_error"] for m in (copy, known)), rtol=1e-3)
        assert_allclose(copy.tidy()["df"], fit.tidy()["df"], rtol=1e-5)
        assert_allclose(copy.refit().criterion, fit.criterion, atol=1e-6)
        assert_allclose(copy.update(". ~ . - w").criterion, fit.update("y ~ x + (1 | g)").criterion, atol=1e-6)
    drawn, dense = np.cov(np.asarray(fit.simulate(4000, seed=1))[:LEVELS]), Textbook(name, estimates(fit))
    assert_allclose(drawn, dense.V[:LEVELS, :LEVELS], atol=0.1 * dense.V[0, 0])


@pytest.mark.parametrize("name", ["sp_exp", "ar1"])
def test_a_generalised_fit_is_the_best_of_those_with_a_known_relation(name, tmp_path):
    data = simulated(name, 1)
    fit = rmixed.glmer("count ~ x + (1 | g)", data, "poisson", related=related(name), control=ONCE)
    (label, row), *_ = fit.varcorr_se().iloc[1:].iterrows()

    def known(value):
        return rmixed.glmer(fit.formula, data, "poisson", related={"g": pd.DataFrame(CASES[name][2]([value]))})

    step = 0.05 * row["std_error"]
    lower, middle, upper = (known(row["estimate"] + k * step).criterion for k in (-1, 0, 1))
    assert label.endswith("|g") and fit.npar == 4
    assert_allclose(fit.criterion, middle, atol=1e-5)
    assert_allclose([upper - middle, lower - middle], 0.05**2, rtol=0.1)
    fit.save(tmp_path / "fit")
    assert_allclose(rmixed.load(tmp_path / "fit").varcorr_se(), fit.varcorr_se(), rtol=1e-3)


def test_units_of_the_positions_change_only_the_range():
    fit, data = fitted("sp_exp"), simulated("sp_exp", 1)
    relation = kernel_relation(KERNELS["sp_exp"](), 1e6 * PLACES + 3e7)
    moved = rmixed.lmer(
        fit.formula, data, related={"g": Relatedness("relationship matrix", np.arange(LEVELS), relation)}
    )
    assert_allclose(estimates(moved), estimates(fit) * [1, 1, 1e6], rtol=1e-5)


def test_a_parameter_at_its_limit_is_announced_also_under_a_prior():
    data = simulated("ar1").assign(
        y=lambda d: d["y"] - d.groupby("g")["y"].transform("mean") + (-1) ** TIMES[d["g"], 0]
    )
    with pytest.warns(rmixed.SingularFitWarning, match=r"cor\|g is at its limit"):
        fit = rmixed.lmer("y ~ 1 + (1 | g)", data, related=related("ar1"), control=ONCE)
    alternating = rmixed.lmer(fit.formula, data, related={"g": pd.DataFrame((-1) ** LAGS)})
    assert fit.criterion == pytest.approx(alternating.criterion, abs=1e-3)
    point = fit._fit.point()
    assert penalised(point.criterion, rmixed.priors.Wishart()).evaluate(point.space).boundaries == point.boundaries
