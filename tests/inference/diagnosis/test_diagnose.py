from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rmixed
from benchmarks.singular_designs import small_case
from rmixed.inference.diagnosis.components import dependences
from rmixed.inference.diagnosis.verdict import verdict_line

SLOPES = "Reaction ~ Days + (Days | Subject)"


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def early():
    return rmixed.datasets.load("Early").assign(tos=lambda data: data.age - 0.5)


def test_an_interior_optimum_needs_no_advice(sleepstudy):
    fit = rmixed.lmer(SLOPES, sleepstudy)
    found = fit.diagnose()
    assert (found.verdict, found.unidentified, len(found.suggestions)) == ("interior", (), 0)
    assert found.terms.loc["Subject", ["levels", "effects", "rank"]].tolist() == [18, 2, 2]
    assert "Next steps" not in str(found) and "interior" in verdict_line(fit._fit)


def test_a_boundary_optimum_is_explained(early):
    fit = rmixed.lmer("cog ~ tos * trt + (tos | id)", early)
    found, effects = fit.diagnose(), fit.ranef()["id"]
    assert found.verdict == "boundary" and "rank 1 of 2" in verdict_line(fit._fit)
    multiple = (effects["tos"] / effects["(Intercept)"]).median()
    assert found.terms.no_variance["id"] == (f"tos + {-multiple:.4g} * (Intercept)",)
    assert "a correlation of -1" in words(found) and "no other optimiser" in words(found)
    assert found.suggestions.formula[0] == "cog ~ tos * trt + (1 | id)"
    assert fit.diagnose(refit=False).suggestions.empty


@pytest.mark.parametrize("seed", [3, 4, 10])
def test_combinations_and_suggestions_are_what_they_claim(seed):
    formula, data, reml = small_case(seed)
    fit = rmixed.lmer(formula, data.assign(x=1e4 * data.x), REML=reml)
    assert fit.is_singular
    for term, estimate in zip(fit._fit.schema.terms, fit._fit.estimate.terms, strict=True):
        found, modes = dependences(term, estimate), dict(zip(term.columns, estimate.modes.T, strict=True))
        assert len(found) == len(term.columns) - estimate.rank
        for dependence in found:
            implied = sum(multiple * modes[name] for name, multiple in dependence.multiples.items())
            assert_allclose(
                modes[dependence.effect], implied, atol=1e-4 * np.abs(modes[dependence.effect]).max() + 1e-30
            )
    suggestions = fit.diagnose().suggestions
    assert not suggestions.singular.all()
    for row in suggestions[suggestions.formula.str.contains("|", regex=False)].itertuples():
        simpler = rmixed.lmer(row.formula, data.assign(x=1e4 * data.x), REML=reml)
        assert simpler.criterion - fit.criterion == pytest.approx(row.change, abs=1e-5)
        assert (fit.npar - simpler.npar, simpler.is_singular) == (row.fewer_parameters, row.singular)


def test_suggestions_keep_the_rows_and_the_fixed_part(early):
    gaps = early.assign(z=np.where(early.id != early.id[0], early.tos, np.nan))
    fit = rmixed.lmer("I(cog / 2) ~ trt * tos - 1 + offset(-9 * tos) + (z | id)", gaps)
    best = fit.diagnose().suggestions.iloc[0]
    assert best.formula == "I(cog/2) ~ trt * tos - 1 + offset(-9 * tos) + (1 | id)"
    assert rmixed.lmer(best.formula, gaps.dropna()).criterion - fit.criterion == pytest.approx(best.change)


def test_a_lone_zero_variance_leaves_a_regression():
    found = rmixed.lmer("Yield ~ 1 + (1 | Batch)", rmixed.datasets.load("Dyestuff2")).diagnose()
    assert found.suggestions.formula.tolist() == ["Yield ~ 1"] and abs(found.suggestions.change[0]) < 1e-9


def test_a_stalled_fit_is_measured_and_its_advice_works(sleepstudy):
    with pytest.warns(rmixed.ConvergenceWarning):
        fit = rmixed.lmer(SLOPES, sleepstudy, start=[0, 0, 0], control=rmixed.Control(max_iterations=1))
    found, call = fit.diagnose(), "refit(optimizer='ntr', metric='bures', control=None)"
    assert found.verdict == fit.diagnose(refit=False).verdict == "stalled" and call in words(found)
    assert found.remaining_decrease == pytest.approx(fit.criterion - 1743.62827196)
    assert fit.refit(optimizer="ntr", metric="bures", control=None).converged
    assert verdict_line(fit._fit).startswith("Stalled")


@pytest.mark.filterwarnings("ignore::rmixed.DataWarning")
@pytest.mark.parametrize(
    ("right", "sizes"),
    [
        ("Days + (1 | Subject) + (1 | twin)", [2]),
        ("Days + Subject + (1 | Subject)", [1]),
        ("Days + (treated | Subject)", [2]),
        ("Days + (0 + arm | Subject)", [1]),
        ("Days + (late || Subject)", [4]),
        ("Days + (1 | Subject) + homcs(0 + late | Subject)", [4]),
        ("Days + (treated || Subject)", []),
        ("Days + diag(late | Subject)", []),
        ("Days + (I(Days + 2000) | Subject)", []),
        ("Days + (1 | Subject) + (1 | Days)", []),
    ],
)
def test_what_the_design_cannot_identify(sleepstudy, right, sizes):
    treated = sleepstudy.Subject.cat.codes % 2
    late = np.where(sleepstudy.Days > 4, "yes", "no")
    data = sleepstudy.assign(twin=sleepstudy.Subject, treated=treated, arm=treated.map({0: "a", 1: "b"}), late=late)
    with pytest.warns(rmixed.DataWarning, match="cannot identify|cannot be estimated") if sizes else nullcontext():
        fit = rmixed.lmer(f"Reaction ~ {right}", data)
    found = fit.diagnose(refit=False)
    assert ("cannot identify" in " ".join(str(fit.summary()).split())) == bool(sizes)
    assert [len(names) for names in found.unidentified] == sizes
    assert ("cannot identify" in str(found)) == bool(sizes)


def test_the_residual_variance_can_be_confounded(sleepstudy):
    pairs = sleepstudy[sleepstudy.Days < 2].assign(first=lambda data: 1.0 - data.Days)
    with pytest.warns(rmixed.DataWarning, match="the residual variance"):
        found = rmixed.lmer("Reaction ~ Days + (1 | Subject) + (0 + Days | Subject) + (0 + first | Subject)", pairs)
    assert "the residual variance" in found.diagnose().unidentified[0]


def test_a_structured_term_is_diagnosed(early):
    found = rmixed.lmer("cog ~ tos * trt + diag(tos | id)", early).diagnose()
    assert found.verdict == "boundary" and found.terms.no_variance["id"] == ("tos",)


@pytest.mark.parametrize("number", range(3))
def test_pca_matches_lme4(reference, number):
    case = reference["pca"][number]
    tables = rmixed.lmer(case["formula"], rmixed.datasets.load(case["data"])).pca()
    assert tables.keys() == case["groups"].keys()
    for group, expected in case["groups"].items():
        table, variances = tables[group], np.square(expected["sd"])
        assert_allclose(table["sd"], expected["sd"], atol=1e-4)
        assert_allclose(table["cumulative"], variances.cumsum() / variances.sum(), atol=1e-4)
        assert_allclose(
            np.abs(table.filter(like="loading_").to_numpy() @ expected["rotation"]), np.eye(len(table)), atol=1e-3
        )
