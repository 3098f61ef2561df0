"""A kind of term that is defined here alone is fitted, predicted from, updated and saved."""

import pickle
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.errors import FormulaError, OptionError
from rmixed.formula import learn_schema
from rmixed.formula.terms import BUILDERS, TermBuilder
from rmixed.formula.variables.values import Matrix
from rmixed.linalg.relations import DenseRelation


class Bends(TermBuilder):
    """``bends(x)``: a line, with random changes of slope at the quartiles."""

    @property
    def inputs(self):
        return self.written.args

    def learn(self, frame):
        return {"knots": np.quantile(frame.values[self.inputs[0].text], [0.25, 0.5, 0.75])}

    def fixed_columns(self, frame):
        return Matrix(frame.values[self.inputs[0].text][:, None], ("",))

    def describe(self, term):
        return (replace(term, columns=("1", "2", "3"), structure="diag", homogeneous=True, population=True),)

    def encode(self, frame, columns):
        return (columns.with_values(np.maximum(self.fixed_columns(frame).values - self.state["knots"], 0)),)


class Field(TermBuilder):
    """``field(t)``: an effect for each value of t, with the correlation exp(−distance)."""

    @property
    def inputs(self):
        return self.written.args

    def learn(self, frame):
        return {"places": np.unique(frame.values[self.inputs[0].text])}

    @cached_property
    def relation(self):
        return DenseRelation(np.linalg.cholesky(decay(self.state["places"])))

    def describe(self, term):
        return (replace(term, levels=pd.Index(self.state["places"])),)

    def encode(self, frame, columns):
        places = pd.Index(self.state["places"])
        return (
            replace(columns, membership=places.get_indexer(frame.values[self.inputs[0].text]), n_levels=len(places)),
        )


def decay(places):
    return np.exp(-np.abs(places[:, None] - places))


RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"x": RNG.uniform(0, 4, 150), "g": RNG.integers(10, size=150), "t": RNG.integers(12, size=150)})
DATA["y"] = np.sin(2 * DATA["x"]) + RNG.normal(size=10)[DATA["g"]] + np.cos(DATA["t"]) + RNG.normal(0, 0.3, 150)
HINGES = {f"b{i}": np.maximum(DATA["x"] - DATA["x"].quantile(i / 4), 0) for i in (1, 2, 3)}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(BUILDERS, "bends", Bends)
    monkeypatch.setitem(BUILDERS, "field", Field)


def saved_and_loaded(fit):
    """A pickle holds the saved file."""
    return pickle.loads(pickle.dumps(fit))


def test_a_smooth_has_the_likelihood_and_the_curve_of_the_textbook():
    fit = rmixed.lmer("y ~ bends(x) + (1 | g)", DATA, REML=False)
    X, B = np.column_stack([np.ones(150), DATA["x"]]), np.column_stack(list(HINGES.values()))
    groups, bends = (np.asarray(fit.varcorr()[name])[0, 0] for name in ("g", "bends(x)"))
    V = fit.sigma**2 * np.eye(150) + bends * B @ B.T + groups * np.equal.outer(*[DATA["g"].to_numpy()] * 2)
    errors = DATA["y"] - X @ fit.fixef()
    assert fit.fixef().index.tolist() == ["(Intercept)", "bends(x)"]
    assert fit.criterion == pytest.approx(np.linalg.slogdet(2 * np.pi * V)[1] + errors @ np.linalg.solve(V, errors))
    curve = X @ fit.fixef() + bends * B @ B.T @ np.linalg.solve(V, errors)
    for own in (fit, saved_and_loaded(fit)):
        assert_allclose(own.predict(DATA[["x"]][:7], re_form="~0"), curve[:7], atol=1e-8)


def test_a_field_is_the_model_that_related_gives():
    fit = rmixed.lmer("y ~ x + field(t) + (1 | g)", DATA)
    same = rmixed.lmer("y ~ x + (1 | t) + (1 | g)", DATA, related={"t": pd.DataFrame(decay(np.arange(12.0)))})
    for own in (fit, saved_and_loaded(fit), saved_and_loaded(fit).refit()):
        assert own.criterion == pytest.approx(same.criterion, abs=1e-6)
        assert_allclose(own.predict(DATA[:5], re_form="~ field(t)"), same.predict(DATA[:5], re_form="~ (1 | t)"), 1e-4)
        options = {"re_form": "~0", "interval": "prediction"}
        assert_allclose(own.predict(DATA[:5], **options), same.predict(DATA[:5], **options), 1e-3)
    assert fit.predict({"x": [1.0]}, re_form="~0").tolist() == pytest.approx([fit.fixef().sum()])


def test_a_built_term_is_added_and_taken_out_like_any_other():
    fit = rmixed.lmer("y ~ . - g - t + field(t)", DATA)
    assert fit.formula == "y ~ x + field(t)"
    assert list(fit.update(". ~ . - field(t) - x + bends(x)").varcorr()) == ["bends(x)"]
    assert rmixed.formula.with_random_term(fit._fit.schema, 0, "(1 | t)") == "y ~ x + (1 | t)"


def test_another_predictor_can_have_a_built_term():
    design = rmixed.formula.build_design("y ~ 1", DATA, spread="~ bends(x)")
    assert [(term.name, set(term.feeds)) for term in design.schema.terms] == [("spread.bends(x)", {"spread"})]
    assert_allclose(rmixed.formula.encode(design.schema, DATA[:3], others=True).others["spread"].X[:, 1], DATA["x"][:3])


def test_a_column_or_a_function_of_the_user_keeps_its_name():
    plain = rmixed.lmer("y ~ sqrt(x) * t + (1 | g)", DATA).criterion
    assert rmixed.lmer("y ~ sqrt(x) * field + (1 | g)", DATA.assign(field=DATA["t"])).criterion == plain
    fit = rmixed.lmer("y ~ bends(x) * t + (1 | g)", DATA, functions={"bends": np.sqrt})
    assert saved_and_loaded(fit).update(". ~ .").criterion == pytest.approx(plain)


def test_what_a_built_term_cannot_do():
    for formula in ("y ~ bends(x):t + (1 | g)", "y ~ (bends(x) | g)"):
        with pytest.raises(FormulaError, match="whole term"):
            rmixed.lmer(formula, DATA)
    with pytest.raises(OptionError, match="fixed columns too"):
        rmixed.formula.with_random_term(rmixed.formula.build_design("y ~ bends(x)", DATA).schema, 0)
    with pytest.raises(OptionError, match=r"bends\(x\) needs the data in memory"):
        learn_schema("y ~ bends(x)", DATA[:0], None, None)
