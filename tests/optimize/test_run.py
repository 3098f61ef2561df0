"""Reasons, the trace, the callback and bad arguments."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import rosen, rosen_der

from rmixed import DataError, OptionError
from rmixed.manifolds import Euclidean
from rmixed.optimize import LBFGS, ConjugateGradient, Problem, Reason, Stopping, TrustRegion, minimize

PROBLEM, START = Problem(Euclidean(2), rosen, rosen_der), [-1.2, 1.0]
every_method = pytest.mark.parametrize("method", ["ntr", "cg", "lbfgs", "descent", "newton"])


@pytest.mark.parametrize(
    ("stopping", "reason", "converged"),
    [
        (Stopping(), Reason.GRADIENT, True),
        (Stopping(gradient_tolerance=0, gain_tolerance=1e-6), Reason.GAIN, True),
        (Stopping(gradient_tolerance=0, value_tolerance=1e-4), Reason.VALUE, True),
        (Stopping(gradient_tolerance=0, step_tolerance=1e-3), Reason.STEP, True),
        (Stopping(max_iterations=3), Reason.MAX_ITERATIONS, False),
        (Stopping(max_seconds=0), Reason.MAX_SECONDS, False),
    ],
)
def test_reasons(stopping, reason, converged):
    result = minimize(PROBLEM, START, stopping=stopping)
    assert (result.reason, result.converged, result.value < 1e-4) == (reason, converged, converged)
    assert str(result).startswith("Converged" if converged else "Not converged")


@every_method
def test_a_wrong_gradient_does_not_converge(method):
    result = minimize(replace(PROBLEM, gradient=lambda x: -rosen_der(x)), START, method, Stopping(100))
    assert not result.converged
    assert result.value <= rosen(START) + 1e-8


@every_method
def test_a_gradient_that_is_not_finite(method):
    assert minimize(replace(PROBLEM, gradient=lambda x: np.nan * x), START, method).reason is Reason.NOT_FINITE


@every_method
def test_the_callback_sees_the_trace_and_can_stop(method):
    seen, calls = [], []

    def callback(iteration, evaluation):
        seen.append((iteration.iteration, rosen(evaluation.space.point)))
        return iteration.iteration == 4

    result = minimize(replace(PROBLEM, cost=lambda x: calls.append(x) or rosen(x)), START, method, callback=callback)
    assert (result.reason, result.iterations, result.evaluations) == (Reason.CALLBACK, 4, len(calls))
    assert seen == list(enumerate(pd.DataFrame(result.trace)["value"]))


def test_a_run_continues_from_an_evaluation():
    again = minimize(PROBLEM, minimize(PROBLEM, START).evaluation)
    assert (again.converged, again.iterations, again.evaluations) == (True, 0, 0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: minimize(PROBLEM, START, "lbgfs"), OptionError, "Did you mean 'lbfgs'"),
        (lambda: minimize(rosen, START), OptionError, "bare function"),
        (lambda: minimize(PROBLEM, START, stopping=100), OptionError, "stopping"),
        (lambda: minimize(replace(PROBLEM, cost=lambda x: np.inf), START), DataError, "at the start"),
        (lambda: minimize(replace(PROBLEM, cost=lambda x: x), START), DataError, "one real number"),
        (lambda: minimize(replace(PROBLEM, gradient=lambda x: 1.0), START), DataError, "shape"),
        (lambda: Problem(rosen, rosen, rosen_der), OptionError, "manifold"),
        (lambda: Stopping(max_iterations=-1), OptionError, "max_iterations"),
        (lambda: TrustRegion(shrink=2), OptionError, "shrink"),
        (lambda: LBFGS(memory=0), OptionError, "memory"),
        (lambda: ConjugateGradient(flatness=1), OptionError, "flatness"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
