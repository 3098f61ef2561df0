"""Censored rows' losses against SciPy's distribution functions, and their derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmixed.mixed.generalized.families import FAMILIES, link_of
from rmixed.mixed.generalized.families.censored import censored

SHARES = np.array([1e-12, 1e-4, 0.05, 0.3, 0.5, 0.6, 0.9, 0.999, 1 - 1e-7])
CASES = [("gaussian", "identity", 0.5, 1), ("gaussian", "log", -3, 1), ("lognormal", "log", -0.5, 1)]
CASES += [("weibull", "log", -0.5, 1), ("inverse_gaussian", "log", 1, 1), ("inverse_gaussian", "1/mu^2", 4, 1)]
CASES += [("gamma", "log", side, 1) for side in (-2.5, 0, 2, 8)] + [("gamma", "inverse", 1, 1)]
CASES += [("beta", "logit", 1, 1), ("beta", "probit", 3, 1), ("beta", "logit", 7, 1)]
CASES += [("student_t", "identity", 0.2, df) for df in (1, 4, 300)]


def example(name, link, side, df):
    """Rows that are censored on the left, on the right, and to an interval, from one far tail to the other."""
    kind, count = censored(FAMILIES[name]), 3 * len(SHARES) - 1
    sides = {"dispersion": np.array([side * 1.0]), "df": np.log([df])}
    plain = kind(link_of(kind, link), np.ones(count), np.ones(count), parameters={s: sides[s] for s in kind.sides})
    law = replace(plain, weights=np.ones(1)).law(np.array([0.4]))
    limits, far = law.ppf(SHARES), np.full(len(SHARES), np.inf)
    bounds = np.column_stack([np.r_[-far, limits, limits[:-1]], np.r_[limits, far, limits[1:]]])
    lower, upper = bounds.T
    chances = np.where(law.cdf(lower) < 0.5, law.cdf(upper) - law.cdf(lower), law.sf(lower) - law.sf(upper))
    family = replace(plain, y=np.r_[limits, limits, limits[1:]], bounds=bounds, known={})
    return family, np.full(count, family.link.predictor(0.4)), chances


@pytest.mark.parametrize(("name", "link", "side", "df"), CASES)
def test_a_censored_row_has_the_chance_between_its_bounds(name, link, side, df):
    family, predictor, chances = example(name, link, side, df)
    assert_allclose(family.expand(predictor).loss + family.constant, -np.log(chances), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("name", "link", "side", "df"), CASES)
def test_derivatives_by_the_predictor_and_the_dispersion(name, link, side, df):
    family, predictor, _ = example(name, link, side, df)
    joint, at = replace(family, shifted=("dispersion",)), np.array([predictor, 0 * predictor])
    rows = joint.evaluate(at)
    assert_allclose(family.expand(predictor).third, rows.third[0, 0, 0], rtol=1e-7, atol=1e-7)
    for k, step in enumerate(1e-5 * np.eye(2)[..., None]):
        moved = joint.evaluate(np.stack([at + step, at - step]))
        for lower, higher in ((moved.loss, rows.first), (moved.first, rows.second), (moved.second, rows.third)):
            assert_allclose((lower[0] - lower[1]) / 2e-5, higher[k], rtol=1e-4, atol=1e-4 * np.abs(higher[k]).max())


def test_the_slope_by_the_degrees_of_freedom():
    family, predictor, _ = example("student_t", "identity", 0.2, 4)
    ahead, behind = (family.with_sides({"df": np.log(4) + step}).expand(predictor) for step in (1e-5, -1e-5))
    assert_allclose(family.expand(predictor).slopes()[1], np.subtract(ahead[:3], behind[:3]) / 2e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["gaussian", "weibull", "gamma"])
def test_a_censored_row_counts_as_its_expected_value_in_residuals(name):
    family = example(name, "log", 0.0, 1)[0]
    law, found = replace(family, weights=np.ones(1)).law(0.4), family.completed(np.full(len(family.y), 0.4))
    grid = (np.arange(100_000) + 0.5) / 100_000
    assert_allclose(
        found[[3, 12, 21]], [law.ppf(a + (b - a) * grid).mean() for a, b in ((0, 0.3), (0.3, 1), (0.3, 0.5))], 1e-4
    )
