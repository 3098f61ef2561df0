"""Each predictor's formula gives the matrices that it would give as the formula of the mean."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rmixed
from rmixed import formula as F
from rmixed.errors import DataWarning, FormulaError, OptionError, collected_findings
from rmixed.formula.new_rows.unseen import with_offset_given
from rmixed.io.saved.problem import read_problem, write_problem
from rmixed.mixed.core.options import FitOptions
from tests.io.models import assert_same

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {name: RNG.uniform(1, 2, 90) for name in "yxe"}
    | {name: RNG.choice([f"l{i}" for i in range(size)], 90) for name, size in {"f": 3, "g": 6, "h": 4, "k": 4}.items()}
)
KINSHIP = pd.DataFrame(0.5 * np.eye(6) + 0.5, *[sorted(set(DATA["g"]))] * 2)
DESIGN = F.build_design("y ~ x + offset(e) + (1 | g)", DATA, zeros="~ f + offset(e) + (x | g) + (1 | h)")


@pytest.mark.parametrize(
    "text",
    ["~ f * x + offset(log(e)) + (x | g)", "~ 0 + (1 | h/k) + (x || g)", "~ scale(x) + cs(0 + f | g) + (1 | mm(h, k))"],
)
def test_another_predictor_is_coded_as_the_mean_would_be(text):
    options = {"related": {"g": KINSHIP}}
    design = F.build_design("y ~ x + (1 | k)", DATA, zeros=text, spread="~ x", offset="x", **options)
    alone = F.build_design(f"y {text}", DATA, **options)
    assert list(design.schema.predictors) == ["mean", "spread", "zeros"]
    assert design.schema.columns_of("zeros") == alone.schema.fixed_names
    assert [t.name for t in design.schema.terms] == ["k", *(f"zeros.{t.name}" for t in alone.schema.terms)]
    loaded = read_problem(write_problem(design, FitOptions()), {})[0]
    for rows in (design.rows, loaded.rows, F.encode(loaded.schema, DATA, response=True)):
        assert_array_equal(rows.offset, DATA["x"])
        assert_same(tuple(rows.predictors["zeros"]), (alone.rows.X, alone.rows.offset))
        assert rows.random[0].feeds is None
        for ours, theirs in zip(rows.random.terms[1:], alone.rows.random, strict=True):
            assert_array_equal(ours.to_sparse().toarray(), theirs.to_sparse().toarray())
            assert (set(ours.feeds), type(ours.relation)) == ({2}, type(theirs.relation))


def test_a_gap_in_any_predictor_drops_the_row_from_all():
    design = F.build_design("y ~ x", DATA.assign(h=DATA["h"].mask(DATA.index < 5)), zeros="~ (1 | h)")
    assert (design.n_missing, len(design.rows.X), len(design.rows.predictors["zeros"].X)) == (5, 85, 85)


def test_a_label_makes_one_term_of_several_bars():
    design = F.build_design("y ~ (1 | h) + (x | p | g)", DATA, spread="~ (1 | p | g)")
    term, columns = design.schema.terms[0], design.rows.random[0]
    assert [t.name for t in design.schema.terms] == ["g", "h"]
    assert term.columns == ("mean.(Intercept)", "mean.x", "spread.(Intercept)")
    assert (term.feeds, columns.feeds.tolist()) == (("mean", "mean", "spread"), [0, 0, 1])
    assert_array_equal(columns.values, np.column_stack([np.ones(90), DATA["x"], np.ones(90)]))
    assert F.select_effects(design.schema, "~ (1 | g)").columns[0].tolist() == [True, False, True]
    assert F.update_formula(design.schema.formula, ". ~ . + f") == "y ~ f + (1 | h) + (x | p | g)"
    with pytest.raises(FormulaError, match=r"label p.*same grouping factor"):
        F.build_design("y ~ (1 | p | g)", DATA, spread="~ (1 | p | h)")


def test_a_model_need_not_have_a_mean():
    design = F.build_design("y ~ (1 | p | g)", DATA, main="top", predictors={"rate": "~ f + (1 | p | g)", "lag": "~ 1"})
    loaded = read_problem(write_problem(design, FitOptions()), {})[0]
    for own in (design, loaded, F.rebuild(loaded)):
        assert list(own.schema.predictors) == list(own.rows.predictors) == ["top", "rate", "lag"]
        assert own.schema.terms[0].feeds == ("top", "rate")


def test_re_form_reaches_every_predictor():
    def kept(*arguments):
        return [own.tolist() for own in F.select_effects(DESIGN.schema, *arguments).columns]

    assert kept("~ (1 | g)") == [[True], [True, False], [False]]
    assert kept("~ (1 | h)") == [[False], [False, False], [True]]
    assert kept(None, ["mean"]) == [[True], [False, False], [False]]


def test_variants_of_another_predictor():
    schema = DESIGN.schema
    assert F.without_fixed_term(schema, "f", "zeros") == "~ 1 + offset(e) + (x | g) + (1 | h)"
    smaller = F.rebuild(DESIGN, F.with_random_term(schema, 1), predictor="zeros", same_rows=True).schema
    assert (smaller.formula, [t.name for t in smaller.terms]) == (schema.formula, ["g", "zeros.h"])
    assert F.rebuild(DESIGN, zeros="~ . - f + x").schema.columns_of("zeros") == ("(Intercept)", "x")
    assert list(F.rebuild(DESIGN, zeros=None).schema.predictors) == ["mean"]
    assert (list(F.grid_columns(DESIGN)), list(F.grid_columns(DESIGN, ["zeros"]))) == (["x", "e"], ["f", "e"])


def test_an_offset_for_new_rows_replaces_only_that_of_the_mean():
    rows = F.encode(DESIGN.schema, with_offset_given(F.as_table(DATA), DESIGN.schema, 0), offset=0, others=True)
    assert not rows.offset.any()
    assert_array_equal(rows.predictors["zeros"].offset, DATA["e"])


@pytest.mark.parametrize("contrasts", [{"f": "sum"}, "sum"])
def test_contrasts_that_miss_a_predictor_are_reported(contrasts):
    with pytest.warns(DataWarning, match=r"zeros='~ C\(f, sum\)'"):
        F.build_design("y ~ f + (1 | g)", DATA, zeros="~ f", contrasts=contrasts)
    with collected_findings() as found:
        F.build_design("y ~ f + (1 | g)", DATA, zeros="~ 0 + f", contrasts=contrasts)
        rows = F.build_design("y ~ f + (1 | g)", DATA, zeros="~ C(f, sum)", contrasts=contrasts).rows
    assert not found
    assert_array_equal(rows.predictors["zeros"].X, rows.X)


@pytest.mark.parametrize("extra", ["(1 | g)", "offset(e)"])
def test_lmer_refuses_what_only_glmer_fits(extra):
    with pytest.raises(FormulaError, match="glmer with family='gaussian'"):
        rmixed.lmer("y ~ x + (1 | g)", DATA, dispersion=f"~ x + {extra}")
    with pytest.raises(FormulaError, match="glm fits no random terms"):
        rmixed.glm("y ~ x", DATA, "gamma", dispersion="~ (1 | g)")
    with pytest.raises(OptionError, match="one-sided formula"):
        rmixed.lmer("y ~ x + (1 | g)", DATA, dispersion=extra)


@pytest.mark.parametrize(("formula", "re_form"), [("Reaction ~ Days", None), ("Reaction ~ Days + (1 | Subject)", "~0")])
def test_a_prediction_interval_of_a_visit_needs_no_subject(formula, re_form):
    fit = rmixed.lmer(formula, rmixed.datasets.load("sleepstudy"), residual="ar1(Days | Subject)")
    new, options = {"Days": [3, 3, 8]}, {"interval": "prediction", "re_form": re_form}
    assert_allclose(fit.predict(new, **options), fit.predict(new | {"Subject": ["a", "b", "c"]}, **options))
    with pytest.raises(FormulaError, match="Subject"):
        fit.predict(new, conditional=True)


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_pickle_of_many_fits_names_no_record():
    many = rmixed.lmer_many("~ f + (1 | g)", DATA, DATA[["y", "x", "h"]], weights="e")
    content = pickle.dumps(many)
    named = {text for _, text, _ in pickletools.genops(content) if isinstance(text, str) and "rmixed" in text}
    assert named == {type(many).__module__}
    again = pickle.loads(content)
    assert again.tidy().equals(many.tidy())
    assert again.glance().equals(many.glance())
    assert again.model("x").criterion == many.model("x").criterion


@pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")
def test_a_study_with_more_groups_has_new_levels_in_every_predictor():
    counts = np.random.default_rng(2).poisson(np.exp(2 * DATA["x"])) * (DATA["e"] > 1.3)
    fit = rmixed.glmer("n ~ x + (1 | g)", DATA.assign(n=counts), "poisson", zero_inflation="~ (1 | g)")
    assert fit.power("x", n=2, seed=0, along="g", sizes=[9])["power"].tolist() == [1]
