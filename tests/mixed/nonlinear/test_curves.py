"""The self-starting curves beside R's, and the expressions that a curve can be."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from rmixed.formula.language.curve import Curve, update_three_parts
from rmixed.mixed.generalized.families.taylor import Reach, Taylor
from rmixed.mixed.nonlinear.curves import CURVES, log_exprel
from rmixed.mixed.nonlinear.expression import Expression
from rmixed.mixed.nonlinear.pooled import Pooled

R = json.loads((Path(__file__).parents[2] / "references/nonlinear.json").read_text())
X = np.array(R["x"])


def on_rows(text, values, x=X):
    curve = Curve(f"y ~ {text} ~ 1", tuple(values))
    return Expression(curve, {}, x[:, None]), np.outer(list(values.values()), np.ones(len(x)))


def self_starting(name, x=X):
    values = R["curves"][name]["parameters"]
    return on_rows(f"{name}({'4, ' * (name == 'SSfol')}x, {', '.join(values)})", values, x)


@pytest.mark.parametrize("name", CURVES)
def test_values_and_slopes_are_rs(name):
    expression, at = self_starting(name)
    mean, slopes = expression.derivatives(at, 1)
    assert_allclose(mean, R["curves"][name]["mean"], rtol=1e-12)
    assert_allclose(slopes, R["curves"][name]["slopes"], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("name", "size"), [(name, size) for name in CURVES for size in (1.0, 1e6)])
def test_the_self_start_leads_to_the_curve(name, size):
    expression, at = self_starting(name, np.linspace(0, 16, 40))
    y = size * expression.value(at)
    pooled = Pooled(expression, y, np.ones(len(y)), slice(None), np.ones(len(at), bool))
    start = pooled.self_start()
    found = pooled.fitted(np.outer([start[own] for own in expression.curve.parameters], np.ones(len(y))))[1]
    assert_allclose(expression.value(found), y, atol=1e-6 * size)
    assert size > 1 or np.allclose(found, at, atol=1e-4)


@pytest.mark.parametrize("x", [-800, -3, -0.1501, -0.1499, -1e-9, 0.0, 1e-5, 0.1499, 0.1501, 2, 30])
def test_log_exprel_has_the_cumulants_of_a_tilted_uniform(x):
    def mean_of(function):
        return integrate.quad(lambda u: function(u) * math.exp(x * u), 0, 1, epsabs=1e-15, points=[0.01])[0]

    centre = mean_of(lambda u: u) / (total := mean_of(lambda u: 1))
    want = [math.log(total), centre, *(mean_of(lambda u, k=k: (u - centre) ** k) / total for k in (2, 3))]
    jet = log_exprel(Taylor.variable(np.array([x], float), 0, Reach(3, 1)))
    assert_allclose([jet.derivative(*[0] * k)[0] for k in range(4)], want, rtol=1e-9, atol=1e-11)


def test_equal_rates_give_the_limit():
    expression, at = on_rows("SSfol(4, x, e, a, c)", {"e": -1, "a": -1, "c": -3})
    mean, slopes = expression.derivatives(at, 1)
    assert_allclose(mean, 4 * math.e * X * np.exp(-X / math.e), rtol=1e-14)
    assert_allclose(slopes[:2], [mean * (1 - X / math.e / 2)] * 2, rtol=1e-13)


@pytest.mark.parametrize(
    "text",
    [
        "a * x^b / (2^b + x^b) - -a",
        "a * sin(2 * pi * b * x) + cos(a) * tan(b / 9) + sinh(a) * cosh(b) + atan(a * x) + tanh(b)",
        "log(a + x, b) + log2(a) * log10(b) + sqrt(a * b) + log1p(a) * expm1(-b) + abs(a - b)",
        "plogis(a - x) * pnorm(b) + dnorm(a) + qlogis(a / 9) + gamma(b) + lgamma(a)",
        "ifelse(x > a, b * (x - a), 0) + pmin(a, b) * pmax(a * x, b) + (a < b) * I(a)",
        "SSweibull(x, a, 2, lrc = -b, a) + stats::SSfol(2, x, a - 1.7, b - 1.95, 0)",
    ],
)
def test_derivatives_are_those_of_differences(text):
    expression, at = on_rows(text, {"a": 1.3, "b": 1.6}, np.array([0.0, 0.4, 2.0, 5.0]))
    found = expression.derivatives(at, 3)
    for k, step in enumerate(1e-6 * np.eye(2)[..., None]):
        ahead, behind = (expression.derivatives(at + sign * step, 2) for sign in (1, -1))
        for order in range(3):
            assert_allclose(found[order + 1][k], (ahead[order] - behind[order]) / 2e-6, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "want"),
    [
        (". ~ . ~ .", "y ~ a + b * x ~ (a + b || g)"),
        ("log(.) ~ log(.) ~ a | h", "log(y) ~ log((a + b * x)) ~ a | h"),
        (". ~ . ~ . - (b | g) + (a:z | h)", "y ~ a + b * x ~ (a | g) + (a:z | h)"),
        (". ~ . ~ . - (a + b || g)", "y ~ a + b * x ~ 1"),
    ],
)
def test_dots_stand_for_the_parts(change, want):
    assert update_three_parts("y ~ a + b * x ~ (a + b || g)", change) == want
