"""Each named solver factors the whole matrix of any model, and gives the fit that the default gives."""

import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed import datasets

pytestmark = pytest.mark.parametrize("solver", ["superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)])


def test_one_factor(solver):
    data, formula = datasets.load("sleepstudy"), "Reaction ~ Days + (Days | Subject)"
    fit, default = rmixed.lmer(formula, data, solver=solver), rmixed.lmer(formula, data)
    assert fit.convergence.solver == solver and fit.convergence.converged
    assert fit.criterion == pytest.approx(1743.62827196, abs=1e-6)  # lme4
    assert_allclose(fit.vcov(), default.vcov(), rtol=1e-6)
    assert_allclose(fit.ranef()["Subject"], default.ranef()["Subject"], atol=1e-5)


def test_generalised(solver):
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    fit, default = (rmixed.glmer(formula, datasets.load("cbpp"), "binomial", solver=s) for s in (solver, "auto"))
    assert fit.convergence.solver == solver
    assert fit.criterion == pytest.approx(default.criterion, abs=1e-7)
    assert_allclose(fit.vcov(), default.vcov(), atol=1e-6)
