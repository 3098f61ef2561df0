"""The bases of smooths beside their definitions, and what a smooth refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import rmixed
from rmixed.errors import DataError, FormulaError
from rmixed.formula import build_design, encode
from rmixed.formula.terms.smooths.basis import Wanted
from rmixed.formula.terms.smooths.splines import Cubic, Cyclic
from rmixed.formula.terms.smooths.thin_plate import ThinPlate

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(0, 5, 90), "z": RNG.normal(size=90), "g": np.arange(90) % 6})
DATA = DATA.assign(f=np.array(list("abc"))[RNG.integers(3, size=90)], y=np.sin(DATA["x"]) + RNG.normal(size=90))


@pytest.mark.parametrize(("kind", "ends"), [(Cubic, "natural"), (Cyclic, "periodic")])
def test_a_cubic_spline_interpolates_and_has_the_integral_as_its_penalty(kind, ends):
    basis, x = kind(np.array([0.0, 0.5, 2.0, 2.5, 4.0])), np.linspace(0, 4, 4001)
    values = np.array([1.0, -2.0, 0.5, 3.0, 1.0])
    spline, coefficients = CubicSpline(basis.knots, values, bc_type=ends), values[: len(basis.penalty())]
    assert_allclose(basis.columns(x[:, None]) @ coefficients, spline(x), atol=1e-12)
    assert coefficients @ basis.penalty() @ coefficients == pytest.approx(np.trapezoid(spline(x, 2) ** 2, x), 1e-5)
    assert_allclose(basis.penalty() @ basis.unpenalised(), 0, atol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_thin_plate_spline_on_a_line_is_its_sum_of_radial_functions(order):
    basis = ThinPlate.learn(np.sort(DATA["x"])[:, None], np.array([2.0]), Wanted(8, (order,), None))
    x = np.linspace(-1, 6, 30)[:, None]
    direct = np.abs(x - 2.0 - basis.knots.T) ** (2 * order - 1) @ basis.weights
    assert_allclose(basis.columns(x)[:, :-order], direct, atol=1e-7)


def test_many_distinct_values_give_the_same_basis_in_any_order():
    data = pd.DataFrame({"x": (x := np.random.default_rng(1).normal(size=2100)), "y": np.sin(x)})
    first, second = (build_design("y ~ s(x, k = 5)", own).rows.random[0].values for own in (data, data[::-1]))
    assert_allclose(np.abs(first), np.abs(second[::-1]), atol=1e-8)


@pytest.mark.parametrize("term", ["s(x)", 's(x, bs = "ps", by = f)', "te(x, z)", "s(x, z)", 's(x, g, bs = "fs")'])
def test_new_rows_are_coded_by_the_basis_of_the_fit(term):
    design = build_design(f"y ~ {term}", DATA)
    for count in (0, 1, 5):
        new = encode(design.schema, DATA[:count])
        assert_allclose(new.X, design.rows.X[:count], atol=1e-10)
        assert_allclose(new.random.to_sparse().toarray(), design.rows.random.to_sparse()[:count].toarray(), atol=1e-10)


def test_mgcvs_random_effect_is_a_bar():
    spelled = {'s(g, bs = "re")': "(1 | g)", 's(g, by = z, bs = "re")': "(0 + z | g)"}
    for term, bar in spelled.items():
        fit = rmixed.lmer(f"I(y + g * (1 + z)) ~ x + {term}", DATA)
        assert fit.ngroups == {"g": 6}
        assert fit.criterion == pytest.approx(fit.update(f". ~ . - {term} + {bar}").criterion)


def test_a_column_or_a_function_named_s_keeps_working():
    plain = build_design("y ~ sqrt(x) + z + (1 | g)", DATA).rows.X
    assert_allclose(build_design("y ~ sqrt(x) + s + (1 | g)", DATA.assign(s=DATA["z"])).rows.X, plain)
    assert_allclose(build_design("y ~ s(x) + z + (1 | g)", DATA, functions={"s": np.sqrt}).rows.X, plain)
    assert build_design("y ~ s(s)", DATA.assign(s=DATA["z"])).schema.terms[0].name == "s(s)"


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("s(g)", DataError, "6 distinct values, which is fewer than k = 10. Set k = 6"),
        ("s(f)", DataError, "needs numbers, but f is text"),
        ('s(x, bs = "gp")', FormulaError, "unknown basis 'gp'"),
        ("s(x, k = 2)", DataError, "k must be at least 3"),
        ("s(x, k = 4.5)", FormulaError, "whole number"),
        ("s(x, k = n)", FormulaError, "write the value of n"),
        ("s(x, sp = 1)", FormulaError, "no argument 'sp'"),
        ("s()", FormulaError, "one or more different variables"),
        ('s(x, z, bs = "cr")', FormulaError, "for one variable"),
        ("s(x, I(2 * x))", DataError, "determine one another"),
        ("te(x, z, k = c(4, 5, 6))", FormulaError, "each of the 2 margins"),
        ("te(x, z, k = 80)", DataError, "the limit is 1,000"),
        ("te(x, z, knots = c(0, 1))", FormulaError, "name the variable"),
        ('s(x, bs = "ps", knots = c(1, 2))', DataError, "the data go beyond"),
        ('s(x, bs = "cr", k = 5, knots = 1:4)', DataError, "4 knots, but k = 5"),
        ('s(x, g, bs = "re")', FormulaError, r"Write a random slope as \(0 \+ x \| g\)"),
        ('s(x, bs = "fs")', FormulaError, "a variable and then a factor"),
        ("s(x):f", FormulaError, "whole term"),
    ],
)
def test_bad_input_names_its_cause(term, error, message):
    with pytest.raises(error, match=message):
        rmixed.lmer(f"y ~ {term}", DATA)


def test_what_else_is_refused():
    with pytest.raises(DataError, match="has no curve for: 'd'"):
        encode(build_design("y ~ s(x, by = f)", DATA).schema, DATA.assign(f="d"))
    with pytest.raises(FormulaError, match=r"s\(x\) is one. Use rmixed.lmer"):
        rmixed.lm("y ~ s(x)", DATA)
    with pytest.raises(FormulaError, match=r"s\(x\) is one. Use rmixed.glmer"):
        rmixed.glm("g ~ s(x)", DATA, "poisson")
