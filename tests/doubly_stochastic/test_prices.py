"""Own costs whose prices are of very different sizes, against linear_sum_assignment."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

from rmixed import ConvergenceWarning
from rmixed.doubly_stochastic import solve
from rmixed.manifolds import DefiniteStochastic, DoublyStochastic, Multinomial, SymmetricStochastic
from rmixed.optimize import Problem

pytestmark = pytest.mark.filterwarnings("error")
PLAIN, CHANCE = np.random.default_rng(0).random((2, 15, 15))
FORBIDDEN = np.minimum(CHANCE, CHANCE.T) < 0.06
POINTS = np.random.default_rng(1).normal(size=50)
PRICES = {
    "forbidden pairs": np.where(CHANCE < 0.1, 1e9, PLAIN),
    "dearer still": np.where(CHANCE < 0.1, 1e15, PLAIN),
    "most pairs forbidden": np.where(CHANCE < 0.6, 1e9, PLAIN),
    "ties": np.where(CHANCE < 0.1, 1e9, (3 * PLAIN).round()),
    "all else free": np.where(CHANCE < 0.1, 1e9, 0.0),
    "eighteen orders": 10 ** (18 * PLAIN - 9),
    "points matched to themselves": np.subtract.outer(POINTS, POINTS) ** 2,
}


def cheapest(price, manifold=DoublyStochastic):
    return solve(Problem(manifold(len(price)), lambda x: np.sum(price * x), lambda x: price))


@pytest.mark.parametrize("units", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("name", PRICES)
def test_the_best_assignment_is_reached(name, units):
    price = units * PRICES[name]
    found = cheapest(price)
    assert found.converged
    assert found.value == pytest.approx(price[linear_sum_assignment(price)].sum(), rel=1e-6, abs=0)


def test_a_pair_forced_by_a_huge_reward():
    price = PLAIN.copy()
    price[0, 3] = -1e9
    assert_allclose(cheapest(price).matrix, np.eye(15)[linear_sum_assignment(price)[1]], atol=0.01)


def test_huge_prices_on_the_other_polytopes():
    price = np.where(FORBIDDEN, 1e9, PLAIN + PLAIN.T)
    assert cheapest(price, Multinomial).value == pytest.approx(price.min(1).sum(), rel=1e-6)
    assert cheapest(price, SymmetricStochastic).value == pytest.approx(price[linear_sum_assignment(price)].sum())


@pytest.mark.parametrize(("manifold", "huge"), [(DoublyStochastic, 1e30), (DefiniteStochastic, 1e9)])
def test_prices_beyond_reach_are_never_called_converged_wrongly(manifold, huge):
    mild, price = (np.where(FORBIDDEN & ~np.eye(15, dtype=bool), size, PLAIN)[:6, :6] for size in (100, huge))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = cheapest(price, manifold)
    assert not found.converged or found.value == pytest.approx(cheapest(mild, manifold).value, rel=1e-4)


def test_a_few_huge_weights_in_a_quadratic_cost():
    def weighted(huge):
        weights, target = np.where(FORBIDDEN, huge, 1.0), PLAIN / 7
        cost, gradient = (lambda x: np.sum(weights * (x - target) ** 2)), (lambda x: 2 * weights * (x - target))
        return solve(Problem(DoublyStochastic(15), cost, gradient))

    assert weighted(1e9).value == pytest.approx(weighted(1e4).value, rel=1e-3)
