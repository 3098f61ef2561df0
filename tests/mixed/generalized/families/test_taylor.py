"""Jets against differences of the same formulas on arrays."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from rmixed.mixed.generalized.families import taylor
from rmixed.mixed.generalized.families.taylor import Reach, Taylor

POINTS = np.random.default_rng(0).uniform(0.3, 2.0, (3, 7))
UNARY = [np.exp, np.expm1, np.log, np.log1p, np.sqrt, np.reciprocal, np.sin, np.cos, np.tanh, np.arctan, np.square]
UNARY += [np.log2, np.log10, special.expit, special.log_expit, special.gammaln, special.ndtr, special.log_ndtr]
UNARY += [taylor.softplus, taylor.stirling_remainder]
FORMULAS = {f.__name__: lambda x, y, z, f=f: f(x * y + z / x) for f in UNARY} | {
    "powers": lambda x, y, z: x**y + 2.0**z * (x - y) ** 2 - z**-1.5 + np.arange(7.0) ** (x + 1),
    "choices": lambda x, y, z: np.where(x > 1, x * y, z) * np.maximum(x, y) * np.clip(z, 0.8, 1.5) + abs(x - z) * y,
    "logaddexp": lambda x, y, z: np.logaddexp(x * z, -y) + taylor.logsumexp([x, 0.0, y * z]),
    "rising": lambda x, y, z: taylor.log_rising(x * y - z, np.arange(7.0)),
}


def jet_of(formula, points, reach):
    return formula(*[Taylor.variable(values, k, reach) for k, values in enumerate(points)])


@pytest.mark.parametrize("name", FORMULAS)
def test_each_derivative_is_the_difference_of_the_one_below(name):
    formula, reach = FORMULAS[name], Reach(3, 2)
    here = jet_of(formula, POINTS, reach)
    assert_allclose(here.value, formula(*POINTS), rtol=1e-13)
    for k in range(3):
        ahead, behind = (jet_of(formula, POINTS + step * np.eye(3)[:, [k]], reach) for step in (1e-6, -1e-6))
        for key in (key for order in range(3) for key in combinations_with_replacement(range(2), order)):
            want = (ahead.derivative(*key) - behind.derivative(*key)) / 2e-6
            assert_allclose(here.derivative(*key, k), want, rtol=1e-6, atol=1e-6)


def test_a_slope_is_a_jet_of_the_first_order():
    x, y, _ = POINTS
    squared = jet_of(lambda x, y, z: x**3 * y, POINTS, Reach(3, 2)).slope(0) ** 2
    assert_allclose([squared.value, squared.derivative(1)], [9 * x**4 * y**2, 18 * x**4 * y])


def test_a_function_without_derivatives_is_refused():
    with pytest.raises(TypeError):
        np.floor(Taylor.variable(POINTS[0], 0, Reach(3, 1)))
