"""Stochastic gradient descent on a cost whose optimum is known."""

import numpy as np
import pytest

from rmixed.errors import OptionError
from rmixed.manifolds import SPD
from rmixed.optimize import SGD, Problem, Stopping, minimize


class Scatter:
    """The Gaussian likelihood of a covariance, which the mean outer product maximises."""

    def __init__(self, metric):
        self.points = np.random.default_rng(0).normal(size=(200, 2)) @ [[2, 1], [0, 1]]
        self.manifold, self.n_terms = SPD(2, metric), 200

    def evaluate_batch(self, space, rows):
        moment = self.points[rows].T @ self.points[rows] / len(rows)

        def cost(S):
            return np.linalg.slogdet(S)[1] + np.trace(np.linalg.solve(S, moment))

        return Problem(self.manifold, cost, lambda S: np.linalg.inv(S) @ (S - moment) @ np.linalg.inv(S)).evaluate(
            space
        )

    def evaluate(self, space):
        return self.evaluate_batch(space, np.arange(200))


@pytest.mark.parametrize("metric", ["affine", "bures"])
@pytest.mark.parametrize("rate", [0.2, 100.0])
def test_converges_even_from_too_large_a_step(metric, rate):
    problem = Scatter(metric)
    result = minimize(problem, np.eye(2), SGD(batch_size=32, learning_rate=rate))
    assert result.converged
    np.testing.assert_allclose(result.point, problem.points.T @ problem.points / 200, atol=1e-4)


def test_plain_steps_come_close():
    problem = Scatter("affine")
    result = minimize(problem, np.eye(2), SGD(batch_size=20, variance_reduction=False), Stopping(40))
    np.testing.assert_allclose(result.point, problem.points.T @ problem.points / 200, atol=0.05)


def test_needs_batches():
    with pytest.raises(OptionError, match="evaluate_batch"):
        minimize(Problem(SPD(2), np.trace, lambda S: np.eye(2)), np.eye(2), SGD())
