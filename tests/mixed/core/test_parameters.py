"""A parameter that only a kernel declares is in every interval, table and count, beside those of the model itself."""

import pickle
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import rmixed
from rmixed.formula.terms import BUILDERS, TermBuilder
from rmixed.kernels import KERNELS
from rmixed.linalg.kernel_relations import kernel_relation

PLACES, RNG, ONCE = np.arange(30.0), np.random.default_rng(4), rmixed.Control(starts=1)
LAGS = np.abs(PLACES[:, None] - PLACES)
DATA = pd.DataFrame({"t": np.arange(180) % 30, "x": RNG.normal(size=180)})
SIGNAL = (np.linalg.cholesky(0.6**LAGS) @ RNG.normal(size=30))[DATA["t"]] + 0.3 * DATA["x"]
DATA["y"], DATA["n"] = SIGNAL + RNG.normal(0, 0.7, 180), RNG.poisson(np.exp(2 + SIGNAL) * RNG.gamma(4, 0.25, 180))


class Series(TermBuilder):
    """``series(t)``: an effect for each time, related by a kernel with its parameter to be estimated."""

    kernel = "ar1"

    @property
    def inputs(self):
        return self.written.args

    def learn(self, frame):
        return {}

    @cached_property
    def relation(self):
        return kernel_relation(KERNELS[self.kernel](PLACES), PLACES[:, None])

    def describe(self, term):
        return (replace(term, levels=pd.Index(PLACES)),)

    def encode(self, frame, columns):
        return (replace(columns, membership=frame.values[self.inputs[0].text].astype(int), n_levels=len(PLACES)),)


class Field(Series):
    kernel = "sp_exp"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(BUILDERS, "series", Series)
    monkeypatch.setitem(BUILDERS, "field", Field)


def fitted(response, term, **options):
    if response == "y":
        return rmixed.lmer(f"y ~ x + {term}", DATA, REML=False, control=ONCE, **options)
    return rmixed.glmer(f"n ~ x + {term}", DATA, "negative_binomial", control=ONCE, **options)


@pytest.mark.parametrize(
    ("response", "term", "name", "other"),
    [("y", "series(t)", "cor", "sigma"), ("y", "field(t)", "range", "sigma"), ("n", "series(t)", "cor", "theta")],
)
def test_the_intervals_of_a_kernels_parameter_are_those_of_fits_that_hold_it(response, term, name, other):
    def held(value):
        return fitted(
            response, "(1 | t)", related={"t": pd.DataFrame(value**LAGS if name == "cor" else np.exp(-LAGS / value))}
        )

    def rise(value):
        return held(value).criterion - fit.criterion

    fit, label = fitted(response, term), f"{name}|{term}"
    errors = fit.varcorr_se()
    assert errors.index.tolist()[1:] == [other, label] and fit.npar == 5
    (value, error), upper = errors.loc[label, ["estimate", "std_error"]], fit.confint(label).loc[label, "upper"]
    assert rise(upper) == pytest.approx(chi2.ppf(0.95, 1), abs=0.02)
    assert rise(value - error / 10) + rise(value + error / 10) == pytest.approx(0.02, rel=0.03)
    assert errors.loc[other, "std_error"] == pytest.approx(held(value).varcorr_se().loc[other, "std_error"], rel=0.02)


def test_it_is_in_the_bootstrap_and_the_reports_and_outlasts_saving():
    fit, label = fitted("y", "series(t)"), "cor|series(t)"
    assert fit.bootstrap(3, seed=1).estimates[label].between(-1, 1).all()
    assert label in str(fit.summary()) and label in str(rmixed.model_table([fit]))
    assert pickle.loads(pickle.dumps(fit))._fit.parameters == fit._fit.parameters


@pytest.mark.parametrize(
    "options", [{}, {"sigma": 1.0}, {"dispersion": "~ x"}, {"residual": "ar1(visit | t)", "dispersion": "~ x"}]
)
def test_the_table_needs_no_rows_and_its_free_parameters_are_those_of_the_criterion(options):
    fit = rmixed.lmer("y ~ x + (1 | g)", DATA.assign(visit=DATA.index // 30, g=DATA["t"] // 3), **options)._fit
    assert fit.without_rows("").parameters == fit.parameters
    assert sum(own.free for own in fit.parameters) == fit.n_parameters == fit.free_point().space.size + 2
