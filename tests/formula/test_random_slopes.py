"""The coding of random slopes, the columns that ar1 takes, and the model's matrices. Criteria are lme4 2.0-6's."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.formula import build_design

MACHINES, SLEEP = rmixed.datasets.load("Machines"), rmixed.datasets.load("sleepstudy")
DIAGONAL = "score ~ Machine + diag(Machine | Worker)"
pytestmark = pytest.mark.filterwarnings("ignore::rmixed.SingularFitWarning")


@pytest.mark.parametrize("contrasts", ["sum", {"Machine": "sum"}])
def test_random_contrasts_give_the_model_of_r_s_options(contrasts):
    fit = rmixed.lmer(DIAGONAL, MACHINES, contrasts=contrasts, random_contrasts=contrasts)
    many = rmixed.lmer_many(DIAGONAL[6:], MACHINES, ["score"], contrasts=contrasts, random_contrasts=contrasts)
    for same in (fit, pickle.loads(pickle.dumps(fit)).update(data=MACHINES[::-1]), many.model("score")):
        assert same.criterion == pytest.approx(219.75082, abs=1e-5)
    assert fit.update("score ~ Machine + (1 | Worker)").converged


@pytest.mark.parametrize(
    ("term", "options", "warns"),
    [
        ("diag(Machine | Worker)", {"contrasts": "sum"}, True),
        ("cs(Machine | Worker)", {"contrasts": {"Machine": "SAS"}}, True),
        ("(Machine | Worker)", {"contrasts": {"Machine": [[1], [0], [-1]]}}, True),
        ("diag(Machine | Worker)", {"contrasts": "sum", "random_contrasts": {}}, False),
        ("diag(Machine | Worker)", {"contrasts": "treatment"}, False),
        ("diag(Machine | Worker)", {"contrasts": {"Machine": [[0, 0], [0, 2], [3, 0]]}}, False),
        ("(Machine | Worker)", {"contrasts": "sum"}, False),
        ("diag(0 + Machine | Worker)", {"contrasts": "sum"}, False),
        ("(Machine || Worker)", {"contrasts": "sum"}, False),
    ],
)
def test_the_warning_comes_only_where_the_coding_changes_the_model(term, options, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build_design(f"score ~ Machine + {term}", MACHINES, **options)
    assert any("random_contrasts" in str(warning.message) for warning in caught) == warns


def test_random_contrasts_name_a_factor_with_slopes():
    with pytest.raises(rmixed.OptionError, match=r"random_contrasts names 'Machine'.*random term"):
        rmixed.lmer("score ~ Machine + (1 | Worker)", MACHINES, random_contrasts={"Machine": "sum"})


@pytest.mark.parametrize(
    ("effects", "criterion", "npar"),
    [("0 + Days", 1766.525027, 4), ("Days", 1757.774308, 5), ("t", 1751.612766, 5), ("0 + t + Days", 1757.708893, 5)],
)
def test_ar1_takes_the_columns_that_lme4_takes(effects, criterion, npar):
    """The last is lme4's criterion when it starts from this estimate. From its own start it stops at 1758.42."""
    data = SLEEP.assign(t=(SLEEP["Days"] // 3).astype(str))
    with pytest.warns(rmixed.DataWarning, match="occasions"):
        fit = rmixed.lmer(f"Reaction ~ Days + ar1({effects} | Subject)", data)
    assert (fit.criterion, fit.npar) == (pytest.approx(criterion, abs=1e-5), npar)


def test_the_model_s_matrices_give_its_fitted_values():
    data = SLEEP.assign(twice=2 * SLEEP["Days"], half=SLEEP["Days"] > 4).drop(index=[3, 7])
    with pytest.warns(rmixed.RankDeficiencyWarning):
        fit = rmixed.lmer("Reaction ~ Days + twice + (Days | Subject) + (1 | half:Subject)", data)
    X, Z = fit.model_matrix("fixed"), fit.model_matrix("random")
    effects = np.concatenate([table.to_numpy().ravel() for table in fit.ranef().values()])
    assert X.index.equals(data.index)
    assert_allclose(X @ fit.fixef() + Z @ effects, fit.fitted())
    X.iloc[:] = 0
    assert fit.model_matrix().iloc[0, 0] == 1
