"""Relations with parameters, against the dense textbook likelihood and differences."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.formula.related.relatedness import Relatedness
from rmixed.kernels import KERNELS, Kernel, Precision
from rmixed.linalg.kernel_relations import kernel_relation

LEVELS, STILL = 24, rmixed.Control(max_iterations=0)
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
    from rmixed.mixed.core.related import with_kernels
    from rmixed.mixed.linear.fit import criterion_of

    fit = rmixed.lmer(formula, simulated(name), related=related(name), control=STILL, **options)._fit
    criterion = with_kernels(criterion_of(fit.model, fit.options), fit.model.system.gram.relations)
    point = criterion.start([0.8 * np.eye(s.order) for s in criterion.covariances.structures])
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
