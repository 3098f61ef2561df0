"""Real fits, which R makes and saves while the tests run."""

import json
import pickle
import subprocess
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.io import rds

pytestmark = pytest.mark.r

read = cache(rmixed.read_lme4)

TRIALS = 20
PREDICTING = ["tested", "weighted", "functions", "splines", "contrasts", "summed", "collinear", "stalled"]
REFUSING = {
    "own_function": "R function own",
    "own_contrasts": "R function contr.own",
    "centred": r"mean\(x\) depends on all the rows",
    "indexed": "unexpected",
}


@pytest.fixture(scope="module")
def facts(saved):
    return json.loads((saved / "facts.json").read_text())


@pytest.mark.parametrize("name", [*PREDICTING, *REFUSING, "sleep", "offset", "singular", "false_boundary"])
def test_the_model_is_at_lme4s_estimates(saved, facts, name):
    fit, expected = read(saved / f"{name}.rds"), facts[name]
    assert (fit.nobs, list(fit.fixef().index)) == (expected["nobs"], list(expected["fixef"]))
    assert_allclose([fit.criterion, fit.sigma], [expected["criterion"], expected["sigma"]], rtol=1e-10)
    assert_allclose(fit.theta, expected["theta"], atol=1e-7)
    assert_allclose(fit.fixef(), list(expected["fixef"].values()), atol=1e-8)
    assert_allclose(fit.fitted(), expected["fitted"], rtol=1e-9)
    assert (
        fit.criterion - (1e-4 if fit.converged else 10)
        < fit.side_by_side().table.rmixed["criterion"]
        <= fit.criterion + 1e-9
    )


@pytest.mark.parametrize("name", PREDICTING)
def test_predictions_are_lme4s(saved, facts, name):
    predicted = read(saved / f"{name}.rds").predict(pd.read_csv(saved / "new.csv"))
    assert_allclose(predicted, facts[name]["predicted"], rtol=1e-9)


@pytest.mark.parametrize("name", REFUSING)
def test_a_refused_prediction_says_why(saved, name):
    fit = read(saved / f"{name}.rds")
    for model in (fit, fit.refit(REML=False)):
        with pytest.raises(rmixed.OptionError, match=REFUSING[name]):
            model.predict(pd.read_csv(saved / "new.csv"))
    assert_allclose(fit.predict(), fit.fitted())


def test_a_python_function_stands_in_for_rs(saved, facts):
    fit = rmixed.read_lme4(saved / "own_function.rds", functions={"own": lambda v: np.sqrt(v) + 1})
    assert_allclose(fit.predict(pd.read_csv(saved / "new.csv")), facts["own_function"]["predicted"])


def test_other_formulas_are_fitted_from_the_model_frame(saved):
    fit = read(saved / "functions.rds").update(". ~ . - (scale(z) | g) + (1 | g)")
    assert fit.criterion == pytest.approx(rmixed.lmer(fit.formula, pd.read_csv(saved / "data.csv")).criterion)


@pytest.mark.parametrize(
    ("name", "verdict", "phrase"),
    [
        ("sleep", "interior", "lme4 reached an interior optimum"),
        ("singular", "boundary", "not the optimiser"),
        ("stalled", "stalled", "lme4 said: Model failed to converge"),
        ("false_boundary", "stalled", "due to the optimiser, not the data"),
    ],
)
def test_lme4s_solution_is_judged(saved, name, verdict, phrase):
    fit = read(saved / f"{name}.rds")
    found, refit = fit.diagnose(), fit.refit()
    assert found.verdict == verdict and phrase in " ".join(str(found).split())
    assert found.remaining_decrease == pytest.approx(fit.criterion - refit.criterion, abs=1e-7)
    assert refit.converged and refit.diagnose().verdict != "stalled"
    assert refit.side_by_side().table.loc["criterion"].tolist() == pytest.approx([fit.criterion, refit.criterion])
    assert pickle.loads(pickle.dumps(fit)).criterion == fit.criterion and "lme4's own estimates" in str(fit.summary())


def test_the_line_of_r_restarts_lme4_at_the_optimum(saved):
    fit = read(saved / "stalled.rds")
    setup = "library(lme4); d <- read.csv('data.csv'); wild <- lmerControl(); fit <- readRDS('stalled.rds')"
    code = f"{setup}; cat(sprintf('%.9f', REMLcrit({fit.side_by_side().restart})))"
    printed = subprocess.run(["Rscript", "-e", code], cwd=saved, capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(fit.refit().criterion, abs=1e-6)


def test_every_format_gives_the_same_model(saved, facts):
    paths = [*saved.glob("format-*.rds"), saved / "one.RData"]
    assert len(paths) == 4
    assert_allclose([rmixed.read_lme4(path).criterion for path in paths], facts["sleep"]["criterion"])
    assert rmixed.read_lme4(saved / "two.RData", "singular").is_singular


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["two.RData"], "more than one.*'sleep', 'singular'"),
        (["two.RData", "slep"], "Did you mean 'sleep'"),
        (["lm.rds"], "class 'lm'"),
        (["data.csv"], "not a file of R objects"),
        (["changed.rds"], "but lme4 stored"),
        (["absent.rds"], "no such file"),
    ],
)
def test_other_files_are_refused(saved, arguments, message):
    with pytest.raises(rmixed.FileError, match=message):
        rmixed.read_lme4(saved / arguments[0], *arguments[1:])


def test_rows_of_weight_zero_are_left_out(saved):
    with pytest.warns(rmixed.DataWarning, match="5 rows of weight zero"):
        fit = rmixed.read_lme4(saved / "zero_weights.rds")
    assert fit.refit().criterion == pytest.approx(
        rmixed.lmer(fit.formula, pd.read_csv(saved / "data.csv")[5:]).criterion
    )


def slots(value, seen):
    """Every place in an R object that holds another, as (container, key), but for the classes' own code."""
    if not isinstance(value, rds.RObject) or id(value) in seen:
        return
    seen.add(id(value))
    held = [(value.attributes, key) for key in value.attributes]
    if isinstance(value, rds.Environment):
        held += [(value.bindings, key) for key in value.bindings if key.startswith(".->")]
    elif isinstance(value, rds.Vector) and value.kind == "list":
        held += [(value.values, i) for i in range(len(value.values))]
    for container, key in held:
        yield container, key
        yield from slots(container[key], seen)


def damaged(value, others, rng):
    if not isinstance(value, rds.Vector) or not len(value.values) or rng.random() < 0.4:
        return others[rng.integers(len(others))]
    values = value.values.copy() if isinstance(value.values, np.ndarray) else list(value.values)
    if isinstance(values, np.ndarray) and rng.random() < 0.7:
        wild = [np.nan, -1, 0, 1e300] if value.kind == "double" else [-(2**31), -1, 0, 7, 2**31 - 1]
        values[rng.integers(len(values))] = rng.choice(wild)
        return replace(value, values=values)
    return replace(value, values=values[: rng.integers(len(values))])


@pytest.mark.parametrize("name", ["functions", "weighted"])
def test_a_fuzzed_model_is_refused_or_still_right(saved, facts, monkeypatch, name):
    path, rng, refused = saved / f"{name}.rds", np.random.default_rng(0), 0
    file = rds.read(path)
    monkeypatch.setattr(rds, "read_stream", lambda *_: file)
    places = list(slots(file.content, set()))
    others = [None, *(container[key] for container, key in places)]
    for number in rng.integers(len(places), size=TRIALS):
        container, key = places[number]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rmixed.DataWarning)
            before, container[key] = container[key], damaged(container[key], others, rng)
            try:
                fit = rmixed.read_lme4(path)
            except rmixed.FileError:
                refused += 1
            else:
                assert fit._fit.design.n_zero_weight or abs(fit.criterion - facts[name]["criterion"]) < 2e-4
            container[key] = before
    assert 0 < refused < TRIALS
