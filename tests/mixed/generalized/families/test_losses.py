"""Each family's loss against SciPy's densities, its derivatives against differences, and its draws against both."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from rmixed.mixed.generalized.families import FAMILIES, link_of
from rmixed.mixed.generalized.families.stirling import remainder, rising
from rmixed.mixed.generalized.families.tweedie import POWER_LINK
from rmixed.mixed.generalized.families.zeros import ZeroInflated

ROWS = 40
CASES = [(name, link, False) for name, family in FAMILIES.items() for link in family.links]
CASES.remove(("categorical", "logit", False))  # it has several predictors, and tests of its own
INFLATED = [name for name, family in FAMILIES.items() if family.zero_is_special and name != "ordered_beta"]
CASES += [(name, FAMILIES[name].links[0], True) for name in INFLATED]
every_case = pytest.mark.parametrize(("name", "link", "zeros"), CASES)


def example(name, link, zeros, y=None):
    """Weighted rows in which every side differs between rows, drawn from the family itself, and their predictors."""
    rng, kind = np.random.default_rng(3), FAMILIES[name]
    columns = {
        block: np.column_stack([np.ones(ROWS), rng.normal(size=ROWS)]) for block in ("dispersion", "zero_inflation")
    }
    columns["thresholds"] = np.eye(3)
    values = {"dispersion": [0.8, 0.4], "power": [0.3], "thresholds": [-1, 0.2, 1], "zero_inflation": [-0.7, 0.5]}
    values |= {"df": [2.3], "lower_cut": [-1.5], "upper_cut": [1.8]}
    values |= {"dispersion": [-0.8, 0.2]} if name in ("lognormal", "weibull") else {}
    values |= (
        {"dispersion": [0.6, 0.15]} if name == "genpois" else {"dispersion": [0, 0.8]} if name == "compois" else {}
    )
    parameters = {block: np.array(values[block]) for block in [*kind.sides, *["zero_inflation"] * bool(zeros)]}
    trials = rng.integers(1, 30, ROWS) * 1.0 if kind.response == "binomial" else None
    weights = rng.integers(1, 4, ROWS) * (1.0 if trials is None else trials)
    unbounded = kind.mean_range[1] > 1 and name not in ("gaussian", "student_t", "cumulative")
    predictor = link_of(kind, link).predictor(np.geomspace(0.2, 40, ROWS) if unbounded else np.linspace(0.1, 0.9, ROWS))

    def family(y):
        plain = kind(link_of(kind, link), y, weights, trials, parameters, columns)
        return ZeroInflated.of(plain) if zeros else plain

    return family(family(np.ones(ROWS)).draw(predictor, rng) if y is None else y), predictor


def tweedie_density(y, mean, phi, power):
    rate, counts = mean ** (2 - power) / (phi * (2 - power)), np.arange(1, 3000)[:, None]
    amounts = stats.gamma.pdf(
        np.maximum(y, 1e-99), counts * (2 - power) / (power - 1), scale=phi * (power - 1) * mean ** (power - 1)
    )
    return np.where(y > 0, (stats.poisson.pmf(counts, rate) * amounts).sum(0), np.exp(-rate))


def borel_tanner_mixture(y, theta, children):
    return theta / (theta + children * y) * stats.poisson.pmf(y, theta + children * y)


def conway_maxwell_density(y, mean, nu):
    counts = np.arange(3000)

    def chances(theta):
        return special.softmax(theta * counts - nu * special.gammaln(counts + 1))

    return chances(optimize.brentq(lambda theta: chances(theta) @ counts - mean, -200, 900, xtol=1e-14))[int(y)]


def ordered_beta_density(y, mean, phi, lower, upper):
    zero, one = special.expit(lower - special.logit(mean)), special.expit(special.logit(mean) - upper)
    return np.select([y == 0, y == 1], [zero, one], (1 - zero - one) * stats.beta.pdf(y, mean * phi, (1 - mean) * phi))


def density(name, family, predictor):
    y, mean, n = family.y, family.link.mean(predictor), family.trials
    d = np.exp(family.side("dispersion")) if "dispersion" in family.parameters else None
    if name == "cumulative":
        ends = np.r_[-1e99, family.parameters["thresholds"], 1e99]
        return family.link.mean(ends[y.astype(int)] - predictor) - family.link.mean(ends[y.astype(int) - 1] - predictor)
    if name.startswith("truncated"):
        whole = stats.poisson(mean) if d is None else stats.nbinom(d, d / (d + mean))
        whole = stats.nbinom(mean / d, 1 / (1 + d)) if name.endswith("nbinom1") else whole
        return whole.pmf(y) / whole.sf(0) * (y > 0)
    return {
        "binomial": lambda: stats.binom.pmf(np.rint(y * n), n, mean),
        "beta_binomial": lambda: stats.betabinom.pmf(np.rint(y * n), n, mean * d, (1 - mean) * d),
        "beta": lambda: np.where(y > 0, stats.beta.pdf(y, mean * d, (1 - mean) * d), 0),
        "poisson": lambda: stats.poisson.pmf(y, mean),
        "negative_binomial": lambda: stats.nbinom.pmf(y, d, d / (d + mean)),
        "nbinom1": lambda: stats.nbinom.pmf(y, mean / d, 1 / (1 + d)),
        "gamma": lambda: np.where(y > 0, stats.gamma.pdf(y, d, scale=mean / d), 0),
        "inverse_gaussian": lambda: stats.invgauss.pdf(y, mean / d, scale=d),
        "tweedie": lambda: tweedie_density(y, mean, d, POWER_LINK.mean(family.side("power"))),
        "gaussian": lambda: stats.norm.pdf(y, mean, np.sqrt(d / family.weights)),
        "student_t": lambda: stats.t.pdf(y, np.exp(family.side("df")), mean, d),
        "lognormal": lambda: stats.lognorm.pdf(y, d, scale=mean),
        "weibull": lambda: stats.weibull_min.pdf(y, 1 / d, scale=mean),
        "genpois": lambda: borel_tanner_mixture(y, mean / np.sqrt(d), 1 - 1 / np.sqrt(d)),
        "compois": lambda: np.vectorize(conway_maxwell_density)(y, mean, 1 / d),
        "ordered_beta": lambda: ordered_beta_density(y, mean, d, family.side("lower_cut"), family.side("upper_cut")),
    }[name]()


def total(family, predictor):
    return family.expand(predictor).loss.sum() + family.constant


@every_case
def test_the_loss_is_the_density(name, link, zeros):
    family, predictor = example(name, link, zeros)
    chance = special.expit(family.side("zero_inflation")) if zeros else 0.0
    each = chance * (family.y == 0) + (1 - chance) * density(name, family, predictor)
    copies = 1 if name == "gaussian" else family.weights / (1 if family.trials is None else family.trials)
    assert total(family, predictor) == pytest.approx(-(copies * np.log(each)).sum(), rel=1e-11)


@every_case
def test_derivatives_by_the_predictor(name, link, zeros):
    family, predictor = example(name, link, zeros)
    step = 1e-5 * (1 if family.link.reaches_zero else predictor)
    ahead, here, behind = (family.expand(predictor + shift) for shift in (step, 0, -step))
    for order in range(3):
        difference = (ahead[order] - behind[order]) / (2 * step)
        rounding = 1e-14 * np.abs(here[order] / step).max()
        assert_allclose(here[order + 1], difference, rtol=1e-6, atol=1e-7 * np.abs(difference).max() + 1e-8 + rounding)
    assert_allclose(family.expand(np.stack([predictor + step, predictor])).third, [ahead.third, here.third], atol=1e-9)
    assert not family.is_convex or here.second.min() >= -1e-9


@pytest.mark.parametrize(("name", "link", "zeros"), [case for case in CASES if case[2] or FAMILIES[case[0]].sides])
def test_derivatives_by_the_parameters(name, link, zeros):
    family, predictor = example(name, link, zeros)
    rng, slopes = np.random.default_rng(0), family.expand(predictor).slopes()
    a, b = rng.normal(size=(2, ROWS)) / np.abs(family.expand(predictor).second).mean()
    gradient = family.gather([side.loss + a * side.first + b * side.second for side in slopes])

    def value(block, change):
        moved = family.with_parameters({**family.parameters, block: family.parameters[block] + change})
        rows = moved.expand(predictor)
        return total(moved, predictor) + a @ rows.first + b @ rows.second

    for (block, values), got in zip(family.parameters.items(), gradient, strict=True):
        want = [(value(block, step) - value(block, -step)) / 2e-5 for step in 1e-5 * np.eye(len(values))]
        assert_allclose(got, want, rtol=1e-6, atol=1e-6)


def joint_example(name, link, zeros):
    """The same rows with every side that has columns varying too, and all those predictors."""
    family, predictor = example(name, link, zeros)
    shifted = tuple(block for block in family.parameters if block in ("dispersion", "zero_inflation"))
    shifted = shifted[1:] if zeros == "alone" else shifted
    return family, replace(family, shifted=shifted), np.vstack([predictor, np.zeros((len(shifted), ROWS))])


JOINT = [case for case in CASES if case[2] or "dispersion" in FAMILIES[case[0]].sides]
JOINT += [("negative_binomial", "log", "alone"), ("tweedie", "log", "alone"), ("gamma", "log", "alone")]


@pytest.mark.parametrize(("name", "link", "zeros"), JOINT)
def test_jets_agree_with_the_closed_forms_and_with_differences(name, link, zeros):
    family, joint, predictors = joint_example(name, link, zeros)
    closed, rows = family.expand(predictors[0]), joint.evaluate(predictors)
    close = partial(assert_allclose, rtol=1e-7, atol=1e-7)
    assert rows.loss.sum() + joint.constant == pytest.approx(total(family, predictors[0]), rel=1e-11)
    close([rows.first[0], rows.second[0, 0], rows.third[0, 0, 0]], closed[1:4])
    for got, want in zip(rows.slopes(), closed.slopes(), strict=True):
        close([got.loss, got.first[0], got.second[0, 0]], np.broadcast_arrays(*want))
    for k in range(1, len(predictors)):
        step = 1e-5 * np.eye(len(predictors))[:, [k]]
        moved = joint.evaluate(np.stack([predictors + step, predictors - step]))
        for lower, higher in ((moved.first, rows.second[k]), (moved.second, rows.third[k])):
            assert_allclose((lower[0] - lower[1]) / 2e-5, higher, rtol=1e-5, atol=1e-6 * np.abs(higher).max())


@every_case
def test_far_predictors_give_no_nan(name, link, zeros):
    family = example(name, link, zeros)[0]
    for predictor in (-1e4, -60.0, 0.0, 60.0, 1e4):
        with np.errstate(invalid="raise", over="raise", divide="raise"):
            loss, *rest = family.expand(np.full(ROWS, predictor))[:4]
        assert (loss > -1e3).all() and np.isfinite(rest).all()


@pytest.mark.parametrize(("name", "link", "zeros"), [c for c in CASES if c[1] in (FAMILIES[c[0]].links[0], "cloglog")])
def test_draws_have_the_familys_moments(name, link, zeros):
    family, predictor = example(name, link, zeros)
    mean, draws = family.mean(predictor), family.draw(np.tile(predictor, (4000, 1)), np.random.default_rng(1))
    expected = family.predicted("mean" if "mean" in family.scales else "response", predictor)
    if expected.ndim == 2:  # the chances of numbered categories
        expected = expected @ np.arange(1, expected.shape[1] + 1)
    scaled = (draws - expected) / np.sqrt(family.variance(mean))
    assert abs(scaled.mean()) < 4 / scaled.size**0.5
    assert abs(np.mean(scaled**2) - 1) < 4 * np.std(scaled**2) / scaled.size**0.5


@pytest.mark.parametrize(
    ("phi", "power"), [(0.01, 1.5), (0.002, 1.05), (0.5, 1.97), (0.08, 1.9), (30.0, 1.2), (1, 1.011)]
)
def test_the_tweedie_series_holds_for_many_terms_and_for_few(phi, power):
    y, kind = np.geomspace(0.3, 3, 25), FAMILIES["tweedie"]
    family = kind(link_of(kind), y, np.ones(25)).with_sides(
        {"dispersion": np.log(phi), "power": POWER_LINK.predictor(power)}
    )
    assert total(family, np.log(y)) == pytest.approx(-np.log(tweedie_density(y, y, phi, power)).sum(), abs=1e-9)


def test_the_log_gamma_remainder_and_the_rising_factorial():
    x = np.r_[1e-80, np.geomspace(1e-6, 300, 200)]
    psi = [special.polygamma(order, x) * x ** (order + 1) for order in range(3)]
    lead = x * np.log(x)
    want = special.gammaln(x) - lead + 0.5 * np.log(x / (2 * np.pi)) + x, psi[0] - lead + 0.5
    want += psi[0] + psi[1] - lead - x, psi[0] + 3 * psi[1] + psi[2] - lead - 2 * x
    assert_allclose(remainder(x), want, atol=2e-11)
    large = np.geomspace(1e-3, 1e15, 19)
    assert_allclose(rising(large, 6.0).value, np.log1p(np.arange(6)[:, None] / large).sum(0), atol=1e-13)
