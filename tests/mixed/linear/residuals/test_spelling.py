"""Formulas in mmrm's spelling, wherever a method takes one, and subjects that span groups."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rmixed

_rng, _row = np.random.default_rng(1), np.arange(160)
TRIAL = pd.DataFrame(
    {
        "id": _row // 4,
        "site": _row // 16,
        "arm": np.array(["C", "T"])[_row // 4 % 2],
        "week": np.array([2, 4, 8, 12])[_row % 4],
        "visit": np.array(["V1", "V2", "V3", "V4"])[_row % 4],
        "y": _rng.normal(size=160) + _rng.normal(size=40)[_row // 4] + _rng.normal(size=10)[_row // 16],
    }
)


@pytest.fixture(scope="module")
def fit():
    return rmixed.mmrm("y ~ arm + sp_exp(week | id)", TRIAL, control=rmixed.Control(starts=1))


@pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")
@pytest.mark.parametrize(
    ("change", "residual", "terms"),
    [
        ("y ~ arm + cs(visit | id)", "cs(visit | id)", 0),
        (". ~ . + ar1(visit | id)", "ar1(visit | id)", 0),
        (". ~ . + us(visit | id)", "us(visit | id)", 0),
        (". ~ . + cs(visit | site:id)", "cs(visit | site:id)", 0),
        (". ~ . + cs(visit | arm / id)", "cs(visit | arm/id)", 0),
        (". ~ . - sp_exp(week | id) + cs(visit | id) + (1 | site)", "cs(visit | id)", 1),
        (". ~ . + homcs(0 + visit | site)", "sp_exp(week | id)", 1),
        (". ~ . + us(week | site)", "sp_exp(week | id)", 1),
        ("y ~ arm + ar1(visit | id) + us(week | site)", "ar1(visit | id)", 1),
    ],
)
def test_update_reads_a_structure_as_mmrm_does(fit, change, residual, terms):
    updated = fit.update(change)._fit
    assert (updated.residual_model.text, len(updated.schema.terms)) == (residual, terms)


def test_a_second_structure_is_refused(fit):
    with pytest.raises(rmixed.FormulaError, match="this is a second"):
        fit.update(". ~ . + cs(visit | id) + ar1(visit | id)")


def test_bootstrap_test_takes_a_null_model_in_that_spelling():
    full, null = (rmixed.mmrm(f"y ~ arm + {name}(visit | id)", TRIAL) for name in ("toep", "cs"))
    test = full.bootstrap_test("y ~ arm + cs(visit | id)", 2, seed=1)
    assert (test.df, test.statistic) == pytest.approx((2, null.criterion - full.criterion), abs=1e-5)


def test_a_subject_who_changes_group_is_pointed_out():
    crossover = TRIAL.assign(arm=np.where((_row // 4 + _row % 4 // 2) % 2, "T", "C"))
    with pytest.warns(rmixed.DataWarning, match="40 of the levels of id have rows in more than one arm"):
        split = rmixed.mmrm("y ~ arm + cs(visit | arm / id)", crossover)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rmixed.mmrm("y ~ arm + cs(visit | arm / arm:id)", crossover).criterion == pytest.approx(split.criterion)
        rmixed.mmrm("y ~ arm + cs(visit | arm / id)", TRIAL.assign(id=TRIAL["id"] // 2))


def test_varcorr_se_has_the_variance_of_each_visit():
    table = rmixed.mmrm("y ~ arm + csh(visit | arm / id)", TRIAL).varcorr_se()
    deviations = table[table.index.str.startswith("sd_")]
    assert len(deviations) == table["variance"].count() == 8
    assert np.allclose(deviations["variance_se"], 2 * deviations["estimate"] * deviations["std_error"])
